"""Is there a shock of a given size that makes some bank insolvent?"""

from contextlib import suppress
from functools import cached_property

import numpy as np

from robustnet.clearing.eisenberg_noe.batch import outcomes
from robustnet.clearing.eisenberg_noe.single import outside_losses, shortfalls
from robustnet.clearing.eisenberg_noe.solvency import insolvent
from robustnet.clearing.ledger import ROUNDING, Ledger
from robustnet.inputs import Array
from robustnet.matrices import MOST_DENSE, is_sparse, row
from robustnet.progress import Deadline, OutOfTime, check_time, stopping_at
from robustnet.search.base import Ascent, close_gap
from robustnet.search.eisenberg_noe.cells import Cells
from robustnet.search.eisenberg_noe.corners import search_corners
from robustnet.search.eisenberg_noe.methods import SHORTFALL_METHODS
from robustnet.search.eisenberg_noe.shortfalls import (
    FEW_ASSETS,
    BanksAtRisk,
    Objective,
    ShortfallSearch,
    deficit_of,
    tangent,
)
from robustnet.shocks.adverse import AdverseShocks


def find_insolvency(
    ledger: Ledger, shocks: AdverseShocks, eps: float, deadline: Deadline
) -> tuple[Array | None, bool]:
    """Such a shock or None, and whether that answer is proven."""
    with suppress(OutOfTime), stopping_at(deadline):
        return _find(ledger, shocks, eps, deadline)
    return None, False


def _find(
    ledger: Ledger, shocks: AdverseShocks, eps: float, deadline: Deadline
) -> tuple[Array | None, bool]:
    # The shocks that leave all solvent form a convex set, so vertices are enough.
    if (vertices := shocks.vertices(eps)) is not None:
        outside = outcomes(ledger, shocks.exposure, np.ones(len(ledger)), vertices)[:, 1]
        return (row(vertices, outside.argmax()) if outside.any() else None), True
    exposure, region = shocks.exposure, shocks.region(eps)
    suspects = insolvent(ledger, ledger.worth - region.rough_support(-exposure))
    if not suspects.any():
        return None, True
    if region.is_box and not is_sparse(exposure):

        def score(deficits: Array) -> Array:
            return outside_losses(ledger, deficits).sum(axis=1)

        def floor(found: Array) -> float:
            return np.inf if len(found) else 0.0

        corners = search_corners(region, ledger, exposure, score, floor, deadline.share(0.6))
        if len(corners.points) or corners.unseen <= 0:
            return (corners.points[0] if len(corners.points) else None), True

    at_risk = BanksAtRisk(ledger, exposure, region)
    groups = [group for group in ledger.closed_groups if suspects[group].any()]
    ceilings = [(group, 0.0) for group in groups]
    ceilings += [(np.array([bank]), ledger.owed[bank]) for bank in np.flatnonzero(suspects)]
    searches = []
    for banks, ceiling in ceilings:
        check_time()
        target = ceiling + ledger.tolerance[banks].sum()
        searches.append(ShortfallSearch(at_risk, deficit_of(ledger, exposure, banks), 0.0, target))
        searches[-1].prove(searches[-1].first_bound())
    if not (searches := [each for each in searches if not each.done]):
        return None, True
    # One polytope around the region serves all suspects, and most often settles it.
    if len(searches) * (len(at_risk.ledger) + exposure.shape[1]) <= MOST_DENSE:
        together, cells = _AnyBeats(searches), Cells()
        if cells.time_share(together):
            with (
                suppress(OutOfTime),
                stopping_at(
                    until := deadline.share(0.9 if len(region.moving) <= FEW_ASSETS else 0.5)
                ),
            ):
                cells.run(together, until)
        if together.done:
            return (together.point if together.beats_target else None), True
    # Try the cheap ascent on every suspect before any proof.
    for methods in ([Ascent()], SHORTFALL_METHODS):
        for search in searches:
            if not deadline.passed():
                close_gap(search, methods, deadline)
            if search.beats_target:
                return search.point, True
    return None, all(search.done for search in searches)


class _AnyBeats(ShortfallSearch):
    """Does any of these searches beat its target? Each excess counts as a part of its own range."""

    def __init__(self, searches: list[ShortfallSearch]) -> None:
        at_risk = searches[0].at_risk
        none = Objective(np.zeros(len(at_risk.whole[0])), 0 * at_risk.region.low)
        super().__init__(at_risk, none, 0.0, 0.0)
        targets = np.array([each.target for each in searches])
        units = np.array([each.bound + each.reach for each in searches]) + 1e-300
        objectives = [each.objective for each in searches]
        self._weights = np.array([each.weights for each in objectives]) / units[:, None]
        self._tilts = np.array([each.tilt for each in objectives]) / units[:, None]
        self._offsets = ([each.offset for each in objectives] - targets) / units

    @cached_property
    def reach(self) -> float:
        return 1.0

    @cached_property
    def rounding(self) -> float:
        return ROUNDING

    def scores(self, shortfalls: Array, points: Array) -> Array:
        return self._excesses(shortfalls, points).max(axis=0)

    def weights_at(self, shortfalls: Array, points: Array) -> Array:
        return self._weights[self._excesses(shortfalls, points).argmax(axis=0)].T

    def tangent(self, point: Array) -> tuple[float, Array]:
        at_risk = self.at_risk
        shortfall = shortfalls(at_risk.ledger, at_risk.worths(point))
        top = self._excesses(shortfall[:, None], point[None]).argmax()
        leading = Objective(self._weights[top], self._tilts[top], self._offsets[top])
        return tangent(at_risk.ledger, at_risk.exposure, leading, point)

    def _excesses(self, shortfalls: Array, points: Array) -> Array:
        return self._weights @ shortfalls + self._tilts @ points.T + self._offsets[:, None]
