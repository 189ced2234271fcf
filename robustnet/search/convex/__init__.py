"""Searches that need only a convex loss, known through its tangents."""
