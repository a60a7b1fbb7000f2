"""The station's program: read the recorder, check it, and deliver its records to the lab."""

__version__ = "0.3.0"
