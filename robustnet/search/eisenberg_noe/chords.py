"""Branch and bound over who defaults: the method for round sets with many assets.

While a bank's deficit z stays in a known range, its shortfall clip(z, 0, p̄) lies between two
lines. One linear solve turns the upper lines into a bound on the objective that is affine in the
shock, and the region's support function maximises it. A shock that beats the best so far must
lie in the cap where that bound is high. Within the cap the ranges are narrower, so the lines are
closer, and the cap shrinks again. When that stalls, one bank is split into failing or not.
"""

import heapq
from dataclasses import replace
from itertools import count

import numpy as np
from scipy.optimize import Bounds, minimize

from robustnet.clearing.linear import solve
from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.search.base import Method
from robustnet.search.eisenberg_noe.shortfalls import (
    FEW_ASSETS,
    MANY_BANKS,
    DeficitRanges,
    ShortfallSearch,
)
from robustnet.shocks.regions.base import Region
from robustnet.shocks.regions.norms import Polytope

# More of each makes a branch's bound tighter, and the branch slower.
_ROUNDS, _MIXES, _BISECTIONS = 40, 12, 14
_ENOUGH_PROGRESS = 0.93  # Branch once a round leaves more than this of the gap and the ranges.


class NarrowRanges(Method[ShortfallSearch]):
    """Narrow the deficits' ranges without branching, which also helps the methods after it."""

    def time_share(self, search: ShortfallSearch) -> float:
        ledger = search.at_risk.ledger
        return 0.25 if ledger.is_dense and len(ledger) and search.at_risk.is_dense else 0.0

    def run(self, search: ShortfallSearch, deadline: Deadline) -> None:
        search.ranges = _tighten(search, search.ranges, deadline)
        search.prove(search.ranges.bound)


class Chords(Method[ShortfallSearch]):
    """Split the branch with the highest bound into one bank's failing and its paying."""

    def time_share(self, search: ShortfallSearch) -> float:
        at_risk = search.at_risk
        if search.region.is_polytope or len(at_risk.ledger) > MANY_BANKS or not at_risk.is_dense:
            return 0.0
        return 0.8 if len(search.region.moving) > FEW_ASSETS else 0.3

    def run(self, search: ShortfallSearch, deadline: Deadline) -> None:
        tie_break, closed = count(1), -np.inf
        branches = [(-search.ranges.bound, 0, search.ranges)]
        while branches and not search.done and not deadline.passed():
            node = heapq.heappop(branches)[2]
            if node.split is None or node.bound <= search.cutoff:
                closed = max(closed, node.bound)
            else:
                at_split = np.arange(len(node.low)) == node.split
                failing = replace(node, low=np.where(at_split, 0.0, node.low))
                paying = replace(node, high=np.where(at_split, 0.0, node.high))
                for child in (failing, paying):
                    child = _tighten(search, child, deadline)
                    heapq.heappush(branches, (-child.bound, -next(tie_break), child))
            search.prove(max(closed, -branches[0][0] if branches else -np.inf))


def _tighten(search: ShortfallSearch, node: DeficitRanges, deadline: Deadline) -> DeficitRanges:
    at_risk, objective = search.at_risk, search.objective
    ledger, region = at_risk.ledger, at_risk.region
    # Affine functions of the shock are rows: the slopes, and then the constant.
    own = -np.column_stack([at_risk.exposure, ledger.worth])
    low, high, bound, split = node.low, node.high, node.bound, node.split
    point = search.point
    for _ in range(_ROUNDS):
        # Shocks outside the cap are dropped for good, so no bound may go below the cutoff.
        cutoff = search.cutoff
        above, point = _upper_shortfalls(search, own, low, high, point)
        total = objective.weights @ above + np.append(objective.tilt, objective.offset)
        peak = region.support(total[None, :-1])[0] + total[-1]
        deficit_above = ledger.passed_on(above.T).T + own
        search.offer(point[None])
        if peak <= cutoff or _has_balanced_group(search, low, above):
            return DeficitRanges(low, high, min(bound, cutoff))
        previous, bound = bound, min(bound, peak)
        below = _lower_shortfalls(search, own, low, high, deficit_above @ np.append(point, 1.0))
        deficit_below = ledger.passed_on(below.T).T + own
        limits = _over_cap(region, np.vstack([deficit_above, -deficit_below]), total, cutoff)
        width = (high - low)[(low < 0) & (high > 0)].sum()
        high = np.minimum(high, limits[: len(ledger)] + ledger.tolerance)
        low = np.maximum(low, -limits[len(ledger) :] - ledger.tolerance)
        if (low > high).any():
            return DeficitRanges(low, high, min(bound, cutoff))
        undecided = (low < 0) & (high > 0)
        slack = np.where(
            undecided, -low * np.minimum(high, ledger.owed) / (high - low + ~undecided), 0.0
        )
        stakes = slack * (
            objective.weights + ledger.shares @ objective.weights + 1e-3 * objective.weights.max()
        )
        split = int(np.argmax(np.where(undecided, stakes, -1.0))) if undecided.any() else None
        gained = bound - cutoff < _ENOUGH_PROGRESS * (previous - cutoff)
        narrowed = (high - low)[undecided].sum() < _ENOUGH_PROGRESS * width
        if not (gained or narrowed) or search.done or deadline.passed():
            break
    return DeficitRanges(low, high, bound, split)


def _has_balanced_group(search: ShortfallSearch, low: Array, above: Array) -> bool:
    """Does the branch have a whole closed group fail that cannot leak? Then it is empty."""
    at_risk = search.at_risk
    for group in at_risk.ledger.groups_within(low >= 0):
        leak = at_risk.leak(group)
        total = leak.weights @ above + np.append(leak.tilt, leak.offset)
        if (
            at_risk.region.support(total[None, :-1])[0] + total[-1]
            <= at_risk.ledger.tolerance[group].sum()
        ):
            return True
    return False


def _through_network(
    search: ShortfallSearch, own: Array, slope: Array, level: Array, fallback: Array
) -> Array:
    """Solve x = slope ∘ (Aᵀx + own) + level, for x affine in the shock."""
    ledger = search.at_risk.ledger
    for group in ledger.groups_within(slope > 1 - 1e-9):
        member = group[np.argmax(ledger.owed[group])]
        slope[member], level[member] = 0.0, fallback[member]
    right = slope[:, None] * own
    right[:, -1] += level
    return solve(ledger.shares.T * slope[:, None], right)


def _upper_shortfalls(
    search: ShortfallSearch, own: Array, low: Array, high: Array, point: Array
) -> tuple[Array, Array]:
    """Affine bounds above the shortfalls, and the point where they make the objective greatest."""
    ledger, region, objective = search.at_risk.ledger, search.at_risk.region, search.objective
    top = np.clip(high, 0.0, ledger.owed)
    foot = np.minimum(low, 0.0)
    chord = np.divide(top, top - foot, out=np.zeros(len(top)), where=top > 0)
    may_saturate = high > ledger.owed

    def tangent_at(point: Array) -> Array:
        # The chord and the cap p̄ are both bounds: take for each bank the lower at this point.
        at, capped = np.append(point, 1.0), low >= ledger.owed
        for _ in range(_MIXES):
            slope = np.where(capped, 0.0, chord)
            lines = _through_network(search, own, slope, np.where(capped, top, -slope * foot), top)
            deficit = ledger.passed_on(lines @ at) + own @ at
            previous = capped
            capped = (low >= ledger.owed) | (may_saturate & (deficit > ledger.owed))
            if np.array_equal(previous, capped):
                break
        return lines

    # Any mix of bounds is a bound, and a mix is lower where the peak lies on a ridge.
    bundle, totals = [], np.empty((0, len(point) + 1))
    for _ in range(_MIXES if may_saturate.any() else 1):
        lines = tangent_at(point)
        total = objective.weights @ lines + np.append(
            objective.tilt, objective.offset - search.cutoff
        )
        if any(np.array_equal(total, known) for known in totals):
            break
        bundle.append(lines)
        totals = np.vstack([totals, total])
        mix = _lowest_mix(region, totals)
        point = region.extreme((mix @ totals)[None, :-1])[0]
        if mix @ totals @ np.append(point, 1.0) <= 0:
            break
    return np.tensordot(mix, bundle, 1), point


def _lowest_mix(region: Region, totals: Array) -> Array:
    """The convex combination of affine rows whose peak over the region is lowest."""
    even = np.full(len(totals), 1 / len(totals))
    if len(totals) == 1:
        return even

    def peak(mix: Array, unit: float = 1.0) -> tuple[float, Array]:
        values = totals @ np.append(region.extreme((mix @ totals)[None, :-1])[0], 1.0) / unit
        return float(mix @ values), values

    unit = np.abs(peak(even)[1]).max() or 1.0
    whole = {"type": "eq", "fun": lambda mix: mix.sum() - 1, "jac": np.ones_like}
    options = {"ftol": 1e-9, "maxiter": 20}
    found = minimize(
        peak, even, (unit,), "SLSQP", True, bounds=Bounds(0, 1), constraints=whole, options=options
    )
    mix = np.maximum(found.x, 0.0)
    return mix / mix.sum()


def _lower_shortfalls(
    search: ShortfallSearch, own: Array, low: Array, high: Array, likely: Array
) -> Array:
    """Affine bounds below the shortfalls: a chord for likely defaulters, 0 for the rest."""
    owed = search.at_risk.ledger.owed
    start = np.maximum(low, 0.0)
    bottom, top = np.minimum(start, owed), np.clip(high, 0.0, owed)
    rising = (high > start) & ((low >= 0) | (likely > 0))
    slope = np.divide(top - bottom, high - start, out=np.zeros(len(low)), where=rising)
    return _through_network(search, own, slope, bottom - slope * start, bottom)


def _over_cap(region: Region, rows: Array, cut: Array, level: float) -> Array:
    """Bound each affine row over the part of the region where `cut` is at least `level`."""
    if not region.in_closed_form:  # One solver call for each row would be too slow.
        region = Polytope(region.low, region.high, np.inf)
    gains, normal, floor = rows[:, :-1], cut[:-1], level - cut[-1]
    best = region.support(gains)
    width = region.high - region.low
    if not np.abs(normal) @ width:
        return best + rows[:, -1]
    # By weak duality each multiplier gives a bound. Bisect on its logarithm.
    unit = (np.abs(gains) @ width) / (np.abs(normal) @ width)
    exponent, step = np.full(len(rows), 2.0), 6.0
    for _ in range(_BISECTIONS):
        multiplier = unit * np.exp(exponent)
        points = region.extreme(gains + multiplier[:, None] * normal)
        slack = points @ normal - floor
        best = np.minimum(best, np.einsum("ij,ij->i", gains, points) + multiplier * slack)
        exponent -= np.sign(slack) * step
        step /= 2
    return best + rows[:, -1]
