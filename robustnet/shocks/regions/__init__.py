"""A shock set at one size, with the geometry that the searches ask for."""
