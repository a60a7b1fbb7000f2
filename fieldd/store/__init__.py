"""The spool of files and the SQLite ledger that indexes it."""
