"""The text formats of agencies and networks, one module each."""
