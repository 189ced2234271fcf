"""Follow the clearing along a straight path of shocks, kink by kink."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg.blas import dger

from robustnet.clearing.eisenberg_noe.single import shortfalls
from robustnet.clearing.ledger import Ledger
from robustnet.clearing.linear import solve
from robustnet.clearing.polyline import Polyline
from robustnet.inputs import Array
from robustnet.progress import check_time

MOST_BANKS = 2000  # The tableau, and the work at each kink, grow as the square of this.
_PAYS_ALL, _PAYS_PART, _PAYS_NOTHING = 0, 1, 2


@dataclass(frozen=True)
class Trace:
    """The loss, and for each of its pieces which of the `banks` fail to pay other banks in full.

    A model that does not know who fails leaves that out. Where `line` only lies below the loss,
    `upper` lies above it.
    """

    line: Polyline
    banks: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    failing: Array | None = None
    upper: Polyline | None = None


def trace(
    ledger: Ledger,
    weights: Array,
    worth: Array,
    rate: Array,
    start: float,
    end: float,
    tag: int = 0,
) -> Trace | None:
    """The loss at worth + t·rate for t from start to end. None if too many banks are at risk.

    A tableau holds how every deficit, and the loss, respond to each bank's shortfall and to t.
    When a bank changes state, one rank-one update brings it up to date.
    """
    banks = np.flatnonzero(shortfalls(ledger, worth + np.minimum(start * rate, end * rate)))
    if len(banks) > MOST_BANKS:
        return None
    if not len(banks):
        return Trace(Polyline.line(start, end, 0.0, 0.0, tag), banks, np.zeros((1, 0), dtype=bool))
    path = _Path(ledger.among(banks), weights[banks], worth[banks], rate[banks], end)
    path.restart(start)
    pieces: list[tuple[float, float, float]] = []
    failing = []
    begun, now, stalled = start, start, 0
    while True:
        bank, when = path.next_change(now)
        if not len(pieces) % 8:
            check_time()
        if when >= end * (1 - 1e-12):
            break
        if when - begun > 1e-13 * when:
            pieces.append((begun, *path.loss_line()))
            failing.append(path.failing())
            begun, stalled = when, 0
        now, stalled = when, stalled + 1
        if stalled > 4 * len(banks) + 20 or not path.change(bank):
            now, stalled = path.step_over(now), 0
    edges, level, slope = np.array([*pieces, (begun, *path.loss_line())]).T
    line = Polyline(np.append(edges, end), level, slope, np.full(len(level), tag))
    return Trace(line, banks, np.array([*failing, path.failing()]))


class _Path:
    def __init__(
        self, ledger: Ledger, weights: Array, worth: Array, rate: Array, end: float
    ) -> None:
        self.ledger, self.worth, self.rate, self.end = ledger, worth, rate, end
        shares = ledger.shares if isinstance(ledger.shares, np.ndarray) else ledger.shares.toarray()
        # The loss is one more row, which receives w times each shortfall.
        self.direct = np.block([[shares.T, -worth[:, None], -rate[:, None]], [weights, 0.0, 0.0]])
        self.still = ledger.tolerance / max(end, 1e-300)
        infinite = np.full(len(ledger), np.inf)
        self.borders = np.array([-infinite, np.zeros(len(ledger)), ledger.owed, infinite])

    def state_at(self, t: float) -> Array:
        shortfall = shortfalls(self.ledger, self.worth + t * self.rate)
        return (shortfall > 0).astype(int) + (shortfall >= self.ledger.owed)

    def restart(self, t: float) -> None:
        self.state = self.state_at(t)
        self.rebuild()

    def rebuild(self) -> None:
        banks = np.arange(len(self.ledger))
        self.floor, self.ceiling = self.borders[[self.state, self.state + 1], banks]
        table = self.direct.copy()
        table[:, -2] += table[:, :-2] @ np.where(self.state == _PAYS_NOTHING, self.ledger.owed, 0.0)
        partial = np.flatnonzero(self.state == _PAYS_PART)
        table += table[:, partial] @ solve(table[np.ix_(partial, partial)], table[partial])
        self.table = np.asfortranarray(table)

    def failing(self) -> Array:
        """Who is in default on this piece. A bank that rests on the brink is not."""
        at_rest = np.abs(self.table[:-1, -1]) <= self.still
        return (self.state > _PAYS_ALL) & ~(
            at_rest & (self.table[:-1, -2] <= self.ledger.tolerance)
        )

    def loss_line(self) -> tuple[float, float]:
        return self.table[-1, -2], self.table[-1, -1]

    def next_change(self, now: float) -> tuple[int, float]:
        level, rate = self.table[:-1, -2], self.table[:-1, -1]
        room = np.where(rate > 0, self.ceiling, self.floor) - level
        when = np.full(len(rate), np.inf)
        np.divide(room, rate, out=when, where=np.abs(rate) > self.still)
        bank = int(np.maximum(when, now, out=when).argmin())  # Ties go to the first: no cycling.
        return bank, float(when[bank])

    def change(self, bank: int) -> bool:
        """Move a bank to its next state. False if the loss jumps here instead."""
        rising = self.table[bank, -1] > 0
        border = self.ceiling[bank] if rising else self.floor[bank]
        old = self.state[bank]
        self.state[bank] = new = old + (1 if rising else -1)
        if self.ledger.closed_groups and self.ledger.groups_within(self.state == _PAYS_PART):
            self.state[bank] = old
            return False
        sign = 1.0 if new == _PAYS_PART else -1.0
        pivot = 1.0 - sign * self.table[bank, bank]
        if not 1e-3 < pivot < 1e3:  # A nearly closed cycle: an update would lose digits.
            self.rebuild()
            return True
        row = self.table[bank].copy()
        row[-2] -= border
        self.table = dger(
            sign / pivot, self.table[:, bank].copy(), row, a=self.table, overwrite_a=True
        )
        self.floor[bank], self.ceiling[bank] = self.borders[new, bank], self.borders[new + 1, bank]
        return True

    def step_over(self, now: float) -> float:
        """Clear afresh just past a jump."""
        step = 1e-12 * self.end
        while now + step < self.end and np.array_equal(self.state_at(now + step), self.state):
            step *= 4
        self.restart(min(now + step, self.end))
        return now + step
