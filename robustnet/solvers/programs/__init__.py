"""Conic programs: compiled from cvxpy, scaled, solved and checked."""
