"""The worst case from the cvxpy problems, and the check of one against the other."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustnet.analysis.margins import margin, require_defined
from robustnet.analysis.worst_case import EXACT, WorstPoint, find_worst, worst_case
from robustnet.errors import InsolvencyError, SolverError, notice, some
from robustnet.inputs import Array
from robustnet.models.base import StressedNetwork
from robustnet.models.protocols import Convex, EndsAtInsolvency, HasEquations
from robustnet.progress import Deadline, OutOfTime, progress, stopping_at
from robustnet.results import CrossCheck, WorstCase

_GENERATED = 4  # Shocks that the LPs get for a set without listed vertices: a block for each.


def worst_case_by(
    method: str, stressed: StressedNetwork, eps: float, rtol: float, deadline: Deadline
) -> WorstCase:
    """Let the "primal" or the "dual" choose the shock, and hold its value against a clearing."""
    if not isinstance(stressed, Convex):
        raise stressed.lacks(f"the method {method!r}")
    eps_solved = _within_margin(stressed, eps, deadline)
    found, point = find_worst(stressed, eps, rtol, deadline.share(0.5)), None
    with suppress(OutOfTime), stopping_at(deadline):
        value, point = _solve(method, stressed, eps_solved, found)
    if point is None:
        words = f"The {method} did not finish within the time limit, so this is the direct result."
        notice(words)
        return worst_case(stressed, eps, found, rtol)
    attained = float(stressed.outcomes(point[None]).loss[0])
    if max(abs(value - attained), found.loss - attained) > 100 * _allowance(stressed, attained):
        raise SolverError(
            f"The {method} gives a loss of {value:.10g}, but a direct clearing gives "
            f"{max(attained, found.loss):.10g}. Try another `solver=`, or method='auto'."
        )
    return worst_case(
        stressed, eps, replace(found, point=point, loss=attained), rtol, slack=1e-9 * stressed.total
    )


def cross_check(
    stressed: StressedNetwork, grid: Array, scalar: bool, deadline: Deadline
) -> CrossCheck:
    """Primal, dual and direct clearing at each size, or a second clearing where there is no LP."""
    end = -np.inf
    if isinstance(stressed, EndsAtInsolvency):
        end = np.inf
        _within_margin(stressed, float(grid.max()), deadline)
    elif (
        isinstance(stressed, Convex)
        and not stressed.outcomes(np.zeros((1, stressed.exposure.shape[1]))).external_loss[0]
    ):
        end = margin(stressed, "insolvency", deadline.share(0.3)).upper_bound * (1 + 1e-9)
    all_shocks = bool(stressed.shocks.block_vertices is not None and grid.max() <= end)
    rows, methods = [], {"linear programs"} if grid.min() <= end else set()
    with progress("Cross-check", len(grid)) as bar:
        for done, eps in enumerate(grid):
            share = deadline.share(1 / (len(grid) - done))
            row = {"eps": eps, "primal": np.nan, "dual": np.nan, "direct": np.nan, "same": True}
            with (
                suppress(OutOfTime),
                stopping_at(deadline),
            ):  # The first size pays for compiling, so it may take all.
                found = find_worst(stressed, eps, EXACT, share.share(0.5))
                if isinstance(stressed, Convex) and eps <= end:
                    size = _within_margin(stressed, eps, share.share(0))
                    row["direct"] = _direct(stressed, size, found)
                    for method in ("dual", "primal"):
                        row[method] = _solve(method, stressed, size, found)[0]
                elif (
                    isinstance(stressed, HasEquations)
                    and (second := stressed.second_opinion(stressed.geometry.shock(found.point)))
                    is not None
                ):
                    row |= {
                        "primal": second.loss,
                        "direct": stressed.loss(found.point),
                        "same": second.is_same,
                    }
                    methods.add(second.method)
            rows.append(row)
            bar.update()
    table = pd.DataFrame(rows, pd.Index(grid, name="eps"))
    losses, is_same = table[["primal", "dual", "direct"]], table.pop("same")
    table["gap"] = (losses.max(axis=1) - losses.min(axis=1)).where(losses.count(axis=1) > 1)
    disagrees = bool(((table["gap"] > _allowance(stressed, losses.max(axis=1))) | ~is_same).any())
    finished = bool((losses.count(axis=1) == 2 + (grid <= end)).all())
    columns: dict[str, Any] = {
        name: float(column.iloc[0]) if scalar else column for name, column in table.items()
    }
    columns |= {"ok": finished and not disagrees, "finished": finished, "disagrees": disagrees}
    return CrossCheck(
        **columns, all_shocks=all_shocks, method=" and ".join(sorted(methods)) or "none"
    )


def _direct(stressed: StressedNetwork, eps: float, found: WorstPoint) -> float:
    """What the programs must give, by direct clearings. NaN if the search has not shown that."""
    is_closed = found.rivals is not None or found.bound <= found.loss
    if is_closed:
        return found.loss
    if stressed.shocks.block_vertices is not None:
        return np.nan
    # The programs get further shocks, which may beat an open search, but never its bound.
    return min(stressed.outcomes(_generate(stressed, eps, found)).loss.max(), found.bound)


def _allowance(stressed: StressedNetwork, loss: float) -> float:
    return 1e-7 * abs(loss) + 1e-9 * (stressed.total or stressed.arrays.ledger.size.sum() or 1.0)


def _within_margin(stressed: StressedNetwork, eps: float, deadline: Deadline) -> float:
    """`eps`, or the margin if it is over by no more than rounding."""
    limit = margin(stressed, "insolvency", deadline.share(0.3))
    require_defined(stressed, eps, deadline.share(0))
    if (
        eps > limit.upper_bound * (1 + 1e-9)
        or stressed.outcomes(np.zeros((1, stressed.exposure.shape[1]))).external_loss[0]
    ):
        raise InsolvencyError(
            f"At eps={eps:g} the linear programs have no solution: the insolvency margin is "
            f"{limit.upper_bound:.10g} (set by {some(limit.banks)}). Use a smaller eps, or "
            "worst_case with method='auto', which goes past the margin."
        )
    return min(eps, limit.upper_bound)


def _solve(method: str, stressed: Convex, eps: float, found: WorstPoint) -> tuple[float, Array]:
    """The LP's value and its worst point, over all vertices or over generated ones."""
    vertices, size = stressed.shocks.block_vertices, eps
    if vertices is None:
        points, size = _generate(stressed, eps, found), eps or 1.0
    else:
        points = vertices * eps
    directions = stressed.geometry.move(points / size if vertices is None else vertices)
    program = stressed.statement(method, directions, vertices is not None)
    try:
        value = program.solve(size, stressed.arrays.net_external)
    except OutOfTime:
        raise
    except (InsolvencyError, SolverError):
        # On the margin the feasible set has no inside, and a solver may miss it.
        value = program.solve(size * (1 - 1e-10), stressed.arrays.net_external)
    distance = np.abs(stressed.geometry.shock(points) - program.worst_shock.to_numpy()).sum(axis=1)
    return value, points[distance.argmin()]


def _generate(stressed: StressedNetwork, eps: float, found: WorstPoint) -> Array:
    """The search's worst point, and the own worst points of the banks with most to lose."""
    region = stressed.shocks.region(eps)
    exposure = stressed.geometry.exposure(stressed.arrays.holdings)
    stakes = region.rough_support(-exposure) - stressed.ledger.worth
    banks = np.resize(np.argsort(-stakes), _GENERATED - 1)
    return np.vstack([found.point, region.extreme(-exposure[banks])])
