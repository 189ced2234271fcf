"""Reverse tests where the loss does not start at zero, or has no ceiling."""

import cvxpy as cp
import pytest
from networks import chain
from pytest import approx

import robustnet as rn
from robustnet.problems import ClearingProblem


@pytest.mark.parametrize("unshocked", [-20, -13, 1])
def test_a_loss_need_not_start_at_zero(unshocked):
    model = ClearingProblem(chain())
    model.loss = cp.sum(model.shortfalls) + unshocked
    test = rn.StressTest(chain(), "l1", model=model)
    case = test.reverse(unshocked + 13)
    assert (case.eps, case.safe_eps) == approx((8, 8), rel=2e-6)
    assert case.exact
    assert test.reverse(unshocked).eps == 0
    assert test.reverse(unshocked - 1).eps == 0


def test_the_loss_may_be_minus_the_payments():
    model = ClearingProblem(chain())
    model.loss = -cp.sum(model.payments)
    assert rn.StressTest(chain(), "l1", model=model).reverse(-7).eps == approx(8)
