"""Finding, reading and describing the files that a user names."""
