"""The direct engine: arrays in, arrays out.

The engine works with shortfalls x = p̄ − p. With `worth` r = c + Aᵀp̄ − p̄, a bank's deficit is
z = Aᵀx − r, and clearing is x = clip(z, 0, p̄). The least x is the greatest clearing vector.
Shocks are points f of a plain region; `exposure` maps them to banks, so that r = r̄ + exposure @ f.
"""
