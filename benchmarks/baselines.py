"""What a careful cvxpy user would write. None of it uses robustnet's engine."""

import time

import cvxpy as cp
import numpy as np
from scipy import sparse


def arrays(net):
    debts = net.liabilities
    owed = debts.sum(axis=1)
    received = (sparse.diags_array(1 / np.where(owed > 0, owed, 1)) @ debts).T.tocsr()
    return owed, received, net.net_external.to_numpy(), net.holdings.to_numpy()


class ClearingLP:
    """One sparse DPP problem, compiled once, and re-solved by HiGHS.

    It is timed with and without cvxpy's warm start, and keeps whichever is faster.
    """

    def __init__(self, net, trial_shocks, fund=None):
        owed, received, self.external, self.holdings = arrays(net)
        self.position = cp.Parameter(len(owed))
        paid = cp.Variable(len(owed), bounds=[0 * owed, owed])
        means, rows = self.position + received @ paid, []
        if fund is not None:
            aid = cp.Variable(len(owed), nonneg=True)
            means, rows = means + aid, [cp.sum(aid) <= fund]
        self.problem = cp.Problem(cp.Minimize(cp.sum(owed - paid)), [paid <= means, *rows])
        seconds = {}
        for self.warm in (False, True):
            self.loss(trial_shocks[0])
            started = time.perf_counter()
            for shock in trial_shocks:
                self.loss(shock)
            seconds[self.warm] = time.perf_counter() - started
        self.warm = min(seconds, key=seconds.get)

    def loss(self, shock):
        self.position.value = self.external + self.holdings @ shock
        return self.problem.solve(solver=cp.HIGHS, warm_start=self.warm)

    def worst_l1(self, eps):
        """All positions here are long, so one LP for each asset's fall is enough."""
        return max(self.loss(shock) for shock in -eps * np.eye(self.holdings.shape[1]))


def plain_milp(net, eps, seconds):
    """The ℓ1 worst case with a binary for each bank: its best loss, and whether it finished."""
    owed, received, external, holdings = arrays(net)
    fall = cp.Variable(holdings.shape[1], nonneg=True)
    paid, fails = cp.Variable(len(owed), nonneg=True), cp.Variable(len(owed), boolean=True)
    means = external - holdings @ fall + received @ paid
    most_surplus = np.maximum(external + received @ owed - owed, 0)
    constraints = [
        cp.sum(fall) <= eps,
        paid >= cp.multiply(owed, 1 - fails),
        paid >= means - cp.multiply(most_surplus, 1 - fails),
    ]
    problem = cp.Problem(cp.Maximize(cp.sum(owed - paid)), constraints)
    problem.solve(solver=cp.HIGHS, time_limit=float(seconds), mip_rel_gap=1e-6)
    return problem.value, problem.status == cp.OPTIMAL


def buffers_with_all_blocks(net, budget, eps):
    """The least ℓ1 worst-case loss, as one LP with a payment block for each asset."""
    owed, received, external, holdings = arrays(net)
    buffers, worst = cp.Variable(len(owed), nonneg=True), cp.Variable()
    constraints = [cp.sum(buffers) <= budget]
    for column in holdings.T:
        paid = cp.Variable(len(owed), bounds=[0 * owed, owed])
        constraints += [
            paid <= external + buffers - eps * column + received @ paid,
            cp.sum(owed - paid) <= worst,
        ]
    return cp.Problem(cp.Minimize(worst), constraints).solve(solver=cp.HIGHS)
