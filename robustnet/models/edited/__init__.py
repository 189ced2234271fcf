"""A model that the user has written in cvxpy, as the analyses see it."""
