"""A report for a reader who does not code."""
