"""A great earthquake and its aftershocks."""
