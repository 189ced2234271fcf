"""Every method that bounds a worst case."""
