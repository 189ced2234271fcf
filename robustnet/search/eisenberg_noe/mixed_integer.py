"""The worst case past insolvency as a mixed-integer program: the method for few banks at risk."""

from contextlib import suppress

import cvxpy as cp
import numpy as np

from robustnet.inputs import Array
from robustnet.progress import Deadline, OutOfTime, stopping_at
from robustnet.search.base import Method
from robustnet.search.eisenberg_noe.shortfalls import MANY_BANKS, ShortfallSearch
from robustnet.shocks.regions.base import Region
from robustnet.shocks.regions.norms import Polytope
from robustnet.solvers.backends.milp import bound_milp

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
    spare = cushion * np.maximum(high - np.minimum(low, 0.0), ledger.tolerance)

    point = cp.Variable(len(region.low), bounds=[region.low, region.high])
    shortfall = cp.Variable(len(ledger), bounds=[0 * top, top])
    deficit = ledger.shares.T @ shortfall - ledger.worth - at_risk.exposure @ point - spare
    constraints = outer.constraints(point)
    if len(normals):
        constraints.append(normals @ point <= region.support(normals))
    failing, undecided = np.flatnonzero(low >= 0), np.flatnonzero((low < 0) & (high > 0))
    if failing.size:
        constraints.append(shortfall[failing] <= deficit[failing])
    if undecided.size:
        fails = cp.Variable(len(undecided), boolean=True)
        relief = cp.multiply((spare - low)[undecided], 1 - fails)
        constraints.append(shortfall[undecided] <= cp.multiply(top[undecided], fails))
        constraints.append(shortfall[undecided] <= deficit[undecided] + relief)
        for group in ledger.groups_within(high > 0):
            members = np.flatnonzero(np.isin(undecided, group))
            if members.size and not at_risk.may_leak(group):
                constraints.append(cp.sum(fails[members]) <= len(members) - 1)

    gain = objective.weights @ shortfall + objective.tilt @ point + objective.offset - cutoff
    gaps = ((cutoff - search.value) / 2, 0.0) if search.target is None else (0.0, 0.2)
    bound, best = np.inf, None
    with suppress(OutOfTime), stopping_at(deadline.share(0.85)):
        bound, best = bound_milp(cp.Problem(cp.Maximize(gain), constraints), point, gaps)
    outward = []
    if best is not None:
        found = region.pull_inside(best[None])[0]
        if len(normals):
            found, normal = region.retreat(best)
            outward = [normal] if normal.any() else []
        search.ascend(found)
    bound += cutoff
    # A bound that a cleared shock contradicts is not to be trusted.
    if not cushion and bound >= search.value - 1e-7 * abs(search.value):
        search.prove(bound)
    return outward
