"""The readers of a network's tables, and what joins them into a network."""
