"""The worst case past insolvency as a mixed-integer program: the method for few banks at risk."""

from contextlib import suppress
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from robustnet.array_types import Floats, Indices
from robustnet.progress import Deadline, OutOfTime, stopping_at
from robustnet.search.base import Method
from robustnet.search.eisenberg_noe.shortfalls import BanksAtRisk, ShortfallSearch
from robustnet.shocks.regions.norms import Polytope
from robustnet.solvers.backends.milp import bound_milp
from robustnet.tolerances import SOLVER_ACCURACY

# Parts of the time left. The cells get the rest, and are likelier to close a round region.
_TIME_FOR_POLYTOPE = 0.85
_TIME_FOR_ROUND_REGION = 0.5
_TIME_FOR_SOLVER = 0.85  # Of the method's own. Its shock must still be cleared.

_MANY_BANKS = 5000  # With more at risk, one step of the solver overruns any deadline.
_MOST_ROUNDS = 100  # Each adds tangents that fit a round region more closely, and costs a solve.
# Of each deficit's range: enough to land beyond a jump, and small beside the gap that is exact.
_CUSHION = 2e-8
_GAP_TO_TARGET = 0.2  # Of the excess over a target. Any point that beats it ends the search.


class MixedInteger(Method[ShortfallSearch]):
    """Solve once for a polytope. A round region is closed in on by one tangent after another."""

    def time_share(self, search: ShortfallSearch) -> float:
        if len(search.at_risk.ledger) > _MANY_BANKS:
            return 0.0
        return _TIME_FOR_POLYTOPE if search.region.is_polytope else _TIME_FOR_ROUND_REGION

    def run(self, search: ShortfallSearch, deadline: Deadline) -> None:
        normals: list[Floats] = []
        for _ in range(_MOST_ROUNDS):
            if not search.region.is_polytope:
                _, gradient = search.tangent(search.point)
                normals.append(gradient)
            solved = _solve(search, normals, 0.0, deadline)
            further = _try(search, solved.point)
            # A bound that a cleared shock contradicts is not to be trusted.
            if solved.bound >= search.value - SOLVER_ACCURACY * abs(search.value):
                search.prove(solved.bound)
            if search.at_risk.ledger.closed_groups and not search.done:
                # The peak may lie on a jump, and only shocks just beyond it have its loss.
                further += _try(search, _solve(search, normals, _CUSHION, deadline).point)
            if not further or search.done or deadline.passed():
                return
            normals += further


class _Solved(NamedTuple):
    """A bound on the objective, and the solver's best point, which may lie outside the region."""

    bound: float
    point: Floats | None


def _solve(
    search: ShortfallSearch, normals: list[Floats], cushion: float, deadline: Deadline
) -> _Solved:
    """With a `cushion` every bank is a hair richer, so only the point is of use."""
    region = search.region
    cutoff = search.cutoff
    point = cp.Variable(len(region.low), bounds=[region.low, region.high])
    problem = _relaxation(search, point, normals, cushion)
    # Where the solver may stop: at an absolute gap, or at a relative one.
    gaps = ((cutoff - search.value) / 2, 0.0) if search.target is None else (0.0, _GAP_TO_TARGET)
    with suppress(OutOfTime), stopping_at(deadline.share(_TIME_FOR_SOLVER)):
        excess = bound_milp(problem, point, gaps)
        return _Solved(cutoff + excess.bound, excess.best)
    return _Solved(np.inf, None)


def _relaxation(
    search: ShortfallSearch, point: cp.Variable, normals: list[Floats], cushion: float
) -> cp.Problem:
    """Maximise the excess over the cutoff, over points and shortfalls x with x ≤ clip(z, 0, p̄).

    A worst point that beats the cutoff is feasible with its own shortfalls, so the optimum is a
    bound (docs/proofs.md#the-integer-program-is-a-relaxation). A round region enters by its box,
    and by its tangents with these `normals`.
    """
    at_risk = search.at_risk
    ledger = at_risk.ledger
    region = search.region
    ranges = search.ranges
    if region.is_polytope:
        rows = region.constraints(point)
    else:
        rows = Polytope(region.low, region.high, np.inf).constraints(point)
        rows.append(np.array(normals) @ point <= region.support(np.array(normals)))

    top = np.clip(ranges.high, 0.0, ledger.owed)
    spare = cushion * np.maximum(ranges.high - np.minimum(ranges.low, 0.0), ledger.tolerance)
    shortfall = cp.Variable(len(ledger), bounds=[np.zeros(len(ledger)), top])
    deficit = ledger.shares.T @ shortfall - ledger.worth - at_risk.exposure @ point - spare
    failing = np.flatnonzero(ranges.low >= 0)
    if failing.size:
        rows.append(shortfall[failing] <= deficit[failing])
    if ranges.undecided.any():
        rows += _default_rows(search, shortfall, deficit, ranges.low - spare, top)

    objective = search.objective
    value = objective.weights @ shortfall + objective.tilt @ point + objective.offset
    return cp.Problem(cp.Maximize(value - search.cutoff), rows)


def _default_rows(
    search: ShortfallSearch,
    shortfall: cp.Variable,
    deficit: cp.Expression,
    low: Floats,
    top: Floats,
) -> list[cp.Constraint]:
    """A binary for each undecided bank: it fails and has x ≤ z, or it has x = 0.

    In a closed group without a deficit, not all of them fail
    (docs/proofs.md#a-closed-group-without-a-deficit-does-not-collapse).
    """
    at_risk = search.at_risk
    banks = np.flatnonzero(search.ranges.undecided)
    fails = cp.Variable(len(banks), boolean=True)
    rows = [
        shortfall[banks] <= cp.multiply(top[banks], fails),
        shortfall[banks] <= deficit[banks] - cp.multiply(low[banks], 1 - fails),
    ]
    for group in at_risk.ledger.groups_within(search.ranges.high > 0):
        members = np.flatnonzero(np.isin(banks, group))
        if members.size and _never_has_deficit(at_risk, group):
            rows.append(cp.sum(fails[members]) <= len(members) - 1)
    return rows


def _never_has_deficit(at_risk: BanksAtRisk, group: Indices) -> bool:
    return bool(at_risk.most(at_risk.group_deficit(group)) <= at_risk.ledger.tolerance[group].sum())


def _try(search: ShortfallSearch, point: Floats | None) -> list[Floats]:
    """Climb from near the solver's point. Returns the normal of a tangent that cuts it off."""
    if point is None:
        return []
    if search.region.is_polytope:
        search.ascend(search.region.pull_inside(point[None])[0])
        return []
    nearest = search.region.retreat(point)
    search.ascend(nearest.point)
    return [nearest.normal] if nearest.normal.any() else []
