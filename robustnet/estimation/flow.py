"""The most of the banks' totals that a set of links can carry."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet.inputs import Array
from robustnet.solvers.problem import ScaledProblem


def greatest_flow(allowed: Array, borrowed: Array, lent: Array) -> Array:
    """Maximise the sum of the allowed links, with no bank above its totals."""
    debtors, creditors = np.nonzero(allowed)
    flow = np.zeros(allowed.shape)
    if debtors.size:
        most = np.minimum(borrowed[debtors], lent[creditors])
        part = cp.Variable(len(most), nonneg=True)

        def within(totals: Array, banks: Array) -> cp.Constraint:
            return (
                sparse.csr_array((most / totals[banks], (banks, np.arange(len(most))))) @ part <= 1
            )

        constraints = [within(borrowed, debtors), within(lent, creditors)]
        ScaledProblem(cp.Maximize(most / most.mean() @ part), constraints).optimise()
        flow[debtors, creditors] = np.where(part.value > 1e-10, part.value * most, 0.0)
    return flow
