"""How far a shock can grow in one direction before some bank is insolvent."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from robustnet.clearing.eisenberg_noe.single import outside_losses, shortfalls
from robustnet.clearing.ledger import Ledger
from robustnet.clearing.linear import solve
from robustnet.inputs import Array

_QUICK_STEPS, _SWEEPS = 12, 3  # Cheap guesses at who defaults, before full clearings.


@dataclass(frozen=True)
class Limit:
    """Solvency needs `mix @ loss_of_worth <= room`, whatever the shock. `bank` fails first."""

    mix: Array
    room: float
    bank: int


def insolvent(ledger: Ledger, worth: Array) -> Array:
    """Who cannot pay outside creditors in full."""
    return outside_losses(ledger, ledger.passed_on(shortfalls(ledger, worth)) - worth) > 0


def solvent_scale(ledger: Ledger, drain: Array, most: float = np.inf) -> tuple[float, Limit | None]:
    """The greatest t up to `most` at which worth − t·drain leaves all solvent, and its limit.

    All must be solvent at t = 0. This is Newton's method from above: any guess at who
    defaults understates the deficits, so it yields a t that is not too small.
    """
    scale, best, guess = most, None, _Guess(ledger, drain, np.zeros(len(ledger), dtype=bool))
    for step in count():
        if lowered := guess.scale < scale:
            scale, best = guess.scale, guess
        if np.isinf(scale) or (step > _QUICK_STEPS and not lowered):
            break
        worth = ledger.worth - scale * drain
        if step < _QUICK_STEPS:
            deficit = guess.level + scale * guess.rate
            if np.array_equal(_failing(ledger, deficit), guess.failing):
                break  # The guess confirms itself, so it is the clearing.
            if not step:
                deficit = _near_the_brink(ledger, drain, scale)
            for _ in range(_SWEEPS if step else 0):
                deficit = ledger.passed_on(np.clip(deficit, 0.0, ledger.owed)) - worth
        else:  # Defaults creep along a chain, and only a full clearing finds them all.
            deficit = ledger.passed_on(shortfalls(ledger, worth)) - worth
            if not outside_losses(ledger, deficit).any():
                break
        guess = _Guess(ledger, drain, _failing(ledger, deficit))
    return scale, None if best is None else best.limit()


def _near_the_brink(ledger: Ledger, drain: Array, scale: float) -> Array:
    """Rough deficits. The first t is far too large, so lower it with each sweep.

    At that t nearly every bank would default, and theirs is the dearest block to solve.
    """
    lines = own = np.array([-ledger.worth, drain])
    for _ in range(2 * _SWEEPS):
        lines = ledger.passed_on(lines * (lines[0] + scale * lines[1] > 0)) + own
        scale = min(scale, _first_to_reach(ledger.owed, *lines)[1])
    return lines[0] + scale * lines[1]


def _first_to_reach(ceiling: Array, level: Array, rate: Array) -> tuple[int, float]:
    """The bank whose deficit level + t·rate first meets its ceiling, and that t."""
    scales = np.full(len(level), np.inf)
    with np.errstate(over="ignore"):
        np.divide(ceiling - level, rate, out=scales, where=rate > 0)
    bank = int(np.argmin(scales))
    return bank, max(float(scales[bank]), 0.0)


def _failing(ledger: Ledger, deficit: Array) -> Array:
    return (deficit > ledger.tolerance) & (ledger.owed > 0)


class _Guess:
    """The deficits level + t·rate if just these banks default, and the t where one is insolvent."""

    def __init__(self, ledger: Ledger, drain: Array, failing: Array) -> None:
        self.ledger, self.failing, self.ceiling = ledger, failing, ledger.owed.copy()
        for group in ledger.groups_within(failing):
            # With the rest of a closed group failing, this bank's deficit is the group's leak.
            last = group[np.argmax(ledger.owed[group])]
            failing[last], self.ceiling[last] = False, 0.0
        self.banks = np.flatnonzero(failing)
        self.block = ledger.block(self.banks)
        own = np.column_stack([-ledger.worth, drain])
        shortfall = np.zeros_like(own)
        shortfall[self.banks] = solve(self.block.T, own[self.banks])
        self.level, self.rate = ledger.passed_on(shortfall.T) + own.T
        self.bank, self.scale = _first_to_reach(self.ceiling, self.level, self.rate)

    def limit(self) -> Limit:
        mix = np.zeros(len(self.ledger))
        mix[self.bank] = 1.0
        mix[self.banks] += solve(self.block, (self.ledger.shares @ mix)[self.banks])
        return Limit(mix, max(self.ceiling[self.bank] - self.level[self.bank], 0.0), self.bank)
