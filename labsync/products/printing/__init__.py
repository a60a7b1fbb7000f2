"""Pages and figures to print: catalog sheets, the yearbook and plots."""
