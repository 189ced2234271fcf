"""Networks in and out of files and graphs, on top of the cells and tables of `tables`."""
