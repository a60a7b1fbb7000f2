"""Pure functions from a record's bytes to its result, and from its result to its row."""
