"""Pictures of results. Each function takes an `ax`, and returns it."""
