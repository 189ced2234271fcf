"""The size of a given shock: the least ε at which a set holds it."""

from collections.abc import Callable
from functools import partial

import cvxpy as cp
import numpy as np

from robustnet.clearing.linear import ratio
from robustnet.inputs import Array
from robustnet.shocks.geometry import Geometry, last_within
from robustnet.shocks.regions.base import Region
from robustnet.solvers.problem import ScaledProblem


def size_of(geometry: Geometry, shock: Array) -> float:
    """It is measured from the set's centre, and is infinite if no size will do."""
    if not (move := shock - geometry.centre).any():
        return 0.0
    fits = _how_often(geometry, move)
    if geometry.scales:
        return 1 / times if (times := fits(geometry.unit)) > 0 else np.inf
    # The level is just under 1, since a set may stop growing right at the shock.
    return last_within(lambda eps: fits(geometry.at(eps)), 1 - 2e-9) * (1 + 4e-9)


def _how_often(geometry: Geometry, move: Array) -> Callable[[Region], float]:
    """For a region, how many times the move fits into it."""
    if geometry.scale is not None:
        point = ratio(move, geometry.scale)
    else:
        point, _, rank, _ = np.linalg.lstsq(geometry.loadings, move)
        if rank < len(point):  # Many points make this move, so the smallest must be sought.
            return partial(_by_solver, geometry.loadings, move)
    if not _is_along(geometry.move(point), move):
        return lambda region: 0.0

    def fits(region: Region) -> float:
        edge = region.boundary(point[None])[0]
        times = float(edge @ point / (point @ point))
        return times if _is_along(edge, times * point) else 0.0

    return fits


def _by_solver(loadings: Array, move: Array, region: Region) -> float:
    point, times = cp.Variable(loadings.shape[1]), cp.Variable(nonneg=True)
    along = [loadings @ point == times * move, *region.constraints(point)]
    if not ScaledProblem(cp.Maximize(times), along).optimise():
        return 0.0
    reach = np.abs(loadings) @ (region.high - region.low)
    return float(times.value) * bool((times.value * np.abs(move) > 1e-8 * reach).any())


def _is_along(found: Array, wanted: Array) -> bool:
    return bool(np.abs(found - wanted).max() <= 1e-7 * np.abs(wanted).max())
