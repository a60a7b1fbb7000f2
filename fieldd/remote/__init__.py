"""Remote requests from the lab, and the station's description. Nothing here runs a shell."""
