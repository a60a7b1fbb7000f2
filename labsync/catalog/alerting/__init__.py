"""Alarms, preliminary peaks, and the alerts that wait to be sent."""
