"""The whole chain on one computer: simulated recorders, real daemons, the real lab service."""
