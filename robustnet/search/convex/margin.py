"""The greatest ε at which a convex program stays feasible for every shock."""

from functools import partial
from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats
from robustnet.progress import Deadline
from robustnet.search.base import close_gap
from robustnet.search.convex.base import ConvexSearch
from robustnet.search.convex.methods import CONVEX_METHODS
from robustnet.shocks.adverse import AdverseShocks
from robustnet.shocks.rising import outward
from robustnet.solvers.parametric.gauge import Gauge
from robustnet.thresholds import PROOF_GAP

# Parts of the time left, for one search in a set that does not scale. The later the step, the
# fewer searches are still to come.
_TIME_AT_SIZE_ONE = 0.2
_TIME_GOING_OUT = 0.3
_TIME_COMING_BACK = 0.5


class FeasibleMargin(NamedTuple):
    """The margin lies from `safe` to `upper`, past which the worst point for `gain` fails."""

    safe: float
    upper: float
    gain: Floats | None


def search_gauge(
    gauge: Gauge,
    shocks: AdverseShocks,
    eps: float,
    deadline: Deadline,
    suspects: Floats | None = None,
) -> ConvexSearch:
    """By what factor must the set at `eps` shrink to be feasible throughout?"""
    vertices = shocks.vertices(eps) if suspects is None else suspects
    search = ConvexSearch(gauge, shocks.region(eps), PROOF_GAP, None, vertices, 0.0)
    close_gap(search, CONVEX_METHODS, deadline)
    return search


def feasible_margin(
    gauge: Gauge, shocks: AdverseShocks, suspects: Floats | None, deadline: Deadline
) -> FeasibleMargin:
    """A size is safe just when the gauge is at most 1 on its region
    (docs/proofs.md#the-gauge-gives-the-margin-of-a-convex-program).

    `suspects` are vertices at ε = 1 of which one is known to fail first, if the set scales.
    """
    if not shocks.geometry.scales:
        return _in_growing_set(gauge, shocks, deadline)
    search = search_gauge(gauge, shocks, 1.0, deadline, suspects)
    upper = _inverse(search.value)
    safe = upper if search.done else _inverse(search.bound)
    gain = search.at(search.point).gradient if upper < np.inf else None
    return FeasibleMargin(safe, upper, gain)


def _in_growing_set(gauge: Gauge, shocks: AdverseShocks, deadline: Deadline) -> FeasibleMargin:
    """Go out until some point is infeasible, and come back by the limits that such points give."""
    geometry = shocks.geometry
    search = search_gauge(gauge, shocks, 1.0, deadline.share(_TIME_AT_SIZE_ONE))
    safe = 1.0 if search.bound <= 1 else 0.0
    natural = 1 / search.value if 0 < search.value < np.inf else 1.0
    for size in outward(partial(geometry.support, -shocks.exposure), natural):
        search = search_gauge(gauge, shocks, size.eps, deadline.share(_TIME_GOING_OUT))
        if search.value > 1 + PROOF_GAP:
            break
        if search.bound <= 1:
            safe = max(safe, size.eps)

    upper = np.inf
    gain = None
    while search.value > 1 + PROOF_GAP:
        # Every feasible point f has normal @ f ≤ room.
        normal = search.at(search.point).gradient
        room = 1.0 if search.value < np.inf else 0.0
        reach = float(geometry.reach(normal[None], np.array([room]))[0])
        if not reach < upper:
            break
        upper = reach
        gain = normal
        if deadline.passed():
            break
        search = search_gauge(gauge, shocks, upper, deadline.share(_TIME_COMING_BACK))
    # One gap for the value, and one from there to its bound.
    is_closed = search.value <= 1 + PROOF_GAP and search.bound <= 1 + 2 * PROOF_GAP
    return FeasibleMargin(upper if is_closed else min(safe, upper), upper, gain)


def _inverse(factor: float) -> float:
    return 1 / float(factor) if factor > 0 else np.inf
