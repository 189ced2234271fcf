"""The worst case where the links between banks are unknown."""
