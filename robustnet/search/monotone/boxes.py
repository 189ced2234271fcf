"""Branch and bound over boxes of shocks, for any model that is monotone in each bank's position.

Give each bank its own worst position within the box and the set, and clear once: no shock there
does more harm. A `Plane` then takes off what a real shock must spare.
"""

from typing import NamedTuple

import numpy as np

from robustnet.clearing.linear import ratio
from robustnet.clearing.monotone.fixed_point import settle_above, settle_below
from robustnet.clearing.monotone.outcomes import Outcomes
from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.search.base import Method, Search
from robustnet.search.monotone.planes import Plane
from robustnet.shocks.regions.base import Region

_STARTS = 24  # More starts find a better first shock, at a clearing each.
_NUMBERS_AT_ONCE = 16_000  # Larger batches are faster, but split boxes that may not need it.
_NUMBERS_KEPT = 60_000_000  # Memory, against giving up.
_SHAVINGS, _MOST_TO_SHAVE = 3, 40  # Halvings of a slab, and coordinates: the work is their square.
_ACROSS = 2.0 ** np.array([0, 2, -2, 4, -1, 1, 3])
_THINNEST = 0.01  # A side below this part of the longest is not split.


class MonotoneSearch(Search):
    """The hits of a point f are `centre` − exposure @ f."""

    def __init__(
        self,
        outcomes: Outcomes,
        centre: Array,
        exposure: Array,
        region: Region,
        goal: tuple[float, float | None],
        vertices: Array | None,
        rounding: float,
    ) -> None:
        super().__init__(region, *goal, vertices)
        self.outcomes, self.centre, self.exposure = outcomes, centre, exposure
        self._rounding = rounding

    @property
    def rounding(self) -> float:
        return self._rounding

    def values(self, points: Array) -> Array:
        step = max(_NUMBERS_AT_ONCE // len(self.exposure), 1)
        parts = (points[first : first + step] for first in range(0, len(points), step))
        losses = [self.outcomes.losses(self.centre - self.exposure @ each.T) for each in parts]
        return np.concatenate([np.empty(0), *losses])

    def tangent(self, point: Array) -> tuple[float, Array]:
        value, worths = self.outcomes.tangent(self.centre - self.exposure @ point[:, None])
        return value, -np.nan_to_num(worths) @ self.exposure

    def vertex_values(self, vertices: Array) -> None:
        """Vertices prove nothing here."""

    def first_bound(self) -> float:
        hits = self.centre + self.region.rough_support(-self.exposure)[:, None]
        return float(self.outcomes.loss_of(self.outcomes.sides(hits).beyond)[0])

    def likely_gains(self) -> Array:
        """The worst shocks of all banks together, and of each that has little room for them."""
        ledger = self.outcomes.system.ledger
        gains = -self.exposure[: len(ledger)]
        strain = self.region.support_of_box(gains) / (
            np.abs(ledger.worth) + ledger.tolerance + 1e-300
        )
        weakest = gains[np.argsort(-strain)[: _STARTS // 2]]
        largest = gains[np.argsort(-np.minimum(strain, 1.0) * ledger.owed)[: _STARTS // 2]]
        return np.vstack([gains.sum(axis=0), weakest, largest])


class _Boxes(NamedTuple):
    """A box in each row, with its bound and the coordinate to split it at.

    Within it, no point f is worse than level + slope @ f.
    """

    low: Array
    high: Array
    bound: Array
    split: Array
    slope: Array
    level: Array

    def rows(self, chosen: Array) -> "_Boxes":
        return _Boxes(*(each[chosen] for each in self))

    def halves(self) -> "_Boxes":
        both = _Boxes(*(np.concatenate([each, each]) for each in self))
        first = np.arange(len(self.low))
        low, high = self.low[first, self.split], self.high[first, self.split]
        middle = np.where((low < 0) & (high > 0), 0.0, (low + high) / 2)
        both.high[first, self.split] = both.low[first + len(first), self.split] = middle
        return both


class Boxes(Method[MonotoneSearch]):
    """Split the boxes with the highest bounds, a batch at a time."""

    def time_share(self, search: MonotoneSearch) -> float:
        return 1.0

    def run(self, search: MonotoneSearch, deadline: Deadline) -> None:
        region, (banks, assets) = search.region, search.exposure.shape
        batch = max(_NUMBERS_AT_ONCE // (2 * banks + banks * assets // 8), 1)
        batch = min(batch, 256 if region.in_closed_form else 4)
        root = region.low, region.high, search.bound, 0, 0 * region.low, np.inf
        fresh = _Boxes(*(np.array([each]) for each in root))
        waiting, closed, width = [fresh.rows(np.zeros(1, bool))], -np.inf, region.high - region.low
        later, best_later, kept = list[_Boxes](), -np.inf, 0
        while True:
            if (fresh := _bounded(search, fresh)).slope.any():
                closed = max(closed, search.cutoff)  # What a slope rules out is at most that.
            is_point = ((fresh.high - fresh.low) <= 1e-13 * width).all(axis=1)
            is_open = (fresh.bound > search.cutoff) & ~is_point
            closed = max(closed, fresh.bound[~is_open].max(initial=-np.inf))
            pool = _joined([*waiting, fresh.rows(is_open)])
            if len(pool.bound) > 64 * batch:  # Sorting all of a long queue each time is too slow.
                order = np.argsort(-pool.bound, kind="stable")
                later.append(pool.rows(order[16 * batch :]))
                best_later, kept = max(best_later, later[-1].bound[0]), kept + later[-1].low.size
                pool = pool.rows(np.sort(order[: 16 * batch]))
            if later and np.count_nonzero(pool.bound > search.cutoff) < batch:
                pool, later, best_later, kept = _joined([*later, pool]), [], -np.inf, 0
            search.prove(max(closed, best_later, pool.bound.max(initial=-np.inf)))
            is_open = pool.bound > search.cutoff
            closed = max(closed, pool.bound[~is_open].max(initial=-np.inf))
            if search.done or deadline.passed() or not is_open.any() or kept > _NUMBERS_KEPT / 2:
                return
            pool = pool.rows(is_open)
            # Among equals the newest go first, which digs down to a shock that attains them.
            order = np.argsort(pool.bound, kind="stable")
            fresh = pool.rows(order[-batch:]).halves()
            waiting = [pool.rows(np.sort(order[:-batch]))]


def _joined(parts: list[_Boxes]) -> _Boxes:
    return _Boxes(*map(np.concatenate, zip(*parts, strict=True)))


def _bounded(search: MonotoneSearch, boxes: _Boxes) -> _Boxes:
    """Those that meet the region, each with a bound. Their best points are tried on the way."""
    region, outcomes, gains = search.region, search.outcomes, -search.exposure
    system, (low, high) = outcomes.system, region.trimmed(boxes.low, boxes.high)
    boxes = boxes._replace(low=low, high=high).rows(np.flatnonzero((high >= low).all(axis=1)))
    if not len(boxes.bound):
        return boxes
    worst = region.best_in_boxes(gains[None], boxes.low, boxes.high).T
    best = np.minimum(_least_hits(gains, boxes, search.cutoff), worst)
    spread = (worst - best)[: len(system.ledger)].sum(axis=0).min() / (
        system.ledger.size.sum() + 1e-300
    )
    good_state, good = settle_below(system, search.centre + best, enough=3e-3 * spread)
    bad_state, bad = settle_above(system, search.centre + worst, good_state)
    most = outcomes.measure.total(system.rule, bad_state, bad)
    np.minimum(boxes.bound, most, out=boxes.bound)
    if not (alive := np.flatnonzero(boxes.bound > search.cutoff)).size:
        return boxes

    own, below = boxes.rows(alive), good_state[:, alive]
    ends = (below, good.of(alive)), (bad_state[:, alive], bad.of(alive))
    hits = search.centre + best[:, alive], worst[:, alive]
    plane = Plane(outcomes, gains, search.centre, hits, ends, most[alive] - search.cutoff)
    peak = plane.lower(lambda slopes, at: region.best_in_boxes(slopes, own.low, own.high, at))
    own, stakes = own._replace(slope=plane.slope, level=plane.level), plane.stakes()
    np.minimum(own.bound, peak, out=own.bound)
    # How far it is across a jump is known only roughly, so the boxes try different lengths.
    across = plane.to_bad_side * np.resize(_ACROSS, len(alive))[:, None]
    _try_best_points(
        search,
        own._replace(slope=own.slope + across),
        stakes.T @ gains[: len(stakes)],
        below,
    )
    if own.slope.any() and region.in_closed_form:
        own = _shaved(region, own, search.cutoff)
    width = own.high - own.low
    # Split where the banks that matter are blurred most, but let no box grow needle-thin.
    blur, plain = stakes.T @ np.abs(gains[: len(stakes)]) * width, np.abs(gains).sum(axis=0) * width
    plain = ratio(plain, plain.max(axis=1)[:, None]) + 1e-3 * ratio(width, region.high - region.low)
    own.split[:] = (
        ratio(blur, blur.max(axis=1)[:, None]) * (plain > _THINNEST) + 0.02 * plain
    ).argmax(axis=1)
    for whole, part in zip(boxes, own, strict=True):
        whole[alive] = part
    return boxes


def _least_hits(gains: Array, boxes: _Boxes, cutoff: float) -> Array:
    """For each bank and box, a floor under its hit at any point that could beat the cutoff."""
    middle, half = (boxes.low + boxes.high) / 2, (boxes.high - boxes.low) / 2
    plain = gains @ middle.T - np.abs(gains) @ half.T
    if not boxes.slope.any():
        return plain
    # Such a point is far along the slope, and so hits any bank whose holdings are like that.
    weighed = boxes.slope * half**2
    likeness = np.maximum(ratio(gains @ weighed.T, np.einsum("bj,bj->b", weighed, boxes.slope)), 0)
    along = np.where(boxes.level < np.inf, cutoff - boxes.level, 0.0)
    floor = gains @ middle.T + likeness * (along - np.einsum("bj,bj->b", boxes.slope, middle))
    for gain, slope, extent in zip(gains.T, boxes.slope.T, half.T, strict=True):
        floor -= np.abs(gain[:, None] - likeness * slope) * extent
    return np.maximum(plain, floor)


def _shaved(region: Region, boxes: _Boxes, cutoff: float) -> _Boxes:
    """Take off each face the thickest of a few slabs in which the slope cannot beat the cutoff."""
    count = boxes.low.shape[1]
    if not 1 < count <= _MOST_TO_SHAVE:
        return boxes
    low, high = boxes.low[:, None], boxes.high[:, None]
    is_low, axes = np.repeat([True, False], count)[:, None], np.tile(np.eye(count), (2, 1)) > 0
    slopes = np.repeat(boxes.slope, 2 * count, axis=0)[:, None]
    part, step = np.zeros((len(low), 2 * count, 1)), 0.5
    for _ in range(_SHAVINGS):
        depth = (part + step) * (high - low)
        slab = (
            np.where(axes & ~is_low, high - depth, low),
            np.where(axes & is_low, low + depth, high),
        )
        peaks = region.best_in_boxes(slopes, slab[0].reshape(-1, count), slab[1].reshape(-1, count))
        part += step * (boxes.level[:, None, None] + peaks.reshape(part.shape) <= cutoff)
        step /= 2
    width, (lower, upper) = boxes.high - boxes.low, np.split(part[..., 0], 2, axis=1)
    new_low, new_high = boxes.low + lower * width, boxes.high - upper * width
    return boxes._replace(low=np.minimum(new_low, new_high), high=np.maximum(new_low, new_high))


def _try_best_points(search: MonotoneSearch, boxes: _Boxes, pull: Array, below: Array) -> None:
    """In the best boxes: the slope's peak, a point that also follows `pull`, and the middle."""
    region, outcomes = search.region, search.outcomes
    tried = np.argsort(-boxes.bound, kind="stable")[: max(len(boxes.bound) // 8, 2)]
    low, high, slope = boxes.low[tried], boxes.high[tried], boxes.slope[tried]
    peaks = region.best_in_boxes(np.stack([slope, slope + pull[tried]], axis=1), low, high, at=True)
    points = np.vstack([peaks[:, 0], peaks[:, 1], (low + high) / 2])
    if region.in_closed_form:
        points = region.pull_inside(points)
    else:
        points = np.array([region.retreat(point)[0] for point in points])
    # A quick estimate from above shows which are worth a full clearing.
    hits = search.centre - search.exposure @ points.T
    quick = settle_above(outcomes.system, hits, np.tile(below[:, tried], 3))
    estimates = outcomes.measure.total(outcomes.system.rule, *quick)
    better = np.flatnonzero(estimates > search.value + 1e-9 * abs(search.value))
    search.offer(points[better[np.argsort(-estimates[better])[:3]]])
