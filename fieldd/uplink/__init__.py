"""Delivery to the lab: the documents both ends exchange, and the SFTP client."""
