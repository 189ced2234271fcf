"""Tables with a column for each asset: where they lie in a sheet, and what their numbers are."""
