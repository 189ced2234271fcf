"""How far a shock can grow in one direction before some bank is insolvent."""

from dataclasses import dataclass

import numpy as np

from robustnet.engine.clearing import outside_losses, shortfalls
from robustnet.engine.linear import solve
from robustnet.engine.system import System
from robustnet.inputs import Array


@dataclass(frozen=True)
class Limit:
    """Solvency needs `mix @ loss_of_worth <= room`, whatever the shock. `bank` fails first."""

    mix: Array
    room: float
    bank: int


def insolvent(system: System, worth: Array) -> Array:
    """Who cannot pay outside creditors in full."""
    return outside_losses(system, system.passed_on(shortfalls(system, worth)) - worth) > 0


def solvent_scale(system: System, drain: Array) -> tuple[float, Limit | None]:
    """The greatest t at which worth − t·drain leaves all solvent, and the limit that sets it.

    All must be solvent at t = 0. This is Newton's method from above: any guess at who
    defaults understates the deficits, so it yields a t that is not too small.
    """
    if not (drain > 0).any():
        return np.inf, None
    scale, limit = _first_limit(system, drain, np.zeros(len(system), dtype=bool))
    while True:
        worth = system.worth - scale * drain
        shortfall = shortfalls(system, worth)
        if not outside_losses(system, system.passed_on(shortfall) - worth).any():
            return scale, limit
        lower, tighter = _first_limit(system, drain, shortfall > 0)
        if not lower < scale:
            return scale, limit
        scale, limit = lower, tighter


def _first_limit(system: System, drain: Array, failing: Array) -> tuple[float, Limit]:
    ceiling = system.owed.copy()
    for group in system.groups_within(failing):
        # With the rest of a closed group failing, this bank's deficit is the group's leak.
        last = group[np.argmax(system.owed[group])]
        failing[last], ceiling[last] = False, 0.0
    banks = np.flatnonzero(failing)
    block = system.block(banks)
    own = np.column_stack([-system.worth, drain])
    shortfall = np.zeros_like(own)
    shortfall[banks] = solve(block.T, own[banks])
    level, rate = system.passed_on(shortfall.T) + own.T
    with np.errstate(over="ignore"):
        scales = np.divide(ceiling - level, rate, out=np.full(len(rate), np.inf), where=rate > 0)
    bank = int(np.argmin(scales))
    mix = np.zeros(len(system))
    mix[bank] = 1.0
    mix[banks] += solve(block, (system.shares @ mix)[banks])
    return max(float(scales[bank]), 0.0), Limit(mix, max(ceiling[bank] - level[bank], 0.0), bank)
