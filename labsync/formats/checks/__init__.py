"""The checks that every record passes after it is read, whatever its format."""
