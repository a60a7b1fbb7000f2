"""Operators' edits: making them, and the history that they leave."""
