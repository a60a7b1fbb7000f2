"""One message an earthquake: its first alert, its report, and the report's revisions."""
