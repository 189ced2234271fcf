"""The least size at which something fails, found by asking about one size after another.

Margins and the reverse test are such thresholds. `bisect` is for a question that is quick and
always answered. `ThresholdSearch` is for one that takes a search, which may run out of time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats
from robustnet.progress import Deadline

# A margin is exact once safety is proven this close below it, as a part of it. A search over a
# round set can come no closer than its solver's accuracy.
PROOF_GAP = 1e-7

# An undecided size this close above the safe one, as a part of it, leaves nothing worth proving.
_STALLED = 1e-4


class Interval(NamedTuple):
    low: float
    high: float


def bisect(
    is_past: Callable[[float], bool], low: float, high: float, rtol: float = 0.0, atol: float = 0.0
) -> Interval:
    """Narrow an interval whose `high` is past a threshold and whose `low` is not.

    The same holds of the result, which is at most atol + rtol·high wide, or as narrow as floating
    point allows. It holds the least such size only if `is_past` is monotone
    (docs/proofs.md#a-bracket-holds-the-threshold).
    """
    while high - low > atol + rtol * high:
        middle = (low + high) / 2
        if not low < middle < high:
            break
        if is_past(middle):
            high = middle
        else:
            low = middle
    return Interval(low, high)


class Verdict(Enum):
    """What a search at one size has shown."""

    SAFE = auto()  # It is proven that no shock of that size fails.
    FAILS = auto()  # A shock of that size is known to fail.
    UNDECIDED = auto()


class Finding(NamedTuple):
    """A point that fails, or None and whether it is proven that there is none."""

    point: Floats | None
    is_proven: bool

    @property
    def verdict(self) -> Verdict:
        if self.point is not None:
            return Verdict.FAILS
        return Verdict.SAFE if self.is_proven else Verdict.UNDECIDED


class ThresholdSearch(ABC):
    """The least size at which some shock fails lies from `safe` to `upper`.

    The sets grow with their size, so that holds after every verdict, whichever sizes are tried
    (docs/proofs.md#a-bracket-holds-the-threshold). The `undecided` sizes only guide that choice.
    """

    def __init__(self, safe: float, upper: float) -> None:
        self.safe = safe
        self.upper = upper
        self.undecided: list[float] = []

    @abstractmethod
    def next_size(self) -> float | None:
        """The size to try, or None if the bracket is as narrow as it will get."""

    @abstractmethod
    def decide(self, size: float, deadline: Deadline) -> Verdict:
        """Search at this size. It may lower `upper` further, by a smaller shock that fails."""

    def narrow(self, deadline: Deadline) -> None:
        """Try one size after another. The first is tried even past the deadline."""
        while True:
            size = self.next_size()
            if size is None:
                return
            verdict = self.decide(size, deadline)
            if verdict is Verdict.SAFE:
                self.safe = max(self.safe, size)
            elif verdict is Verdict.FAILS:
                self.upper = min(self.upper, size)
            else:
                self.undecided.append(size)
            if deadline.passed():
                return

    @property
    def least_undecided(self) -> float:
        return min(self.undecided, default=np.inf)

    @property
    def has_stalled(self) -> bool:
        """Did the proof of safety fail even just above the safe size?"""
        return self.least_undecided - self.safe <= _STALLED * self.safe
