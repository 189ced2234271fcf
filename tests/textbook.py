"""Problems whose duals are in the textbooks."""

import cvxpy as cp
import numpy as np

import robustnet as rn


def chain(unit=1.0):
    owed = np.array([[0, 10, 0], [0, 0, 10], [0, 0, 0]])
    return rn.Network(unit * owed, unit * np.array([11, 1, 1]), unit * np.eye(3, 2))


def clearing_with(fund=False, loss=None, unit=1.0):
    """The chain after a fall of 8 in the first asset, with a fund of 4 or another loss."""
    clearing = rn.problems.ClearingProblem(chain(unit))
    clearing.shock = [-8, 0]
    if fund:
        aid, budget = cp.Variable(3, "aid", nonneg=True), cp.Parameter(value=4 * unit)
        clearing.constraints = [
            (clearing.payments <= clearing.means + aid).set_label("means"),
            (cp.sum(aid) <= budget).set_label("fund"),
        ]
    if loss is not None:
        clearing.loss = loss(clearing.shortfalls)
    return clearing


def diet(unit=1.0):
    x = cp.Variable(4, "x", nonneg=True)
    prices = np.array([2.0, 3.5, 8.0, 1.5])
    contents = np.array([[4.0, 8, 7, 1.3], [1, 5, 9, 0.1], [15, 11.7, 0.4, 22.6]])
    needs = unit * np.array([10.0, 8, 10])
    return cp.Problem(cp.Minimize(prices @ x), [(contents @ x >= needs).set_label("needs")])


def lasso(unit=1.0):
    random = np.random.default_rng(0)
    matrix, target = random.normal(size=(8, 5)), unit * random.normal(size=8)
    x, gamma = cp.Variable(5, "x"), cp.Parameter(name="gamma", nonneg=True, value=unit)
    return cp.Problem(cp.Minimize(cp.sum_squares(matrix @ x - target) / 2 + gamma * cp.norm1(x)))


def portfolio(unit=1.0, risk_limit=False):
    loadings = np.random.default_rng(0).normal(size=(4, 4))
    sigma = cp.Constant(loadings @ loadings.T / 25, "Sigma")
    mu = cp.Constant(np.array([0.12, 0.1, 0.07, 0.03]), "mu")
    x, gamma = cp.Variable(4, "x"), cp.Parameter(name="gamma", nonneg=True, value=2 / unit)
    rows = [(cp.sum(x) == unit).set_label("budget"), (x >= 0).set_label("long only")]
    if risk_limit:
        risk = (cp.quad_form(x, sigma) <= 0.02 * unit**2).set_label("risk")
        return cp.Problem(cp.Maximize(mu @ x), [risk, *rows])
    return cp.Problem(cp.Maximize(mu @ x - gamma * cp.quad_form(x, sigma)), rows)
