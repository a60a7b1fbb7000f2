"""What is made from records: stored results, plots, sheets and bundles."""
