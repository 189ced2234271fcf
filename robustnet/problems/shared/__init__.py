"""What the statements are built from."""
