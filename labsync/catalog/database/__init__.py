"""The catalog's file: its tables, their migrations, and copies of it."""
