"""Text files of no fixed standard: columns, blocks of numbers and labelled headers."""
