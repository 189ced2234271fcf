"""Follow a function that never falls as ε grows, and find where it passes a level."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy.optimize import brentq

from robustnet.array_types import Floats
from robustnet.progress import check_time
from robustnet.thresholds import Interval, bisect
from robustnet.tolerances import ACCUMULATED_ROUNDING, EXACT, ROUNDING, TIE, TINY

Rising: TypeAlias = Callable[[float], float]
Value = TypeVar("Value", float, Floats)

# A function that has not risen over this factor in ε is taken never to rise again.
HORIZON = 1e6
# Nor is any followed past this size, whose fifth power is still a finite number.
_LARGEST_SIZE = 1e60
# A smaller rise, as a part of the value, may be a solver's noise.
_LEAST_RISE = 1e-8
# From one size to the next, while the function rises and while it rests.
_STRIDE = 16
_STRIDE_AT_REST = 1024
# Below this part of the first size tried, the next one is 0.
_SMALLEST_PART = 1e-7
# How closely the end of a rest at the level is found, as a part of it. Each bit costs a new set.
_END_OF_A_REST = 1e-10


class Measured(NamedTuple, Generic[Value]):
    """A size, and what a measure gives there."""

    eps: float
    value: Value


def outward(measure: Callable[[float], Value], natural: float) -> Iterator[Measured[Value]]:
    """Ever larger sizes, each with its measure, until no entry of that has risen for a `HORIZON`.

    That none rises later is an assumption. The sizes begin no higher than 1 and the `natural`
    size, since a set can overflow far beyond those.
    """
    eps = min(natural, 1.0)
    last_rise = max(natural, 1.0)
    before = None
    while True:
        check_time()
        value = measure(eps)
        yield Measured(eps, value)
        has_risen = before is None or np.any(value > before * (1 + _LEAST_RISE))
        if has_risen:
            last_rise = max(last_rise, eps)
        if eps >= min(HORIZON * last_rise, _LARGEST_SIZE):
            return
        eps *= _STRIDE if has_risen or eps < natural else _STRIDE_AT_REST
        before = value


def last_within(
    rising: Rising, level: float, natural: float = 0.0, cheap: Iterable[float] = ()
) -> float:
    """The greatest ε at which a non-decreasing function is at most `level` ≥ 0.

    A value within a `TIE` above the level may count as the level. A new size costs a new set, so
    the `cheap` sizes are tried first, and then those around the `natural` one
    (docs/proofs.md#the-last-size-within-a-level).
    """
    rising = cache(rising)
    bracket = _bracket_among(sorted(cheap), rising, level) or _bracket(rising, level, natural)
    if bracket.low == bracket.high:
        return bracket.low
    reached = bracket.low
    if rising(reached) < level:
        reached = _root(rising, level, bracket)
        just_past = reached * (1 + EXACT)
        if just_past >= bracket.high or rising(just_past) > level * (1 + ROUNDING):
            return reached
    # The function may rest at the level, so look for where it leaves it.
    return bisect(
        lambda eps: rising(eps) > ceiling(level), reached, bracket.high, rtol=_END_OF_A_REST
    ).low


def ceiling(level: Value) -> Value:
    """A value above this is past the level for certain."""
    return level * (1 + TIE)


def _bracket_among(sizes: list[float], rising: Rising, level: float) -> Interval | None:
    """Two neighbours, of which one is clearly below the level and the other clearly above."""
    above = bisect_right(sizes, ceiling(level), key=rising)
    if 0 < above < len(sizes) and rising(sizes[above - 1]) < level * (1 - TIE):
        return Interval(sizes[above - 1], sizes[above])
    return None


def _bracket(rising: Rising, level: float, natural: float) -> Interval:
    """A size within the ceiling and one past it. Both are ∞ if none is past, and 0 if all are."""
    if not natural:  # Where it would reach the level, if it were proportional to ε.
        natural = level / rising(1.0) if level > 0 and rising(1.0) > 0 else 1.0
    # The first two sizes lie on either side of the natural one, which is often the very root.
    first = min(natural, 1.0) / 2
    low = first
    for measured in outward(rising, 1.5 * natural):
        if measured.value > ceiling(level):
            break
        low = measured.eps
    else:
        return Interval(np.inf, np.inf)

    high = measured.eps
    while rising(low) > ceiling(level):
        high = low
        low /= _STRIDE
        if low < _SMALLEST_PART * first:
            is_past_at_once = level == 0 or rising(0.0) > ceiling(level)
            return Interval(0.0, 0.0 if is_past_at_once else high)
    return Interval(low, high)


def _root(rising: Rising, level: float, bracket: Interval) -> float:
    """A size at which the function is at the level or jumps across it, by Brent's method."""

    def excess(eps: float) -> float:
        over = rising(eps) - level
        return 0.0 if abs(over) <= ROUNDING * level else over

    return float(
        brentq(excess, bracket.low, bracket.high, xtol=TINY, rtol=ACCUMULATED_ROUNDING, disp=False)
    )
