"""The worst shock of a given size, with a proof."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robustnet.analysis.clearing import labelled
from robustnet.analysis.insolvency import find_insolvency
from robustnet.analysis.model import Model
from robustnet.clearing.single import shadow_prices, shortfalls
from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.results import WorstCase
from robustnet.results.deferred import Deferred
from robustnet.search.corners import search_corners
from robustnet.search.methods import close_gap
from robustnet.search.shortfalls import BanksAtRisk, Objective, Search
from robustnet.shocks.regions import Region

# A loss and its bound meet when they are this close, whatever looser rtol was asked for.
EXACT = 1e-6
_TIE = 1e-9


@dataclass(frozen=True)
class WorstPoint:
    """A point of the region, its loss and a bound. `rivals` says if another vertex ties."""

    point: Array
    loss: float
    bound: float
    rivals: bool | None = None


def find_worst(
    model: Model,
    eps: float,
    rtol: float,
    deadline: Deadline,
    target: float | None = None,
    hints: Array | None = None,
) -> WorstPoint:
    """Search at one size. With a `target`, stop once it is known whether a shock beats it."""
    vertices = model.shocks.vertices(eps)
    if vertices is not None:
        found = _at_vertices(model, vertices, model.outcomes(vertices))
        if found is not None:
            return found
    region = model.shocks.region(eps)
    at_risk = BanksAtRisk.screen(model.ledger, model.exposure, region)
    search = Search(at_risk, Objective(model.weights, np.zeros(len(region.low))), rtol, target)
    for points in (vertices, hints):
        if points is not None:
            search.offer(points)
    if vertices is None and region.is_box:
        found = _at_corners(model, eps, search, deadline.share(0.9))
        if found is not None:
            return found
    close_gap(search, deadline)
    return WorstPoint(search.point, search.value, search.bound)


def find_worst_on_grid(
    model: Model, grid: Array, rtol: float, deadline: Deadline
) -> list[WorstPoint]:
    """`find_worst` at each size, clearing all vertices at all sizes in one batch."""
    found: list[WorstPoint | None] = [None] * len(grid)
    if (vertices := model.shocks.unit_vertices) is not None:
        points = grid[:, None, None] * vertices
        results = model.outcomes(points.reshape(-1, points.shape[2])).reshape(
            len(grid), len(vertices), -1
        )
        found = [_at_vertices(model, *pair) for pair in zip(points, results, strict=True)]
    left = found.count(None)
    complete = []
    for eps, known in zip(grid, found, strict=True):
        if known is None:
            known, left = find_worst(model, eps, rtol, deadline.share(1 / left)), left - 1
        complete.append(known)
    return complete


def _at_vertices(model: Model, vertices: Array, results: Array) -> WorstPoint | None:
    """Exact while the loss is convex, and at a vertex that is worst for every bank."""
    losses = results[:, 0]
    if len(vertices) > 1 and results[:, 3].any():
        return None
    best = losses.argmax()
    return WorstPoint(
        vertices[best], losses[best], losses[best], _has_rival(model, vertices, losses)
    )


def _at_corners(model: Model, eps: float, search: Search, deadline: Deadline) -> WorstPoint | None:
    at_risk = search.at_risk

    search.seed()
    seeded, ledger = search.value, at_risk.ledger

    def floor(best: Array) -> float:
        # Keep looking for a tie until there is one, to decide uniqueness.
        top = best.max(initial=seeded)
        slack = _TIE * top + model.rounding
        tied = len(best) > 1 and best[1] >= top - slack
        return float(top + model.rounding / 2 if tied else top - slack - 1e-300)

    insolvency, proven = find_insolvency(model, eps, deadline.share(0.5))
    convex = insolvency is None and proven
    corners = search_corners(
        at_risk.region,
        ledger,
        at_risk.exposure,
        lambda deficits: np.clip(deficits, 0.0, ledger.owed) @ search.objective.weights,
        floor,
        deadline if convex else deadline.share(0.1),
    )
    search.offer(corners.points)
    if convex:
        search.prove(max(corners.unseen, search.value))
        if corners.unseen == -np.inf and len(corners.points):
            return WorstPoint(
                corners.points[0],
                corners.scores[0],
                corners.scores[0],
                _has_rival(model, corners.points, corners.scores),
            )
    return None


def _has_rival(model: Model, vertices: Array, losses: Array) -> bool:
    tied = vertices[losses >= losses.max() * (1 - _TIE) - model.rounding]
    if len(tied) == 1:
        return False
    shocks = model.geometry.shock(tied)
    return bool(
        np.abs(shocks - shocks[0]).max(initial=0.0) > _TIE * np.abs(shocks).max(initial=0.0)
    )


def worst_case(
    model: Model, eps: float, found: WorstPoint, rtol: float, slack: float = 0.0
) -> WorstCase:
    """Label what was found."""
    arrays, ledger, loss = model.arrays, model.ledger, float(found.loss)
    if found.rivals is None:
        # A search may end on a jump, so its loss is taken from the very sums of `Network.clear`.
        loss = float(
            model.weights
            @ shortfalls(ledger, ledger.worth + arrays.holdings @ model.geometry.shock(found.point))
        )
    bound = max(float(found.bound), loss)
    if bound - loss <= model.rounding:
        bound = loss
    exact = bound - loss <= min(max(rtol, _TIE), EXACT) * loss + model.rounding + slack

    geometry = model.geometry
    # A set that does not scale reads the user's function, which may be edited meanwhile.
    region = None if geometry.scales else geometry.at(eps)

    def details() -> dict[str, Any]:
        shock = model.geometry.shock(found.point)
        worth = ledger.worth + arrays.holdings @ shock
        shortfall = shortfalls(ledger, worth)
        deficit = ledger.passed_on(shortfall) - worth
        clearing = labelled(arrays, shock, shortfall, deficit, loss)
        prices = shadow_prices(ledger, shortfall, deficit, model.weights)
        return {
            "shock": arrays.by_asset(shock, "shock"),
            "clearing": clearing,
            "shadow_prices": arrays.by_bank(prices, "shadow_price"),
            "unique": _is_unique(model, region or geometry.at(eps), found, prices > 0)
            if exact
            else None,
            "dual_unique": None if clearing.insolvent else _is_dual_unique(model, deficit),
        }

    pending: Any = Deferred(details)
    return WorstCase(
        float(eps),
        loss,
        bound,
        exact,
        pending,
        pending,
        pending,
        pending,
        pending,
        _weights=model.weights,
    )


def _is_unique(model: Model, region: Region, found: WorstPoint, marginal: Array) -> bool | None:
    """Is no other shock as bad? `marginal` marks the banks whose capital moves the loss."""
    movable = (region.high > region.low) & model.geometry.loadings.any(axis=0)
    if not movable.any():
        return True
    if found.rivals or not found.loss:
        return False
    if found.rivals is None:  # Only a search of the vertices sees all rivals.
        return None
    # A price that no marginal bank cares about may move freely, where the set has room for it.
    idle = movable & ~model.exposure[marginal].any(axis=0)
    if not marginal.any() or found.point[idle].any():
        return False
    if not idle.any():
        return True
    room = region.has_room(found.point)
    return None if room is None else not room


def _is_dual_unique(model: Model, deficit: Array) -> bool:
    """The paper's test. Since w > 0, it passes exactly when no bank sits on a kink.

    A bank that owes nothing has a free multiplier on its payment cap, which does not count.
    """
    ledger = model.ledger
    near = _TIE * (ledger.owed + ledger.claims)
    return not ((np.abs(deficit) < near) | (np.abs(deficit - ledger.owed) < near)).any()
