"""`make trial-consumers`: other people's programs read our exports."""
