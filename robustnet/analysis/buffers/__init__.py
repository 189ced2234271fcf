"""Where capital helps most."""
