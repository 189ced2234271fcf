"""A dual has the right value in any unit of money."""

import cvxpy as cp
import numpy as np
import pytest
from checks import optimum
from textbook import clearing_with, diet, lasso, portfolio

from robustnet.duality import dual_of

pytestmark = pytest.mark.filterwarnings("ignore")
UNITS = 1e-9, 1e-3, 1e6, 1e12
MATRIX = np.eye(3) + 0.3

# Of the shortfalls x and the unit u, each with the power of u that it is in proportion to.
LOSSES = {
    "sum": (lambda x, u: cp.sum(x), 1),
    "sum_squares": (lambda x, u: cp.sum_squares(x), 2),
    "squared excess": (lambda x, u: cp.sum(cp.square(cp.pos(x - u))), 2),
    "quad_form": (lambda x, u: cp.quad_form(x, MATRIX), 2),
    "max": (lambda x, u: cp.max(x), 1),
    "sum_largest": (lambda x, u: cp.sum_largest(x, 2), 1),
    "norm": (lambda x, u: cp.norm(x), 1),
    "squared norm": (lambda x, u: cp.norm(x) ** 2, 2),
    "rel_entr": (lambda x, u: cp.sum(cp.rel_entr(x + u, 2 * u)), 1),
    "kl_div": (lambda x, u: 3 * cp.sum(cp.kl_div(x + u, u * MATRIX[0])), 1),
    "pnorm": (lambda x, u: cp.pnorm(x, 3), 1),
    "huber": (lambda x, u: cp.sum(cp.huber(x, 2 * u)), 2),
    "cube": (lambda x, u: cp.sum(cp.power(x, 3)), 3),
    "sqrt": (lambda x, u: -cp.sum(cp.sqrt(11 * u - x)), 0.5),
    "exp": (lambda x, u: cp.sum(cp.exp(x / (5 * u))), 0),
    "log": (lambda x, u: -u * cp.sum(cp.log(11 - x / u)), 1),
    "entr": (lambda x, u: -cp.sum(cp.entr(1 + x / u)), 0),
    "geo_mean": (lambda x, u: -cp.geo_mean(11 * u - x), 1),
    "lambda_max": (lambda x, u: cp.lambda_max(cp.diag(x) + u * np.ones((3, 3))), 1),
}
LIMITS_ON_AID = {
    "sum_squares": lambda a, u: cp.sum_squares(a) <= 9 * u**2,
    "square": lambda a, u: cp.square(a) <= 4 * u**2,
    "quad_form": lambda a, u: cp.quad_form(a, MATRIX) <= 9 * u**2,
    "norm": lambda a, u: cp.norm(a) <= 3 * u,
    "squared norm": lambda a, u: cp.norm(a) ** 2 <= 9 * u**2,
    "huber": lambda a, u: cp.sum(cp.huber(a, u)) <= 4 * u**2,
    "cube": lambda a, u: cp.sum(cp.power(a, 3)) <= 9 * u**3,
    "exp": lambda a, u: cp.sum(cp.exp(a / u)) <= 9,
    "log": lambda a, u: cp.sum(cp.log(5 - a / u)) >= 4,
}


def assert_scales(problem_in, power):
    plain = problem_in(1.0)
    value = optimum(cp.Problem(plain.objective, plain.constraints))
    for unit in UNITS:
        assert dual_of(problem_in(unit)).solve() / unit**power == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("name", LOSSES)
def test_a_loss(name):
    loss, power = LOSSES[name]
    assert_scales(lambda u: clearing_with(True, lambda x: loss(x, u), u).problem, power)


@pytest.mark.parametrize("name", LIMITS_ON_AID)
def test_a_row(name):
    def problem_in(unit):
        clearing, aid = clearing_with(unit=unit), cp.Variable(3, nonneg=True)
        limit = LIMITS_ON_AID[name](aid, unit)
        clearing.constraints = [clearing.payments <= clearing.means + aid, limit]
        return clearing.problem

    assert_scales(problem_in, 1)


@pytest.mark.parametrize(
    ("problem_in", "power"),
    [(diet, 1), (lasso, 2), (portfolio, 1), (lambda unit: portfolio(unit, risk_limit=True), 1)],
)
def test_a_textbook_problem(problem_in, power):
    assert_scales(problem_in, power)
