"""Reverse tests where the loss does not start at zero, or has no ceiling."""

import cvxpy as cp
import pytest
from networks import chain
from pytest import approx

import robustnet as rn
from robustnet.models import BlackCox, DefaultCosts, Merton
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


def owing_mostly_outside():
    return rn.Network.from_balance_sheets([[0, 1], [0, 0]], [1e5, 1], [99990, 0], [[1e5], [0]])


@pytest.mark.parametrize("model", [Merton(0.2), Merton(0.9, 0.5), BlackCox(0.2, 0.05)], ids=repr)
def test_a_loss_that_some_shock_causes_is_found(model):
    test = rn.StressTest(owing_mostly_outside(), model=model)
    loss = test.worst_case(0.3).loss
    case = test.reverse(loss)
    assert case.eps <= 0.3 * (1 + 1e-6)
    assert case.loss == approx(loss)


def test_a_valuation_looks_at_gross_assets():
    test = rn.StressTest(owing_mostly_outside(), model=Merton(0.2))
    assert test.worst_case(0.3).loss == approx(0.970143, rel=1e-6)
    assert test.reverse(0.9).eps == approx(0.210539, rel=1e-5)
    with pytest.raises(rn.InputError, match=r"No shock can cause .* would be 1\."):
        test.reverse(1.1)


@pytest.mark.parametrize(
    ("measure", "model", "loss", "eps"),
    [
        ("equity", None, 1e5, 9999.9),
        ("outside", None, 1e5, 10000.2),
        ("outside", DefaultCosts(1, 0.5), 1e12, 1e11),
    ],
)
def test_some_losses_have_no_ceiling(measure, model, loss, eps):
    net = rn.Network([[0, 1], [0, 0]], [2, 1], [[10], [0]])
    case = rn.StressTest(net, measure=measure, model=model).reverse(loss)
    assert case.exact
    assert case.eps == approx(eps)


def test_a_bounded_set_puts_a_ceiling_on_any_loss():
    net = rn.Network([[0, 1], [0, 0]], [2, 1], [[10], [0]])
    test = rn.StressTest(net, rn.shocks.Bounded("linf", lower=-1), measure="equity")
    with pytest.raises(rn.InputError, match=r"No shock up to .* the worst found loses 11\."):
        test.reverse(12)
