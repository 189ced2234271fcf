"""Searches that use the structure of the Eisenberg-Noe clearing."""
