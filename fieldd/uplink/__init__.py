"""Delivery to the lab, over SFTP or on a USB drive."""
