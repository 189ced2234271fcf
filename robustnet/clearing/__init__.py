"""The direct engine: arrays in, arrays out.

The engine works with shortfalls x = p̄ − p. A bank's `worth` r = c + Aᵀp̄ − p̄ is its net worth at
full payment, and its deficit is z = Aᵀx − r. Clearing is x = Φ(x), with Φ(x) = clip(z, 0, p̄), and
the least solution x* is the greatest clearing vector. A sweep is one step x ← Φ(x).

Shocks are points f of a plain region; `exposure` maps them to banks, so that r = r̄ + exposure @ f.
"""
