"""The inspection and card forms: their fields, the interview, and the printed pages."""
