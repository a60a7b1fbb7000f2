"""The messages about an earthquake: a summary of its shaking, its report, and the revisions."""
