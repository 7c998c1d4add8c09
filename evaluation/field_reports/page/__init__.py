"""The report as a page, as CSV, and in words."""
