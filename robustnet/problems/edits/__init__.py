"""What follows from a statement as the user has edited it: its checks, copies and duals."""
