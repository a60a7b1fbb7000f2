"""Numerics on arrays, in gal, cm/s, cm and seconds. No I/O and no database."""
