"""The clearing of any monotone model, as the least solution of u = T(u). Start at `system.py`."""
