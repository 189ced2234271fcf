"""Deriving a dual, against one solve of its primal."""

import cvxpy as cp
import numpy as np

import robustnet as rn
from benchmarks.measure import SEEDS, duration, require_agreement, row, timed, times
from robustnet.problems import ClearingProblem, FreePaymentsProblem, MultiPeriodProblem, dual_of

BANKS = 2000


def with_fund(net, loss=None):
    clearing, aid = ClearingProblem(net), cp.Variable(BANKS, "aid", nonneg=True)
    budget = net.equity.sum() / 1000
    clearing.constraints = [clearing.payments <= clearing.means + aid, cp.sum(aid) <= budget]
    if loss is not None:
        clearing.loss = loss(clearing.shortfalls)
    return clearing


MODELS = {
    "the clearing": ClearingProblem,
    "a fund": with_fund,
    "a fund and squares": lambda net: with_fund(net, cp.sum_squares),
    "a fund and the 20 largest": lambda net: with_fund(net, lambda x: cp.sum_largest(x, 20)),
    "free payments": FreePaymentsProblem,
    "three periods": lambda net: MultiPeriodProblem(net, np.zeros((2, BANKS)), interest=0.01),
}


def duals():
    net = rn.examples.random_sparse(BANKS, 5, SEEDS[0])
    test = rn.StressTest(net, "l1")
    shock = test.worst_case(0.9 * test.insolvency_margin().value).shock
    for name, model_of in MODELS.items():
        compare(f"{name}, random_sparse({BANKS}, 5)", model_of(net), shock)


def compare(name, model, shock):
    model.shock = shock
    deriving, dual = timed(lambda: dual_of(model.problem), 3)
    first, value = timed(model.problem.solve)
    # The second solve has nothing to compile, and starts from the optimum if it can.
    again, _ = timed(model.problem.solve, 3 if first < 1 else 1)
    require_agreement(dual.solve(), value, 1e-6 * abs(value))
    solves = f"{duration(first)} for the first solve and {duration(again)} for another"
    row(
        f"deriving the dual of {name}",
        f"{times(first / deriving)} ({duration(deriving)} against {solves})",
    )
