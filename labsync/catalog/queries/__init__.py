"""Queries that only read: searches, and all that a page or a report needs."""
