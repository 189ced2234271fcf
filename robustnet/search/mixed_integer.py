"""The worst case past insolvency as a mixed-integer program: the method for few banks at risk."""

import cvxpy as cp
import numpy as np

from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.search.base import Method
from robustnet.search.shortfalls import MANY_BANKS, ShortfallSearch
from robustnet.shocks.norm_regions import Polytope
from robustnet.shocks.regions import Region
from robustnet.solvers.milp import bound_milp

_MOST_CUTS = 100  # Each tangent fits a round set more closely, and costs a whole solve.
_CUSHION = 2e-8  # Enough to land beyond a jump, and small beside the gap that counts as exact.


class MixedInteger(Method[ShortfallSearch]):
    """Solve once for a polytope. A round region is closed in on by one tangent after another."""

    def time_share(self, search: ShortfallSearch) -> float:
        if len(search.at_risk.ledger) > MANY_BANKS:
            return 0.0
        return 0.85 if search.region.is_polytope else 0.5

    def run(self, search: ShortfallSearch, deadline: Deadline) -> None:
        region = search.region
        outer = region if region.is_polytope else Polytope(region.low, region.high, np.inf)
        normals = [] if region.is_polytope else [search.tangent(search.point)[1]]
        for _ in range(_MOST_CUTS):
            outward = _solve(search, outer, np.array(normals), 0.0, deadline)
            if search.at_risk.ledger.closed_groups and not search.done:
                # The peak may lie on a jump, and only shocks just beyond it have its loss.
                outward += _solve(search, outer, np.array(normals), _CUSHION, deadline)
            if not outward or search.done or deadline.passed():
                return
            normals += [*outward, search.tangent(search.point)[1]]


def _solve(
    search: ShortfallSearch, outer: Region, normals: Array, cushion: float, deadline: Deadline
) -> list[Array]:
    """Maximise the objective over shocks and shortfalls x with x ≤ clip(z, 0, p̄).

    One binary says whether each undecided bank fails. `low` and `high` bound the deficits z.
    This ranges over all clearing vectors, so it gives a bound; clearing at its shock attains.
    With a `cushion` every bank is a hair richer, so the shock is worth trying but the bound is
    void. Returns the region's outward normal if the shock lies outside it.
    """
    at_risk, objective, cutoff = search.at_risk, search.objective, search.cutoff
    ledger, region, low, high = at_risk.ledger, search.region, search.ranges.low, search.ranges.high
    top = np.clip(high, 0.0, ledger.owed)
    unit = np.maximum(high - np.minimum(low, 0.0), ledger.tolerance)
    width = np.where(region.high > region.low, region.high - region.low, 1.0)

    move, part = cp.Variable(len(width)), cp.Variable(len(ledger), bounds=[0, 1])
    point, shortfall = cp.multiply(width, move), cp.multiply(top, part)
    headroom = (
        ledger.shares.T @ shortfall - ledger.worth - at_risk.exposure @ point - shortfall
    ) / unit
    constraints = outer.constraints(point)
    if len(normals):
        normals = normals / (np.abs(normals) @ width + 1e-300)[:, None]
        constraints.append(normals @ point <= region.support(normals))
    failing, undecided = np.flatnonzero(low >= 0), np.flatnonzero((low < 0) & (high > 0))
    if failing.size:
        constraints.append(headroom[failing] >= cushion)
    if undecided.size:
        fails = cp.Variable(len(undecided), boolean=True)
        constraints.append(part[undecided] <= fails)
        relief = cp.multiply((low / unit - cushion)[undecided], 1 - fails)
        constraints.append(headroom[undecided] >= relief + cushion)
        for group in ledger.groups_within(high > 0):
            members = np.flatnonzero(np.isin(undecided, group))
            if members.size and not at_risk.may_leak(group):
                constraints.append(cp.sum(fails[members]) <= len(members) - 1)

    scale = max(search.bound - cutoff, abs(cutoff)) / 1000
    gain = (
        objective.weights @ shortfall + objective.tilt @ point + objective.offset - cutoff
    ) / scale
    deciding = search.target is not None
    gaps = (0.0, 0.2) if deciding else ((cutoff - search.value) / scale / 2, 0.0)
    bound, best = bound_milp(cp.Problem(cp.Maximize(gain), constraints), move, gaps, deadline)
    outward = []
    if best is not None:
        found = region.pull_inside((width * best)[None])[0]
        if len(normals):
            found, normal = region.retreat(width * best)
            outward = [normal] if normal.any() else []
        search.ascend(found)
    bound = cutoff + bound * scale
    # A bound that a cleared shock contradicts is not to be trusted.
    if not cushion and bound >= search.value - 1e-7 * abs(search.value):
        search.prove(bound)
    return outward
