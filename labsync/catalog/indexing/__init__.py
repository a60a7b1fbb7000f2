"""Indexing: what the archive holds becomes rows, and the work that this leaves is queued."""
