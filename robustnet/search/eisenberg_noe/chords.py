"""Branch and bound over who fails: the method for round sets with many assets.

While the deficits stay in known ranges, lines bound the objective by an affine function, which the
region's support maximises. A point that beats the cutoff lies in the cap where that function is
high. Within the cap the ranges are narrower, so the lines are closer, and the cap shrinks again.
When that stalls, one bank is split into failing or not.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from robustnet.array_types import Floats
from robustnet.progress import Deadline
from robustnet.search.base import Method
from robustnet.search.best_first import BranchAndBound
from robustnet.search.eisenberg_noe.lines import (
    UpperBound,
    deficit_rows,
    greatest_in,
    lower_shortfalls,
    objective_row,
    upper_shortfalls,
    values_at,
)
from robustnet.search.eisenberg_noe.shortfalls import (
    FEW_ASSETS,
    BanksAtRisk,
    DeficitRanges,
    ShortfallSearch,
)
from robustnet.shocks.regions.base import Region
from robustnet.shocks.regions.norms import Polytope

# Parts of the time left.
_TIME_TO_NARROW = 0.25  # It mostly stalls long before.
_TIME_TO_BRANCH = 0.8
_TIME_WITH_FEW_ASSETS = 0.3  # Then the cells, which get the last turn, are likelier to close.

_ROUNDS = 40  # Of narrowing, for one branch. More make its bound tighter, and the branch slower.
_ENOUGH_PROGRESS = 0.93  # Branch once a round leaves more than this of the gap and the ranges.
_LEAST_WEIGHT = 1e-3  # Of the greatest. A bank that has none may still matter to later creditors.

# A cap's multiplier is e to the power of an exponent, times the ratio of two rows' sizes.
_EXPONENTS = (-10.0, 14.0)
_BISECTIONS = 14  # They find it to a part in a thousand. Its bound is flat there.


class NarrowRanges(Method[ShortfallSearch]):
    """Narrow the deficits' ranges without branching, which also helps the methods after it."""

    def time_share(self, search: ShortfallSearch) -> float:
        return _TIME_TO_NARROW if _has_lines(search.at_risk) else 0.0

    def run(self, search: ShortfallSearch, deadline: Deadline) -> None:
        search.ranges = narrowed(search, search.ranges, deadline)
        search.prove(search.ranges.bound)


class Chords(Method[ShortfallSearch]):
    """Go on from `NarrowRanges`, by branching."""

    def time_share(self, search: ShortfallSearch) -> float:
        if search.region.is_polytope or not _has_lines(search.at_risk):
            return 0.0
        return _TIME_TO_BRANCH if len(search.region.moving) > FEW_ASSETS else _TIME_WITH_FEW_ASSETS

    def run(self, search: ShortfallSearch, deadline: Deadline) -> None:
        _DefaultTree(search, deadline).run(deadline)


def _has_lines(at_risk: BanksAtRisk) -> bool:
    """They take a dense solve, with a column for each price."""
    return len(at_risk.ledger) > 0 and at_risk.ledger.is_dense and at_risk.is_dense


class _DefaultTree(BranchAndBound[DeficitRanges]):
    _search: ShortfallSearch

    def __init__(self, search: ShortfallSearch, deadline: Deadline) -> None:
        super().__init__(search)
        self._deadline = deadline
        self.add(search.ranges)

    def children(self, branch: DeficitRanges) -> Iterator[DeficitRanges]:
        """One bank has a deficit above 0, or it has not."""
        if branch.split is None:
            self.close(branch.bound)
            return
        is_split = np.arange(len(branch.low)) == branch.split
        failing = replace(branch, low=np.where(is_split, 0.0, branch.low))
        paying = replace(branch, high=np.where(is_split, 0.0, branch.high))
        yield narrowed(self._search, failing, self._deadline)
        yield narrowed(self._search, paying, self._deadline)


def narrowed(search: ShortfallSearch, ranges: DeficitRanges, deadline: Deadline) -> DeficitRanges:
    """The same branch, with narrower ranges and a lower bound.

    A point that beats the cutoff lies in the cap where the lines' objective does
    (docs/proofs.md#the-cap-narrows-the-ranges). The ranges say nothing of other points, so this
    never gives a bound below the cutoff.
    """
    point = search.point
    for _ in range(_ROUNDS):
        cutoff = search.cutoff
        pruned = DeficitRanges(ranges.low, ranges.high, min(ranges.bound, cutoff))
        above = upper_shortfalls(search, ranges, point)
        point = above.peak
        search.offer(point[None])

        objective = objective_row(search.objective, above.shortfalls)
        peak = greatest_in(search.region, objective)
        if peak <= cutoff:
            return pruned
        before = ranges
        ranges = replace(ranges, bound=min(ranges.bound, peak))
        ranges = _within_cap(search.at_risk, ranges, above, objective, cutoff)
        ranges = _without_collapses(search.at_risk, ranges, above.shortfalls)
        if (ranges.low > ranges.high).any():
            return pruned
        if not _has_progressed(before, ranges, cutoff) or search.done or deadline.passed():
            break
    return replace(ranges, split=_bank_to_split(search, ranges))


def _within_cap(
    at_risk: BanksAtRisk, ranges: DeficitRanges, above: UpperBound, objective: Floats, cutoff: float
) -> DeficitRanges:
    """The ranges where the `objective` row is at least the cutoff, with room for rounding."""
    upper = deficit_rows(at_risk, above.shortfalls)
    likely_to_fail = values_at(upper, above.peak) > 0
    lower = deficit_rows(at_risk, lower_shortfalls(at_risk, ranges, likely_to_fail))
    limits = _support_in_cap(at_risk.region, np.vstack([upper, -lower]), objective, cutoff)
    most, minus_least = np.split(limits, 2)
    low = np.maximum(ranges.low, -minus_least - at_risk.ledger.tolerance)
    high = np.minimum(ranges.high, most + at_risk.ledger.tolerance)
    return replace(ranges, low=low, high=high)


def _support_in_cap(region: Region, rows: Floats, cap: Floats, level: float) -> Floats:
    """Bound each row over the part of the region where the row `cap` is at least `level`.

    By weak duality any multiplier gives a bound (docs/proofs.md#the-cap-narrows-the-ranges).
    """
    if not region.in_closed_form:  # One solver call for each row would be too slow.
        region = Polytope(region.low, region.high, np.inf)
    gains = rows[:, :-1]
    normal = cap[:-1]
    best = region.support(gains)
    width = region.high - region.low
    if not np.abs(normal) @ width:
        return best + rows[:, -1]
    unit = (np.abs(gains) @ width) / (np.abs(normal) @ width)
    low, high = (np.full(len(rows), exponent) for exponent in _EXPONENTS)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        multiplier = unit * np.exp(middle)
        # In closed form the extreme point attains the support.
        points = region.extreme(gains + multiplier[:, None] * normal)
        slack = points @ normal + cap[-1] - level
        best = np.minimum(best, np.einsum("ij,ij->i", gains, points) + multiplier * slack)
        # The slack is the bound's slope in the multiplier.
        low = np.where(slack < 0, middle, low)
        high = np.where(slack < 0, high, middle)
    return best + rows[:, -1]


def _without_collapses(at_risk: BanksAtRisk, ranges: DeficitRanges, above: Floats) -> DeficitRanges:
    """If no member of a closed group can have a surplus, and the group has no deficit, then each
    has its lowest deficit (docs/proofs.md#a-closed-group-without-a-deficit-does-not-collapse).

    That empties a branch which has made a member fail. `above` are rows above the shortfalls.
    """
    tolerance = at_risk.ledger.tolerance
    high = ranges.high.copy()
    for group in at_risk.ledger.groups_within(ranges.low >= 0):
        group_deficit = objective_row(at_risk.group_deficit(group), above)
        if greatest_in(at_risk.region, group_deficit) <= tolerance[group].sum():
            high[group] = np.minimum(high[group], at_risk.lowest[group])
    return replace(ranges, high=high)


def _has_progressed(before: DeficitRanges, after: DeficitRanges, cutoff: float) -> bool:
    """Has a round narrowed the gap or the undecided ranges by much, or fixed a deficit?"""

    def width(ranges: DeficitRanges) -> float:
        return (ranges.high - ranges.low)[ranges.undecided].sum()

    return bool(
        after.bound - cutoff < _ENOUGH_PROGRESS * (before.bound - cutoff)
        or width(after) < _ENOUGH_PROGRESS * width(before)
        or ((before.low < before.high) & (after.low == after.high)).any()
    )


def _bank_to_split(search: ShortfallSearch, ranges: DeficitRanges) -> int | None:
    """The undecided bank whose chord may overstate the objective most. None if there is none."""
    banks = np.flatnonzero(ranges.undecided)
    if not banks.size:
        return None
    ledger = search.at_risk.ledger
    weights = search.objective.weights
    low = ranges.low[banks]
    high = ranges.high[banks]
    overstated = -low * np.minimum(high, ledger.owed[banks]) / (high - low)  # About that at z = 0.
    marginal_loss = weights + ledger.shares @ weights + _LEAST_WEIGHT * weights.max()
    return int(banks[np.argmax(overstated * marginal_loss[banks])])
