"""The solvers themselves, each behind the same small interface."""
