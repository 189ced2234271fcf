"""Pictures of plain data: they know nothing of results. Each takes an `ax`, and returns it."""
