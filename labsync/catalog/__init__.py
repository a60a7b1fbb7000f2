"""The SQLite index of the archive. Everything in it can be rebuilt."""
