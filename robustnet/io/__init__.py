"""Networks in and out of files and graphs."""
