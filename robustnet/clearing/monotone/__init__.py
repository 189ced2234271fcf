"""The clearing of any monotone model, as the least fixed point of x = Φ(x)."""
