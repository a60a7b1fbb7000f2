"""Coasts, borders and towns, from installed packages, and a place put into words."""

from labsync.products.geography.places import city_of, nearest_town, place_in_words

__all__ = ["city_of", "nearest_town", "place_in_words"]
