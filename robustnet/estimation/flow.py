"""The most of the banks' totals that a set of links can carry."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet.array_types import Floats, Indices, Mask
from robustnet.solvers.problem import ScaledProblem
from robustnet.tolerances import SIMPLEX_ROUNDING


def greatest_flow(allowed: Mask, borrowed: Floats, lent: Floats) -> Floats:
    """Maximise the sum of the allowed links, with no bank above its totals."""
    debtors, creditors = np.nonzero(allowed)
    flow = np.zeros(allowed.shape)
    if debtors.size:
        most = np.minimum(borrowed[debtors], lent[creditors])
        part = cp.Variable(len(most), nonneg=True)

        def within(totals: Floats, banks: Indices) -> cp.Constraint:
            part_of_total = sparse.csr_array((most / totals[banks], (banks, np.arange(len(most)))))
            return part_of_total @ part <= 1

        constraints = [within(borrowed, debtors), within(lent, creditors)]
        ScaledProblem(cp.Maximize(most / most.mean() @ part), constraints).optimise()
        flow[debtors, creditors] = np.where(part.value > SIMPLEX_ROUNDING, part.value * most, 0.0)
    return flow
