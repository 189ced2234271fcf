"""Is there a shock of a given size that makes some bank insolvent?"""

import numpy as np

from robustnet.analysis.model import Model
from robustnet.clearing.single import outside_losses
from robustnet.clearing.solvency import insolvent
from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.search.corners import search_corners
from robustnet.search.methods import close_gap
from robustnet.search.shortfalls import BanksAtRisk, Search, deficit_of


def has_corners(model: Model, eps: float) -> bool:
    """Can the question be settled at vertices, and so to the last digit?"""
    region = model.shocks.region(eps)
    return model.shocks.vertices(eps) is not None or region.is_box


def find_insolvency(model: Model, eps: float, deadline: Deadline) -> tuple[Array | None, bool]:
    """Such a shock or None, and whether that answer is proven."""
    # The shocks that leave all solvent form a convex set, so vertices are enough.
    if (vertices := model.shocks.vertices(eps)) is not None:
        outside = model.outcomes(vertices)[:, 1]
        return (vertices[outside.argmax()] if outside.any() else None), True
    ledger, region = model.ledger, model.shocks.region(eps)
    suspects = insolvent(ledger, ledger.worth - region.support(-model.exposure))
    if not suspects.any():
        return None, True
    if region.is_box:
        corners = search_corners(
            region,
            ledger,
            model.exposure,
            lambda deficits: outside_losses(ledger, deficits).sum(axis=1),
            lambda found: np.inf if len(found) else 0.0,
            deadline.share(0.6),
        )
        if len(corners.points) or corners.unseen <= 0:
            return (corners.points[0] if len(corners.points) else None), True

    at_risk = BanksAtRisk.screen(ledger, model.exposure, region)
    groups = [group for group in ledger.closed_groups if suspects[group].any()]
    searches = [
        Search(
            at_risk,
            deficit_of(ledger, model.exposure, banks),
            0.0,
            ceiling + ledger.tolerance[banks].sum(),
        )
        for banks, ceiling in [
            *((group, 0.0) for group in groups),
            *((np.array([bank]), ledger.owed[bank]) for bank in np.flatnonzero(suspects)),
        ]
    ]
    # Try the cheap ascent on every suspect before any proof.
    for step in (Search.seed, lambda search: close_gap(search, deadline)):
        for search in searches:
            if not search.done and not deadline.passed():
                step(search)
            if search.beats_target:
                return search.point, True
    return None, all(search.done for search in searches)
