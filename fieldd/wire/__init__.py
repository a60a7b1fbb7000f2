"""Serial framing: bytes in, packets out. No ports and no clocks."""
