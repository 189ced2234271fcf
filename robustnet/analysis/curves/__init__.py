"""The worst loss as a function of the shock's size."""
