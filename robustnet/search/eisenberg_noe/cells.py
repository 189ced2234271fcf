"""Branch and bound over polytopes of shocks, each bounded by a convex function at its vertices.

A *cell* is a polytope with slopes θ. They give a convex function above the value, the majorant (see
`majorants.py`), so the highest of its bounds at the vertices bounds the whole cell. That can be too
high for three reasons, and `CellTree._refined` removes them in turn:

1. A vertex has only inherited its bound, from the ends of an edge. It is evaluated.
2. The highest vertex lies outside the region. A tangent of the region cuts it off.
3. The majorant is far above the value. Its θ is tuned. If it then beats the cutoff only in a
   corner, the rest is cut away. Otherwise the cell is split, so that each half has a θ of its own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats, Indices
from robustnet.progress import Deadline
from robustnet.search.base import Method
from robustnet.search.best_first import BranchAndBound
from robustnet.search.eisenberg_noe.majorants import Evaluation, Majorants
from robustnet.search.eisenberg_noe.shortfalls import FEW_ASSETS, DeficitRanges, ShortfallSearch
from robustnet.search.eisenberg_noe.tuning import Tuned, Tuner
from robustnet.search.polytopes import Halfspace, Hull
from robustnet.tolerances import ACCUMULATED_ROUNDING, TIE, TINY

# None of these numbers can make a bound invalid. First, when the method runs and when it stops.
_TIME_AT_FIRST = 0.5  # Of the time left. The methods that branch on banks get the rest.
_NUMBERS_IN_COVER = 300_000  # In the first cells. With more, it does not begin.
_NUMBERS_KEPT = 20_000_000  # In the open cells: memory, against giving up.
_MANY_UNDECIDED = 60  # With fewer banks to branch on, cuts that need a solver do not pay.
_FEW_UNDECIDED = 28  # With no more, branching on banks is the quicker.
_VERTICES_TO_NARROW = 10_000  # In the open cells, when it first sees how many banks they decide.
_PAIRS_PER_STEP = 20  # Of undecided banks. Its first turn has a step for that many, and two more.

# Then, the work on one cell.
_VERTICES_TO_TUNE = 40  # θ is fitted to the highest. More make each of its LPs slower.
_TUNINGS = 3  # How often more may join them. Without that, the bound of a large cell stalls.
_FAR_ABOVE = 0.2  # Of the gap that is left. A vertex this far above the fitted ones joins them.
_CUTS_AT_ONCE = 12  # More spare evaluations, but aim at vertices that may no longer matter.
_MOST_TO_FIT = 3000  # Vertices. Tangents add more, so a larger cell is split instead.
_MOST_TO_TRIM = 50  # Vertices. The same, for a plane at the cutoff.
_WORTH_TRIMMING = 3  # That plane must cut away this many times the depth that it leaves.


@dataclass(frozen=True)
class Cells(Method[ShortfallSearch]):
    """Go first where few cuts fit the region. Elsewhere, be the `last_resort`."""

    last_resort: bool = False

    def time_share(self, search: ShortfallSearch) -> float:
        if not _fits_in_memory(search):
            return 0.0
        if self.last_resort:
            return 1.0
        region = search.region
        if not region.is_polytope and len(region.moving) > FEW_ASSETS:
            return 0.0
        cuts_pay = region.in_closed_form or _undecided(search) > _MANY_UNDECIDED
        return _TIME_AT_FIRST if cuts_pay else 0.0

    def run(self, search: ShortfallSearch, deadline: Deadline) -> None:
        if search.cells is None:
            search.cells = CellTree(search)
        if self.last_resort:
            search.cells.refine(deadline)
        else:
            _until_banks_are_few(search, search.cells, deadline)


def _until_banks_are_few(search: ShortfallSearch, tree: CellTree, deadline: Deadline) -> None:
    """Branching on few banks is quick, and it can close at a jump. So the cells then make way."""
    steps = _undecided(search) ** 2 // _PAIRS_PER_STEP + 2
    can_narrow = (
        search.region.is_polytope
        and search.at_risk.ledger.is_dense
        and search.objective.weights.all()
    )
    vertices = _VERTICES_TO_NARROW if can_narrow else np.inf
    while True:
        tree.refine(deadline, steps, vertices)
        if search.done or deadline.passed() or tree.vertices <= vertices or tree.is_stuck:
            return
        tree.narrow_ranges()
        if _undecided(search) <= _FEW_UNDECIDED:
            return
        vertices *= 2


def _fits_in_memory(search: ShortfallSearch) -> bool:
    assets = len(search.region.moving)
    coordinates = len(search.point)
    return (
        search.region.cells_in_cover() * (assets + 1) * coordinates <= _NUMBERS_IN_COVER
        and search.at_risk.is_dense
        and Hull.fits(assets + 1, assets, coordinates)
    )


def _undecided(search: ShortfallSearch) -> int:
    return int(np.count_nonzero(search.ranges.undecided))


@dataclass(frozen=True, eq=False)
class _Cell:
    """The hull's bounds are all on the majorant for this `theta`.

    `bound` is the highest of those, or an earlier one that was lower. `start` is a column near
    the shortfalls in the cell, from which sweeps end soon.
    """

    hull: Hull
    theta: Floats
    start: Floats
    bound: float
    was_tuned: bool = False

    @property
    def can_be_refined(self) -> bool:
        points = self.hull.points
        is_point = np.ptp(points, axis=0).max() <= ACCUMULATED_ROUNDING * np.abs(points).max()
        return self.hull.can_be_cut and not (is_point and self.was_tuned)

    def with_hull(self, hull: Hull) -> _Cell:
        """A part of this cell, or all of it with new bounds at the vertices."""
        return replace(self, hull=hull, bound=min(self.bound, hull.bound))


class _Tuning(NamedTuple):
    cell: _Cell  # Under the best θ.
    last: Tuned  # The last fit, which guides the split.


class CellTree(BranchAndBound[_Cell]):
    """The first cells hold a worst point, no cut loses it, and the value in each cell is at most
    the highest bound at its vertices (docs/proofs.md#a-cell-is-bounded-at-its-vertices).
    """

    _search: ShortfallSearch

    def __init__(self, search: ShortfallSearch) -> None:
        super().__init__(search)
        self._majorants = Majorants(search)
        self._tuner = Tuner(search, self._majorants)
        self.vertices = 0  # Of all open cells.
        self._most_vertices = np.inf
        self._steps_left = np.inf
        banks = len(search.at_risk.ledger)
        for hull in _first_hulls(search):
            # With θ = 1 the majorant is the value itself, wherever all banks are solvent.
            cell = _Cell(hull, np.ones(banks), np.zeros((banks, 1)), search.bound)
            self.add(cell.with_hull(hull))

    # One step: from a cell to the cells that take its place.

    def children(self, branch: _Cell) -> list[_Cell]:
        parts = self._refined(branch)
        self.vertices -= len(branch.hull)
        self._steps_left -= 1
        return parts

    def _refined(self, cell: _Cell) -> list[_Cell]:
        """Cells that together hold this one's part of the region."""
        search = self._search
        cell = self._evaluated(cell)
        if cell.bound <= search.cutoff:
            return [cell]

        fitted = self._fitted(cell.hull)
        if fitted is not cell.hull:
            return [cell.with_hull(fitted)]

        cell, tuned = self._tuned(cell)
        if cell.bound > search.cutoff:
            self._try(tuned.peak)
        if cell.bound <= search.cutoff:
            return [cell]

        trimmed = _above_cutoff(cell.hull, search.cutoff)
        if trimmed is not cell.hull:
            self.close(search.cutoff)  # The bound of the part that is cut away.
            return [cell.with_hull(trimmed)]

        half = self._tuner.split(cell.hull.points, tuned)
        return [cell.with_hull(cell.hull.cut(side)) for side in (half, half.opposite)]

    def _evaluated(self, cell: _Cell) -> _Cell:
        """Evaluate each vertex whose inherited bound is above the cutoff."""
        hull = cell.hull
        waiting = np.flatnonzero(~hull.is_evaluated & (hull.bounds > self._search.cutoff))
        highest = -np.inf
        for found in self._majorants.in_batches(hull.points[waiting], cell.theta, cell.start):
            batch, waiting = np.split(waiting, [len(found.points)])
            hull.lower(batch, found.bounds)
            if found.scores.max() > highest:
                highest = found.scores.max()
                cell = replace(cell, start=self._start_from(found))
        return cell.with_hull(hull)

    def _fitted(self, hull: Hull) -> Hull:
        """Cut off the highest vertices, for as long as they lie outside the region."""
        region = self._search.region
        if len(hull) >= _MOST_TO_FIT:
            return hull
        for cuts in range(_CUTS_AT_ONCE):
            bounds = np.where(hull.is_evaluated, hull.bounds, -np.inf)
            if bounds.max(initial=-np.inf) <= self._search.cutoff or not hull.can_be_cut:
                break
            top = bounds.argmax()
            nearest = region.retreat(hull.points[top])
            if not nearest.normal.any():
                break
            if cuts == 0 and not region.is_polytope:
                self._try(nearest.point)
            tangent = Halfspace.around(region, nearest.normal)
            rounding = ACCUMULATED_ROUNDING * np.abs(hull.points[top]) @ np.abs(tangent.normal)
            if not hull.excess(tangent)[top] > rounding:
                break
            hull = hull.cut(tangent)
        return hull

    def _tuned(self, cell: _Cell) -> _Tuning:
        """Fit θ to the highest vertices, and again with those that it has left too high."""
        cutoff = self._search.cutoff
        vertices = np.argsort(-cell.hull.bounds, kind="stable")[:_VERTICES_TO_TUNE]
        for _ in range(_TUNINGS):
            found = self._majorants.at(cell.hull.points[vertices], cell.theta, cell.start)
            cell.hull.lower(vertices, found.bounds)
            tuned = self._tuner.tuned(found)
            if tuned.vertices is found:
                break
            other = self._under(tuned.vertices, cell, vertices)
            if other.hull.bound <= cell.hull.bound:
                cell = other
            missed = np.setdiff1d(_far_above(other.hull, tuned, cutoff), vertices)
            if not missed.size or cell.bound <= cutoff:
                break
            vertices = np.append(vertices, missed)
        return _Tuning(replace(cell.with_hull(cell.hull), was_tuned=True), tuned)

    def _under(self, found: Evaluation, cell: _Cell, vertices: Indices) -> _Cell:
        """The cell under another θ, which was `found` at these vertices.

        Bounds for different θ must not be mixed, so all other vertices are evaluated afresh.
        """
        hull = cell.hull.without_bounds()
        hull.lower(vertices, found.bounds)
        start = self._start_from(found)
        return self._evaluated(replace(cell, hull=hull, theta=found.theta, start=start))

    def _start_from(self, found: Evaluation) -> Floats:
        """The shortfalls at the highest of these points."""
        shortfalls = found.shortfalls[:, [found.scores.argmax()]]
        return np.minimum(shortfalls, self._search.at_risk.ledger.owed[:, None])

    def _try(self, point: Floats) -> None:
        """Look for a better incumbent near this point."""
        search = self._search
        before = search.value
        search.offer(search.region.retreat(point).point[None])
        if search.value > before and not search.region.is_polytope:
            search.ascend(search.point)

    # What the cells leave for the methods that branch on banks.

    def narrow_ranges(self) -> None:
        """A worst point that beats the cutoff lies in an open cell, and so within its ranges
        (docs/proofs.md#the-cells-narrow-the-ranges).
        """
        search = self._search
        by_cell = [
            self._majorants.deficit_ranges(cell.hull.points, cell.theta, cell.start)
            for cell in self.open
            if cell.bound > search.cutoff
        ]
        low = np.min([ranges.low for ranges in by_cell], axis=0)
        high = np.max([ranges.high for ranges in by_cell], axis=0)
        search.ranges = DeficitRanges(
            np.maximum(low, search.ranges.low), np.minimum(high, search.ranges.high), search.bound
        )

    # When to stop.

    def refine(self, deadline: Deadline, steps: float = np.inf, vertices: float = np.inf) -> None:
        """Take at most that many steps, and stop once the open cells have more `vertices`."""
        self._steps_left = steps
        self._most_vertices = vertices
        self.run(deadline)

    def add(self, branch: _Cell) -> bool:
        is_open = super().add(branch)
        if is_open:
            self.vertices += len(branch.hull)
        return is_open

    def should_pause(self) -> bool:
        return self._steps_left <= 0 or self.vertices > self._most_vertices or self.is_stuck

    @property
    def is_stuck(self) -> bool:
        """Has it run out of memory, or of precision?"""
        is_full = self.vertices * len(self._search.point) > _NUMBERS_KEPT
        return is_full or not self.open.top.can_be_refined


def _first_hulls(search: ShortfallSearch) -> list[Hull]:
    """Simplices that hold a worst point. For a round region, they get one tangent at once.

    It is where the largest closed group has its greatest deficit. Beyond it the group may
    collapse, and other tangents would take many cuts to keep the vertices from there.
    """
    region = search.region
    hulls = [Hull.of(simplex) for simplex in region.cover()]
    groups = search.at_risk.ledger.closed_groups
    if region.is_polytope or not groups:
        return hulls
    tangent = Halfspace.around(region, search.at_risk.group_deficit(max(groups, key=len)).tilt)
    return [hull.cut(tangent) for hull in hulls]


def _far_above(hull: Hull, tuned: Tuned, cutoff: float) -> Indices:
    """The highest vertices, of those well above all that θ was fitted to."""
    top = tuned.vertices.scores.max()
    highest = np.argsort(-hull.bounds)[: _VERTICES_TO_TUNE // 2]
    return highest[hull.bounds[highest] > top + _FAR_ABOVE * abs(top - cutoff)]


def _above_cutoff(hull: Hull, cutoff: float) -> Hull:
    """The part where a plane above all its bounds beats the cutoff, if that part is small.

    Such a plane is above the majorant, so no other point beats the cutoff
    (docs/proofs.md#a-cell-is-bounded-at-its-vertices).
    """
    if len(hull) >= _MOST_TO_TRIM or np.isinf(hull.bounds).any():
        return hull
    # Any slope will do. Least squares gives a good one.
    centred = hull.points - hull.points.mean(axis=0)
    units = np.abs(centred).max(axis=0) + TINY
    fit, *_ = np.linalg.lstsq(centred / units, hull.bounds - hull.bounds.mean(), rcond=TIE)
    slope = np.where(units > TINY, fit / units, 0.0)
    height = (hull.bounds - hull.points @ slope).max()  # The least that clears every bound.
    above = Halfspace(slope, cutoff - height).opposite
    excess = hull.excess(above)
    return hull.cut(above) if excess.max() > -_WORTH_TRIMMING * excess.min() else hull
