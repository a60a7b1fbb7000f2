"""Bounds on what is read, far above real use, so that no file can exhaust a computer."""

MIB = 2**20

MAX_FILE_BYTES = 256 * MIB
MAX_SAMPLES = 20_000_000  # in one record, all channels together: 9 hours of 3 × 200 samples/s
MAX_CHANNELS = 24
MAX_DOCUMENT_BYTES = 16 * MIB  # a manifest, receipt or status report
