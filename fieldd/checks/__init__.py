"""The inspection, done by the station: readings in, findings out."""
