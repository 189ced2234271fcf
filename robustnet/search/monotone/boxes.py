"""Branch and bound over boxes of points, for any model that is monotone in each bank's position.

Boxes are bounded in batches, since one clearing of many columns costs little more than one of a
single column. That is why the loop is not `best_first.BranchAndBound`, which takes one at a time.
"""

from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats, Indices, Mask
from robustnet.progress import Deadline
from robustnet.search.base import Method
from robustnet.search.best_first import BestFirst
from robustnet.search.monotone.branching import axes_to_split, points_to_try, unexplained_per_hit
from robustnet.search.monotone.jumps import steepened, with_jumps_priced
from robustnet.search.monotone.losses import NUMBERS_AT_ONCE, MonotoneSearch
from robustnet.search.monotone.narrowing import floor_on_hits, shaved
from robustnet.search.monotone.planes import Extremes, Plane, plane_above_loss, raised
from robustnet.shocks.regions.base import Box
from robustnet.tolerances import ROUNDING

_LARGEST_BATCH = 256  # Boxes that are split at once,
_BATCH_WITH_SOLVER = 4  # and where each point that is tried takes a solve.
_ONE_TRIED_IN = 8  # Points are tried in the best of each so many boxes,
_LEAST_TRIED = 2  # and in at least these.
_MOST_BYTES = 800e6  # The search gives up once its open boxes take this much memory.
_BYTES_PER_BOX = 250  # What Python needs to queue a box, beside its numbers.


class _Batch(NamedTuple):
    """A box in each row, with the `axis` to split it at.

    No point of it loses more than `bound`. None that beats the cutoff loses more than
    `level` + `slope` @ f.
    """

    low: Floats
    high: Floats
    slope: Floats
    level: Floats
    bound: Floats
    axis: Indices

    @property
    def boxes(self) -> Box:
        return Box(self.low, self.high)

    @property
    def plane(self) -> Plane:
        return Plane(self.level, self.slope)

    def rows(self, chosen: Indices | Mask) -> "_Batch":
        return _Batch._make(field[chosen] for field in self)

    def halves(self) -> "_Batch":
        """Both halves of each box, which inherit its bounds. A side that holds 0 is split there."""
        lower = np.arange(len(self.low))
        upper = lower + len(lower)
        low = self.low[lower, self.axis]
        high = self.high[lower, self.axis]
        middle = np.where((low < 0) & (high > 0), 0.0, (low + high) / 2)
        both = self.rows(np.tile(lower, 2))
        both.high[lower, self.axis] = middle
        both.low[upper, self.axis] = middle
        return both


class _Queue:
    """The open boxes, by their bounds. To save memory, each is one row: its fields side by side."""

    def __init__(self) -> None:
        self._rows: BestFirst[Floats] = BestFirst()

    @property
    def bound(self) -> float:
        """The highest."""
        return float(self._rows.top[-2]) if self._rows else -np.inf

    @property
    def is_full(self) -> bool:
        each = _BYTES_PER_BOX + self._rows.top.nbytes if self._rows else 0
        return len(self._rows) * each > _MOST_BYTES

    def add(self, batch: _Batch) -> None:
        for bound, row in zip(batch.bound.tolist(), np.column_stack(batch), strict=True):
            self._rows.push(bound, row.copy())

    def take(self, most: int, cutoff: float) -> _Batch:
        """The boxes with the highest bounds above the cutoff, the highest last.

        Among equals the newest go first, which digs down to a point that attains their bound.
        """
        rows: list[Floats] = []
        while len(rows) < most and self.bound > cutoff:
            rows.append(self._rows.pop())
        table = np.array(rows[::-1])
        low, high, slope = np.split(table[:, :-3], 3, axis=1)
        level, bound, axis = table[:, -3:].T
        return _Batch(low, high, slope, level, bound, axis.astype(int))


class Boxes(Method[MonotoneSearch]):
    """Split the boxes with the highest bounds, a batch at a time.

    No point loses more than the highest bound of an open box or a closed one, where the parts that
    were cut off count as closed at the cutoff (docs/proofs.md#the-queue-of-boxes).
    """

    def time_share(self, search: MonotoneSearch) -> float:
        return 1.0

    def run(self, search: MonotoneSearch, deadline: Deadline) -> None:
        region = search.region
        rounding = ROUNDING * (region.high - region.low)
        queue = _Queue()
        highest_closed = -np.inf
        batch = _whole_region(search)
        while True:
            batch = _bounded(search, batch)
            if batch.slope.any():  # Slabs may have been shaved off.
                highest_closed = max(highest_closed, search.cutoff)
            is_point = (batch.high - batch.low <= rounding).all(axis=1)
            is_open = (batch.bound > search.cutoff) & ~is_point
            highest_closed = max(highest_closed, batch.bound[~is_open].max(initial=-np.inf))
            queue.add(batch.rows(is_open))
            search.prove(max(highest_closed, queue.bound))
            if search.done or queue.bound <= search.cutoff or queue.is_full or deadline.passed():
                return
            batch = queue.take(_batch_size(search), search.cutoff).halves()


def _whole_region(search: MonotoneSearch) -> _Batch:
    region = search.region
    return _Batch(
        low=np.array([region.low]),
        high=np.array([region.high]),
        slope=np.zeros((1, len(region.low))),
        level=np.array([search.bound]),
        bound=np.array([search.bound]),
        axis=np.zeros(1, dtype=int),
    )


def _batch_size(search: MonotoneSearch) -> int:
    rows, coordinates = search.gains.shape
    numbers_per_box = 2 * rows + rows * coordinates // 8  # For its two ends, and for its hits.
    most = _LARGEST_BATCH if search.region.in_closed_form else _BATCH_WITH_SOLVER
    return min(max(NUMBERS_AT_ONCE // numbers_per_box, 1), most)


def _bounded(search: MonotoneSearch, batch: _Batch) -> _Batch:
    """The boxes that meet the region, each bounded by L⁺ and, if that is not enough, by a plane."""
    trimmed = search.region.trimmed(batch.low, batch.high)
    meets_region = np.flatnonzero((trimmed.high >= trimmed.low).all(axis=1))
    batch = batch._replace(low=trimmed.low, high=trimmed.high).rows(meets_region)
    if not meets_region.size:
        return batch
    ends = _extremes(search, batch)
    batch = batch._replace(bound=np.minimum(batch.bound, search.outcomes.loss_of(ends.bad)))
    still_open = np.flatnonzero(batch.bound > search.cutoff)
    if still_open.size:
        tighter = _with_planes(search, batch.rows(still_open), ends.columns(still_open))
        for field, part in zip(batch, tighter, strict=True):
            field[still_open] = part
    return batch


def _extremes(search: MonotoneSearch, batch: _Batch) -> Extremes:
    gains = search.gains
    worst = search.region.support_in_boxes(gains[None], batch.low, batch.high).T
    least = np.minimum(floor_on_hits(gains, batch.boxes, batch.plane, search.cutoff), worst)
    centre = search.centre
    return Extremes.between(search.outcomes.system, centre, gains, centre + least, centre + worst)


def _with_planes(search: MonotoneSearch, batch: _Batch, ends: Extremes) -> _Batch:
    """Give each box a plane and its bound, try its best points, shave it, and choose its axis."""
    region = search.region
    measure = search.outcomes.measure
    ends = raised(ends, measure, search.cutoff)
    dual = steepened(ends, plane_above_loss(ends, measure))
    plane = _finite(with_jumps_priced(ends, dual, region, batch.boxes), dual.top)
    peak = plane.level + region.support_in_boxes(plane.slope[:, None], *batch.boxes)[:, 0]
    # The plane says nothing of the points that do not beat the cutoff.
    bound = np.minimum(batch.bound, np.maximum(peak, search.cutoff))

    unexplained = unexplained_per_hit(ends, dual, measure)
    order = np.argsort(-np.minimum(batch.bound, peak), kind="stable")
    best = order[: max(len(order) // _ONE_TRIED_IN, _LEAST_TRIED)]
    beyond_slope = unexplained[:, best].T @ search.gains[: len(unexplained)]
    search.offer(points_to_try(region, batch.rows(best).boxes, plane.slope[best], beyond_slope))

    boxes = shaved(region, batch.boxes, plane, search.cutoff)
    axis = axes_to_split(region, boxes, search.gains, unexplained)
    return _Batch(boxes.low, boxes.high, plane.slope, plane.level, bound, axis)


def _finite(plane: Plane, top: Floats) -> Plane:
    """Marginal losses may grow without limit. Where they overflow, the flat plane at L⁺ serves."""
    is_finite = np.isfinite(plane.level) & np.isfinite(plane.slope).all(axis=1)
    level = np.where(is_finite, plane.level, top)
    return Plane(level, np.where(is_finite[:, None], plane.slope, 0.0))
