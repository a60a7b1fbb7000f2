"""Recorders on a pseudo-terminal. They show that our two ends agree, not that hardware does."""
