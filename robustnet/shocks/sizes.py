"""The size of a given shock: the least ε at which a set holds it."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from robustnet.array_types import Floats
from robustnet.clearing.linear import ratio
from robustnet.shocks.geometry import Geometry
from robustnet.shocks.regions.base import Region
from robustnet.shocks.regions.gauges import GaugeRegion
from robustnet.shocks.rising import last_within
from robustnet.solvers.problem import ScaledProblem
from robustnet.tolerances import SOLVER_ACCURACY, TIE

# A set may stop growing right at the shock. So the size is sought at which all but this part of
# the shock fits, which is clear of the `TIE` that `last_within` allows.
_SHORT_OF_THE_SHOCK = 2 * TIE
# What a solver leaves of a move that does not fit at all, as a part of each price's range.
_NO_MOVE = 1e-8


def size_of(geometry: Geometry, shock: Floats) -> float:
    """The least ε at which its move from the centre fits once. Infinite if no size will do.

    (docs/proofs.md#the-size-of-a-shock)
    """
    move = shock - geometry.centre
    if not move.any():
        return 0.0
    times_in = _times_that_fit(geometry, move)
    if geometry.scales:
        times = times_in(geometry.unit)
        return 1 / times if times > 0 else np.inf
    nearly = last_within(lambda eps: times_in(geometry.at(eps)), 1 - _SHORT_OF_THE_SHOCK)
    return nearly * (1 + 2 * _SHORT_OF_THE_SHOCK)


def _times_that_fit(geometry: Geometry, move: Floats) -> Callable[[Region], float]:
    """For a region, the greatest t at which one of its points makes t times the move."""
    if geometry.scale is None:
        point, _, rank, _ = np.linalg.lstsq(geometry.loadings, move)
        is_unique = rank == len(point)
    else:
        point = ratio(move, geometry.scale)
        is_unique = geometry.scale.all()

    def times_in(region: Region) -> float:
        # In a solid region, a coordinate that moves no price is best left at 0.
        is_best = is_unique or (geometry.scale is not None and isinstance(region, GaugeRegion))
        if not is_best:
            return _by_solver(geometry.loadings, move, region)
        return _along_ray(point, region) if _agree(geometry.move(point), move) else 0.0

    return times_in


def _along_ray(point: Floats, region: Region) -> float:
    edge = region.boundary(point[None])[0]
    times = float(edge @ point / (point @ point))
    # The edge lies in another direction if the region forbids some of the move.
    return times if _agree(edge, times * point) else 0.0


def _by_solver(loadings: Floats, move: Floats, region: Region) -> float:
    point = cp.Variable(loadings.shape[1])
    times = cp.Variable(nonneg=True)
    along = [loadings @ point == times * move, *region.constraints(point)]
    if not ScaledProblem(cp.Maximize(times), along).optimise():
        return 0.0
    ranges = np.abs(loadings) @ (region.high - region.low)
    does_move = (times.value * np.abs(move) > _NO_MOVE * ranges).any()
    return float(times.value) if does_move else 0.0


def _agree(found: Floats, wanted: Floats) -> bool:
    return bool(np.abs(found - wanted).max() <= SOLVER_ACCURACY * np.abs(wanted).max())
