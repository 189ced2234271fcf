"""Scaling, conic forms and solvers: the only code that knows cvxpy's insides."""
