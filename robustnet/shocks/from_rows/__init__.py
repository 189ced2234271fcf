"""Sets that are given by cvxpy constraints: measured by a solver, or recognised."""
