"""The greatest ε at which a convex program stays feasible for every shock."""

from functools import partial

import numpy as np

from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.search.base import close_gap
from robustnet.search.convex.signs import ConvexSearch
from robustnet.search.eisenberg_noe.insolvency_margin import PROOF_GAP
from robustnet.search.eisenberg_noe.methods import CONVEX_METHODS
from robustnet.shocks.adverse import AdverseShocks
from robustnet.shocks.geometry import outward
from robustnet.solvers.parametric.gauge import Gauge


def search_gauge(
    gauge: Gauge,
    shocks: AdverseShocks,
    eps: float,
    deadline: Deadline,
    suspects: Array | None = None,
) -> ConvexSearch:
    """By what factor must the set at `eps` shrink to be feasible throughout?"""
    vertices = shocks.vertices(eps) if suspects is None else suspects
    search = ConvexSearch(gauge, shocks.region(eps), PROOF_GAP, None, vertices, 0.0)
    close_gap(search, CONVEX_METHODS, deadline)
    return search


def feasible_margin(
    gauge: Gauge, shocks: AdverseShocks, suspects: Array | None, deadline: Deadline
) -> tuple[float, float, Array | None]:
    """The margin lies between the first two. At the second, the worst point for the gain fails.

    `suspects` are vertices at ε = 1 of which one is known to fail first.
    """
    geometry = shocks.geometry
    search = search_gauge(
        gauge, shocks, 1.0, deadline.share(1.0 if geometry.scales else 0.2), suspects
    )
    if geometry.scales:
        with np.errstate(divide="ignore"):
            safe, upper = 1 / np.maximum([search.bound, search.value], 0.0)
        gain = search.at(search.point).gradient if upper < np.inf else None
        return float(upper if search.done else safe), float(upper), gain
    safe, upper, gain = 1.0 * (search.bound <= 1), np.inf, None
    for eps, _ in outward(partial(geometry.support, -shocks.exposure), 1 / (search.value or 1.0)):
        search = search_gauge(gauge, shocks, eps, deadline.share(0.3))
        if search.value > 1 + PROOF_GAP:
            break
        safe = max(safe, eps * (search.bound <= 1))
    # Each infeasible point gives a limit that holds for all shocks, and so a smaller ε to try.
    while True:
        if search.value <= 1 + PROOF_GAP:
            return upper if search.bound <= 1 + 2 * PROOF_GAP else min(safe, upper), upper, gain
        normal = search.at(search.point).gradient
        room = np.array([1.0 * (search.value < np.inf)])
        if not (eps := float(geometry.reach(normal[None], room)[0])) < upper:
            break
        upper, gain = eps, normal
        if deadline.passed():
            break
        search = search_gauge(gauge, shocks, eps, deadline.share(0.5))
    return min(safe, upper), upper, gain
