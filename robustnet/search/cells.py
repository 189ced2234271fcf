"""Branch and bound over simplices of shocks: the method for few assets.

Each cell keeps a shortfall vector at each corner, such that interpolating them overstates the
true shortfall everywhere in the cell. For any θ in [0, 1],

    clip(z, 0, p̄) ≤ max(0, θz + (1 − θ)p̄),

and the right side is convex. So applying it at the corners keeps the promise, however often it
is done, and each half of a cell starts from its parent's interpolation.
"""

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np

from robustnet.clearing.batch import shortfalls_of_many
from robustnet.clearing.linear import ratio
from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.search.base import Method
from robustnet.search.shortfalls import FEW_ASSETS, MANY_BANKS, BanksAtRisk, ShortfallSearch

_NUMBERS_AT_ONCE = 60_000  # Larger batches are faster, but split cells that may not need it.
_NUMBERS_IN_COVER, _NUMBERS_KEPT = 5_000_000, 100_000_000  # Memory, against giving up.
_SWEEPS = 4  # Tighter bounds for each cell, against more cells.
_ROUNDS_PER_TRY = 4  # Trying a point costs a clearing, and may raise the cutoff.
_FEW_BANKS = 12  # With no more undecided than this, branching on banks is faster.


@dataclass(frozen=True)
class Cells(Method[ShortfallSearch]):
    """Go first with few assets and many banks undecided. Otherwise, be the `last_resort`."""

    last_resort: bool = False

    def time_share(self, search: ShortfallSearch) -> float:
        region, banks, ranges = search.region, len(search.at_risk.ledger), search.ranges
        assets = len(region.moving)
        if region.cells_in_cover() * (assets + 1) * (banks + assets) > _NUMBERS_IN_COVER:
            return 0.0
        undecided = np.count_nonzero((ranges.low < 0) & (ranges.high > 0))
        few = _FEW_BANKS if region.in_closed_form else 5 * _FEW_BANKS
        if assets <= FEW_ASSETS and undecided > few and banks <= MANY_BANKS:
            return 0.0 if self.last_resort else 0.85
        return float(self.last_resort)

    def run(self, search: ShortfallSearch, deadline: Deadline) -> None:
        _split_cells(search, deadline)


def _split_cells(search: ShortfallSearch, deadline: Deadline) -> None:
    """Split the cell with the highest bound until the search is done or time runs out."""
    at_risk, objective = search.at_risk, search.objective
    corners = at_risk.region.cover()
    shortfalls = np.tile(at_risk.most_shortfall, (*corners.shape[:2], 1))
    parents = np.full(len(corners), search.bound)
    per_cell = shortfalls[0].size + corners[0].size + 60
    batch = max(_NUMBERS_AT_ONCE // per_cell, 4) if at_risk.region.in_closed_form else 4
    metric = _metric(at_risk, objective.weights, objective.tilt)
    open_cells: list[tuple[float, int, Array, Array]] = []
    tie_break, rounds, closed = count(), count(), -np.inf

    while True:
        shortfalls = _tighten(at_risk, corners, shortfalls, objective.weights)
        values = shortfalls @ objective.weights + corners @ objective.tilt + objective.offset
        bounds = np.minimum(values.max(axis=1), parents)
        alive = np.flatnonzero(bounds > search.cutoff)
        if alive.size:
            within, points = at_risk.region.bound_on_cells(corners[alive], values[alive])
            bounds[alive] = np.minimum(bounds[alive], within)
            before = search.value
            if next(rounds) % _ROUNDS_PER_TRY == 0 or len(alive) < 8:
                search.offer(points[[within.argmax()]])
            if search.value > before:
                search.ascend(search.point)
        closed = max(closed, bounds[bounds <= search.cutoff].max(initial=-np.inf))
        for cell in np.flatnonzero(bounds > search.cutoff):
            entry = (-bounds[cell], -next(tie_break), corners[cell].copy(), shortfalls[cell].copy())
            heapq.heappush(open_cells, entry)
        search.prove(max(closed, -open_cells[0][0] if open_cells else -np.inf))
        if search.done or deadline.passed() or len(open_cells) * per_cell > _NUMBERS_KEPT:
            return
        taken = [heapq.heappop(open_cells) for _ in range(min(batch, len(open_cells)))]
        negated, _, taken_corners, taken_shortfalls = map(np.array, zip(*taken, strict=True))
        halves = _bisect(taken_corners, taken_shortfalls, metric)
        if halves is None:
            return
        (corners, shortfalls), parents = halves, np.tile(-negated, 2)


def _metric(at_risk: BanksAtRisk, weights: Array, tilt: Array) -> Array:
    """Edges are measured by how much they move the banks, so units of price do not matter."""
    effects = np.vstack([at_risk.exposure * (weights + weights.mean())[:, None], tilt])
    metric = effects.T @ effects
    # A direction that moves no bank must still be split, or the region's edge stays blurred.
    width = at_risk.region.high - at_risk.region.low
    inverse = ratio(1.0, width**2)
    return metric + np.diag(inverse) * 0.01 * np.mean(np.diag(metric) * width**2)


def _tighten(at_risk: BanksAtRisk, corners: Array, shortfalls: Array, weights: Array) -> Array:
    ledger = at_risk.ledger
    worths = at_risk.worths(corners)
    if ledger.closed_groups:
        # From above, a closed group drains slowly. Each bank's worst corner is a short cut.
        ceiling = shortfalls_of_many(ledger, worths.min(axis=1))[:, None, :]
        shortfalls = np.where(ceiling <= shortfalls.min(axis=1, keepdims=True), ceiling, shortfalls)
    shortfalls, means = np.asfortranarray(shortfalls), np.asfortranarray(worths + ledger.owed)
    may_saturate = (at_risk.highest > ledger.owed).any()
    for sweep in range(_SWEEPS):
        flat = ledger.passed_on(shortfalls.reshape(-1, len(ledger), order="F"))
        excess = flat.reshape(shortfalls.shape, order="F")
        excess -= means
        if may_saturate:
            if sweep % 2 == 0:
                theta = _theta(excess / ledger.owed, np.einsum("cvk,k->cv", shortfalls, weights))
            excess *= theta
        excess += ledger.owed
        shortfalls = np.maximum(excess, 0.0, out=excess)
    return shortfalls


def _theta(excess: Array, values: Array) -> Array:
    """Near 1 for a bank that is solvent at the corners that set the bound, near 0 if not."""
    spread = np.ptp(values, axis=1, keepdims=True) + 1e-300
    emphasis = np.exp(3 * (values - values.max(axis=1, keepdims=True)) / spread)
    above = np.einsum("cvk,cv->ck", np.maximum(excess, 0.0), emphasis) ** 2
    below = np.einsum("cvk,cv->ck", np.minimum(excess, 0.0), emphasis) ** 2 + 1e-200
    return (below / (below + above))[:, None, :]


def _bisect(corners: Array, shortfalls: Array, metric: Array) -> tuple[Array, Array] | None:
    """Halve each cell across its longest edge. None once a cell is down to rounding."""
    edges = corners[:, :, None] - corners[:, None, :]
    lengths = np.einsum("cijd,cijd->cij", edges @ metric, edges).reshape(len(corners), -1)
    extent = np.einsum("cvd,cvd->cv", corners @ metric, corners).max(axis=1)
    if (lengths.max(axis=1) <= 1e-24 * extent).any():
        return None
    first, second = np.divmod(lengths.argmax(axis=1), corners.shape[1])
    cells = np.arange(len(corners))

    def halves(whole: Array) -> Array:
        both = np.concatenate([whole, whole])
        middle = (whole[cells, first] + whole[cells, second]) / 2
        both[cells, first] = both[cells + len(cells), second] = middle
        return both

    return halves(corners), halves(shortfalls)
