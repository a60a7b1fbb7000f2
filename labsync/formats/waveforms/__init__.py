"""miniSEED, SAC and StationXML, through ObsPy."""
