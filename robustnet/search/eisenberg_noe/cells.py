"""Branch and bound over polytopes of shocks, each bounded by a convex function at its vertices.

What that leaves of the gap is cut away: by the region's tangents where the peak lies outside it,
by a plane at the cutoff, and last by splitting the cell along one price.
"""

import heapq
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.search.base import Method
from robustnet.search.eisenberg_noe.majorants import Majorants, Peaks
from robustnet.search.eisenberg_noe.shortfalls import FEW_ASSETS, DeficitRanges, ShortfallSearch
from robustnet.search.polytopes import Hull

_NUMBERS_IN_COVER, _NUMBERS_KEPT = 300_000, 20_000_000  # Memory, against giving up.
_LEADERS, _TUNINGS = 40, 3  # The vertices that θ is fitted to, and how often more may join them.
_MANY_UNDECIDED = 60  # With fewer banks to branch on, cuts that need a solver do not pay.
# Once its cells have this many vertices, see if they leave few enough banks to branch on.
_VERTICES_TO_NARROW, _FEW_UNDECIDED = 10_000, 28
_CUTS_AT_ONCE = 12  # More spare clearings, but aim at vertices that may no longer matter.
_MOST_TO_SHAVE, _MOST_TO_FIT = 50, 3000  # Vertices. Cuts add more, so a larger cell is split.


@dataclass(frozen=True)
class Cells(Method[ShortfallSearch]):
    """Go first where few cuts fit the region. Elsewhere, be the `last_resort`."""

    last_resort: bool = False

    def time_share(self, search: ShortfallSearch) -> float:
        region, assets = search.region, len(search.region.moving)
        if (
            region.cells_in_cover() * (assets + 1) * len(region.low) > _NUMBERS_IN_COVER
            or not search.at_risk.is_dense
        ):
            return 0.0
        if not Hull.fits(assets + 1, assets, len(region.low)):
            return 0.0
        if self.last_resort:
            return 1.0
        is_suited = assets <= FEW_ASSETS or region.is_polytope
        return 0.5 * (is_suited and (region.in_closed_form or _undecided(search) > _MANY_UNDECIDED))

    def run(self, search: ShortfallSearch, deadline: Deadline) -> None:
        if "cells" not in search.kept:
            search.kept["cells"] = _Tree(search)
        tree = search.kept["cells"]
        if self.last_resort:
            tree.run(deadline)
            return
        # Branching on few banks is quick, and it can close at a jump. So it takes over sooner.
        patience, vertices = _undecided(search) ** 2 // 20 + 2, _VERTICES_TO_NARROW
        can_narrow = (
            search.region.is_polytope
            and search.at_risk.ledger.is_dense
            and search.objective.weights.all()
        )
        while tree.run(deadline, patience, vertices if can_narrow else np.inf):
            tree.narrow_ranges()
            if _undecided(search) <= _FEW_UNDECIDED:
                return
            vertices *= 2


def _undecided(search: ShortfallSearch) -> int:
    return int(np.count_nonzero((search.ranges.low < 0) & (search.ranges.high > 0)))


@dataclass(frozen=True, eq=False)
class _Cell:
    """The hull's bounds are for this θ. `start` is a column near the shortfalls in it."""

    hull: Hull
    theta: Array
    start: Array
    bound: float
    was_tuned: bool = False

    @property
    def can_be_refined(self) -> bool:
        points = self.hull.points
        is_point = np.ptp(points, axis=0).max() <= 1e-13 * np.abs(points).max()
        return self.hull.can_be_cut and not (is_point and self.was_tuned)

    def within(self, hull: Hull) -> "_Cell":
        return replace(self, hull=hull, bound=min(self.bound, hull.bounds.max(initial=-np.inf)))


class _Tree:
    """The open cells, the highest bound first. It can be broken off, and run again."""

    def __init__(self, search: ShortfallSearch) -> None:
        self._search, self._majorants, self._ties = search, Majorants(search), count()
        self._open: list[tuple[float, int, _Cell]] = []
        self._closed, self._vertices, banks = -np.inf, 0, len(search.at_risk.ledger)
        # Beyond this tangent the largest closed group may collapse, which no sweep can bound.
        region, groups = search.region, search.at_risk.ledger.closed_groups
        is_needed = groups and not region.is_polytope
        leak = search.at_risk.leak(max(groups, key=len)).tilt if is_needed else None
        for simplex in region.cover():
            hull = Hull.of(simplex)
            if leak is not None:
                hull = hull.cut(hull.points @ leak - region.support(leak[None])[0])
            self._add(_Cell(hull, np.ones(banks), np.zeros((banks, 1)), search.bound).within(hull))

    def run(self, deadline: Deadline, cells: float = np.inf, vertices: float = np.inf) -> bool:
        """Refine that many `cells` at most. True if it stops for having that many `vertices`."""
        search = self._search
        while cells and self._open and not search.done and not deadline.passed():
            cell, cells = self._open[0][2], cells - 1
            if self._vertices * len(search.point) > _NUMBERS_KEPT or not cell.can_be_refined:
                break
            if self._vertices > vertices:
                return True
            parts = self._refined(cell)
            self._vertices -= len(heapq.heappop(self._open)[2].hull)
            for part in parts:
                self._add(part)
            search.prove(max(self._closed, self._open[0][2].bound if self._open else -np.inf))
        return False

    def narrow_ranges(self) -> None:
        """A shock that beats the cutoff lies in an open cell, and near its bound there."""
        search, old = self._search, self._search.ranges
        low, high = np.full(len(old.low), np.inf), np.full(len(old.low), -np.inf)
        for *_, cell in self._open:
            if cell.bound > search.cutoff:
                least, most = self._majorants.deficit_ranges(
                    cell.hull.points, cell.theta, cell.start
                )
                low, high = np.minimum(low, least), np.maximum(high, most)
        search.ranges = DeficitRanges(
            np.maximum(low, old.low), np.minimum(high, old.high), search.bound
        )

    def _add(self, cell: _Cell) -> None:
        if cell.bound > self._search.cutoff:
            heapq.heappush(self._open, (-cell.bound, -next(self._ties), cell))
            self._vertices += len(cell.hull)
        else:
            self._closed = max(self._closed, cell.bound)

    def _refined(self, cell: _Cell) -> list[_Cell]:
        """Cells that together hold this one's part of the region."""
        search, known = self._search, None
        if len(cell.hull) <= _LEADERS:
            known = self._majorants.at(cell.hull.points, cell.theta, cell.start)
            cell.hull.lower(np.arange(len(cell.hull)), known.bounds)
            cell = self._near(known, cell)
        cell = self._evaluated(cell)
        if cell.bound <= search.cutoff:
            return [cell]
        if len(cell.hull) < _MOST_TO_FIT and (hull := self._fitted(cell)) is not cell.hull:
            return [cell.within(hull)]
        cell, leaders, mix = self._tuned(cell, known)
        if cell.bound > search.cutoff:
            self._try(mix @ leaders.points)
        if cell.bound <= search.cutoff:
            return [cell]
        if (hull := _shaved(cell.hull, search.cutoff)) is not cell.hull:
            return [cell.within(hull), replace(cell, bound=search.cutoff)]
        beyond = self._split(cell.hull, leaders, mix)
        return [cell.within(cell.hull.cut(side * beyond)) for side in (1, -1)]

    def _evaluated(self, cell: _Cell) -> _Cell:
        """With a fresh bound at each vertex where a chord's is not enough."""
        hull, top = cell.hull, -np.inf
        stale = np.flatnonzero(~hull.is_fresh & (hull.bounds > self._search.cutoff))
        for peaks in self._majorants.in_parts(hull.points[stale], cell.theta, cell.start):
            rows, stale = np.split(stale, [len(peaks.points)])
            hull.lower(rows, peaks.bounds)
            if peaks.values.max() > top:
                top, cell = peaks.values.max(), self._near(peaks, cell)
        return cell.within(hull)

    def _near(self, peaks: Peaks, cell: _Cell) -> _Cell:
        """The cell with their θ, to be swept from the highest of them."""
        start = np.minimum(
            peaks.shortfalls[:, peaks.values.argmax()], self._search.at_risk.ledger.owed
        )
        return replace(cell, theta=peaks.theta, start=start[:, None])

    def _fitted(self, cell: _Cell) -> Hull:
        """Cut off the highest vertices, if lying outside the region is what makes them so high."""
        search, hull, region = self._search, cell.hull, self._search.region
        for cuts in range(_CUTS_AT_ONCE):
            bounds = np.where(hull.is_fresh, hull.bounds, -np.inf)
            if (
                not len(hull)
                or not hull.can_be_cut
                or bounds[top := bounds.argmax()] <= search.cutoff
            ):
                break
            inside, normal = region.retreat(hull.points[top])
            if not normal.any():
                break
            if not cuts and not region.is_polytope:
                self._try(inside)
                within = self._majorants.at(inside[None], cell.theta, cell.start).bounds[0]
                if within > (search.cutoff + bounds[top]) / 2 or within == np.inf:
                    break
            beyond = hull.points @ normal - region.support(normal[None])[0]
            if not beyond[top] > 1e-12 * np.abs(hull.points[top]) @ np.abs(normal):
                break
            hull = hull.cut(beyond)
        return hull

    def _tuned(self, cell: _Cell, known: Peaks | None) -> tuple[_Cell, Peaks, Array]:
        """With a better θ if there is one, the vertices that lead, and their mix at the peak."""
        cutoff, points = self._search.cutoff, cell.hull.points
        rows = np.argsort(-cell.hull.bounds, kind="stable")[:_LEADERS]
        rows = rows if known is None else np.arange(len(points))
        for _ in range(_TUNINGS):
            first = known or self._majorants.at(points[rows], cell.theta, cell.start)
            cell.hull.lower(rows, first.bounds)
            leaders, mix = self._majorants.lowered(first)
            if leaders is first:
                break
            hull = cell.hull.without_bounds()
            hull.lower(rows, leaders.bounds)
            tuned = self._evaluated(self._near(leaders, replace(cell, hull=hull)))
            cell = tuned if hull.bounds.max() <= cell.hull.bounds.max() else cell
            top, missed = leaders.values.max(), np.argsort(-hull.bounds)[: _LEADERS // 2]
            missed = np.setdiff1d(missed[hull.bounds[missed] > top + 0.2 * abs(top - cutoff)], rows)
            if not missed.size or cell.bound <= cutoff:
                break
            rows = np.append(rows, missed)
        return replace(cell, was_tuned=True).within(cell.hull), leaders, mix

    def _try(self, point: Array) -> None:
        search, before = self._search, self._search.value
        search.offer(search.region.retreat(point)[0][None])
        if search.value > before and not search.region.is_polytope:
            search.ascend(search.point)

    def _split(self, hull: Hull, leaders: Peaks, mix: Array) -> Array:
        """At each vertex, the price that blurs overstated banks most, less a level."""
        region, stakes = self._search.region, self._majorants.overstated(leaders) @ mix
        low, high = hull.points.min(axis=0), hull.points.max(axis=0)
        width = high - low
        spread = np.sqrt(mix @ (leaders.points - mix @ leaders.points) ** 2)
        blur = np.abs(self._search.at_risk.exposure) * (0.3 * width + spread)
        blame = (stakes / (blur.sum(axis=1) + 1e-300)) @ blur
        # No cell may grow needle-thin.
        plain = width / (region.high - region.low + 1e-300)
        plain /= plain.max() or 1.0
        price = (blame / (blame.max() or 1.0) * (plain > 1e-3) + 0.01 * plain).argmax()
        prices, best = hull.points[:, price], self._search.point
        # A cut through the best point so far lets each side's θ slope away from it.
        part = (best[price] - low[price]) / (width[price] or 1.0)
        is_near = np.maximum(low - best, best - high).max() <= 0.1 * width.max()
        part = part if is_near and 0.1 < part < 0.9 else 0.5 + 1e-3 * hull.keys.random()
        return prices - low[price] - width[price] * part


def _shaved(hull: Hull, cutoff: float) -> Hull:
    """The part where a plane above all its bounds beats the cutoff, if that part is small."""
    if len(hull) >= _MOST_TO_SHAVE or np.isinf(hull.bounds).any():
        return hull
    centred = hull.points - hull.points.mean(axis=0)
    terms = np.column_stack([centred / (np.abs(centred).max(axis=0) + 1e-300), np.ones(len(hull))])
    plane = terms @ np.linalg.lstsq(terms, hull.bounds, rcond=1e-9)[0]
    below = cutoff - plane - (hull.bounds - plane).max()
    return hull.cut(below) if below.max() > -3 * below.min() else hull
