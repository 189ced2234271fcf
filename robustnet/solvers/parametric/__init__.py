"""A program's optimum as a function of its right-hand side."""
