"""The lab's program: receive, process, catalog and show strong-motion records."""
