"""The worst shock of a given size, with a proof."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np

from robustnet.analysis.clearing import labelled
from robustnet.clearing.attribution import LossParts
from robustnet.clearing.monotone.outcomes import Solution
from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.matrices import Matrix, row, stacked
from robustnet.models.base import Sensitivity, StressedNetwork
from robustnet.models.protocols import Attributable, HasEquations, ProRataClearing, refusal
from robustnet.progress import Deadline, OutOfTime, is_overdue, stopping_at, summing_up
from robustnet.results import WorstCase
from robustnet.results.base import Deferred
from robustnet.search.base import TIE
from robustnet.search.eisenberg_noe.shortfalls import losses_if_conclusive
from robustnet.shocks.regions.base import Region

# A loss and its bound meet when they are this close, whatever looser rtol was asked for.
EXACT = 1e-6
_NUMBERS_AT_ONCE = 400_000  # Larger batches are faster, but more is lost when time runs out.


@dataclass(frozen=True)
class WorstPoint:
    """A point of the region, its loss and a bound. `rivals` says if another vertex ties."""

    point: Array
    loss: float
    bound: float
    rivals: bool | None = None


def find_worst(
    stressed: StressedNetwork,
    eps: float,
    rtol: float,
    deadline: Deadline,
    target: float | None = None,
    hints: Array | None = None,
) -> WorstPoint:
    """Search at one size. With a `target`, stop once it is known whether a shock beats it."""
    bound = stressed.most_loss
    if not is_overdue():
        search = stressed.search(eps, rtol, deadline, target, [] if hints is None else [hints])
        if search.finalists is not None:
            return _best_of(stressed, *search.finalists)
        bound = min(bound, search.bound)
        if search.loss > -np.inf:
            return WorstPoint(search.point, search.loss, bound)
    with suppress(OutOfTime), summing_up():
        if hints is not None:
            return WorstPoint(hints[0], stressed.loss(hints[0]), bound)
    return unshocked_point(stressed, bound)


def unshocked_point(stressed: StressedNetwork, bound: float = np.inf) -> WorstPoint:
    """What is left to answer when there is no time to clear any shock."""
    return WorstPoint(np.zeros(stressed.exposure.shape[1]), stressed.unshocked_loss, bound)


def find_worst_on_grid(
    stressed: StressedNetwork, grid: Array, rtol: float, deadline: Deadline
) -> list[WorstPoint]:
    """`find_worst` at each size, clearing all vertices at all sizes in one batch."""
    found: list[WorstPoint | None] = [None] * len(grid)
    if isinstance(stressed, ProRataClearing) and stressed.shocks.unit_vertices is not None:
        vertices = stressed.shocks.unit_vertices
        if len(grid) == 1 and (losses := stressed.vertex_losses(grid[0])) is not None:
            return [_best_of(stressed, grid[0] * vertices, losses)]
        step = max(_NUMBERS_AT_ONCE // (vertices.shape[0] * stressed.exposure.shape[0]), 1)
        with suppress(OutOfTime), stopping_at(deadline.share(0.8)):
            for first in range(0, len(grid), step):
                points = [eps * vertices for eps in grid[first : first + step]]
                results = np.column_stack(stressed.outcomes(stacked(points)))
                for size, each in enumerate(results.reshape(len(points), -1, 4)):
                    if (losses := losses_if_conclusive(each)) is not None:
                        found[first + size] = _best_of(stressed, points[size], losses)
    if (left := found.count(None)) > 1:
        unshocked_point(stressed)  # What the last sizes fall back on is found while time lasts.
    complete = []
    for eps, known in zip(grid, found, strict=True):
        if known is None:
            known, left = find_worst(stressed, eps, rtol, deadline.share(1 / left)), left - 1
        complete.append(known)
    return complete


def _best_of(stressed: StressedNetwork, vertices: Matrix, losses: Array) -> WorstPoint:
    best, rivals = losses.argmax(), False
    if np.isinf(losses[best]):
        return WorstPoint(row(vertices, best), np.inf, np.inf)
    tied = np.flatnonzero(losses >= losses[best] - TIE * abs(losses[best]) - stressed.rounding)
    if len(tied) > 1:
        shocks = (stressed.geometry.move(row(vertices, each)) for each in tied)
        first = next(shocks)
        rivals = any(
            np.abs(each - first).max(initial=0) > TIE * np.abs([each, first]).max(initial=0)
            for each in shocks
        )
    return WorstPoint(row(vertices, best), losses[best], losses[best], bool(rivals))


def meet(stressed: StressedNetwork, loss: Any, bound: Any, rtol: float = EXACT) -> Any:
    """Whether a loss is exact, by its bound. Either may be an array."""
    return bound - loss <= min(max(rtol, TIE), EXACT) * abs(loss) + stressed.rounding


def require_finite(stressed: StressedNetwork, found: WorstPoint) -> None:
    if np.isinf(found.loss):
        raise refusal(stressed, stressed.geometry.shock(found.point))


def worst_case(
    stressed: StressedNetwork,
    eps: float,
    found: WorstPoint,
    rtol: float,
    slack: float = 0.0,
    *,
    safe_eps: float | None = None,
    is_eps_proven: bool = True,
) -> WorstCase:
    """Label what was found. The last two arguments are for a reverse test."""
    arrays, geometry = stressed.arrays, stressed.geometry
    found = _confirmed(stressed, eps, found)
    require_finite(stressed, found)
    loss = float(found.loss)
    bound = max(float(found.bound), loss)
    if bound - loss <= stressed.rounding:
        bound = loss
    exact = meet(stressed, loss, bound - slack, rtol)
    # A set that does not scale reads the user's function, which may be edited meanwhile.
    fixed_region = geometry.at(eps) if exact and not geometry.scales else None

    def details() -> dict[str, Any]:
        shock = geometry.shock(found.point)
        settlement, _, sensitivity = stressed.settle(shock)
        sensitivity = sensitivity or _unknown_sensitivity(stressed)
        own: Any = {name: dict(getattr(sensitivity, name)) for name in ("variables", "multipliers")}
        least = partial(_least_solution, stressed, shock)
        unique = None
        if exact:
            unique = _is_unique(stressed, fixed_region or geometry.at(eps), found, sensitivity.felt)
        return {
            "shock": arrays.by_asset(shock, "shock"),
            "clearing": labelled(arrays, shock, settlement, loss, least, **own),
            "shadow_prices": arrays.by_bank(sensitivity.shadow_prices, "shadow_price"),
            "unique": unique,
            "dual_unique": sensitivity.dual_unique,
        }

    later: Any = Deferred(details)
    return WorstCase(
        eps=float(eps),
        loss=loss,
        upper_bound=bound,
        exact=exact and is_eps_proven,
        shock=later,
        clearing=later,
        shadow_prices=later,
        unique=later,
        dual_unique=later,
        safe_eps=safe_eps,
        _attribute=_attribution_of(stressed),
    )


def _unknown_sensitivity(stressed: StressedNetwork) -> Sensitivity:
    shadow_prices = np.full(len(stressed.arrays.banks), np.nan)
    return Sensitivity(shadow_prices, None, np.ones(stressed.exposure.shape[1], dtype=bool))


def _least_solution(stressed: StressedNetwork, shock: Array) -> Solution | None:
    return stressed.least_solution(shock) if isinstance(stressed, HasEquations) else None


def _attribution_of(stressed: StressedNetwork) -> Callable[[Array, Array], LossParts]:
    if isinstance(stressed, Attributable):
        return stressed.attribute
    return partial(_refuse, str(stressed.lacks("an attribution")))


def _refuse(why: str, *_: object) -> NoReturn:
    raise InputError(why)


def _confirmed(stressed: StressedNetwork, eps: float, found: WorstPoint) -> WorstPoint:
    """With a point that the user's own constraints allow, and the loss of a single clearing.

    A search may end on a jump, where the order of the sums matters.
    """
    is_admitted = stressed.geometry.source is None
    if is_admitted and (found.rivals is not None or np.isinf(found.loss)):
        return found
    with suppress(OutOfTime), summing_up():
        inside = stressed.geometry.admitted(found.point, eps)
        is_admitted = inside is found.point
        if not is_admitted or (found.rivals is None and np.isfinite(found.loss)):
            return WorstPoint(inside, stressed.loss(inside), found.bound)
    return found if is_admitted else unshocked_point(stressed, found.bound)


def _is_unique(
    stressed: StressedNetwork, region: Region, found: WorstPoint, felt: Array
) -> bool | None:
    """Is no other shock as bad? `felt` marks the coordinates that move the loss."""
    movable = (region.high > region.low) & stressed.geometry.moves_a_price
    if not movable.any():
        return True
    if found.rivals:
        return False
    if found.rivals is None:  # Only a search of the vertices sees all rivals.
        return None
    # A price that the loss does not feel may move freely, where the set has room for it.
    idle = movable & ~felt
    if not felt.any() or found.point[idle].any():
        return False
    room = idle.any() and region.has_room(found.point)
    return None if room is None else not room
