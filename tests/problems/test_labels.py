"""A table that is labelled by our names is aligned by them, or refused, wherever it stands."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from networks import chain
from pytest import approx

import robustnet as rn
from robustnet.problems import ClearingProblem

GIFT = pd.Series({"Bank 3": 0, "Bank 2": 0, "Bank 1": 4})
SQUARE = pd.DataFrame(np.diag([0.0, 0, 4]), GIFT.index, GIFT.index)
ONES = np.ones(3)

# Each gives Bank 1 four more to pay with.
GIFTS = {
    "a bound on a plain variable": lambda m, aid: [m.payments <= m.means + aid, aid <= GIFT],
    "the table first": lambda m, aid: [m.payments <= m.means + aid, aid <= GIFT],
    "means first": lambda m, aid: [m.payments <= m.means + aid + GIFT, aid == 0],
    "aid first": lambda m, aid: [m.payments <= aid + m.means + GIFT, aid == 0],
    "gift first": lambda m, aid: [m.payments <= GIFT + aid + m.means, aid == 0],
    "in a product": lambda m, aid: [m.payments <= m.means + cp.multiply(GIFT, aid), aid <= 1],
    "in a function": lambda m, aid: [m.payments <= m.means + cp.minimum(aid, GIFT)],
    "after a function": lambda m, aid: [cp.pos(m.payments - m.means) <= GIFT],
    "a matrix": lambda m, aid: [m.payments <= m.means + aid @ SQUARE, aid <= 1],
    "axes in two orders": lambda m, aid: [
        m.payments <= m.means + aid,
        aid <= cp.matmul(SQUARE.iloc[[1, 2, 0]], ONES),
    ],
    "a selection in its order": lambda m, aid: [
        m.payments[GIFT.index] <= m.means[GIFT.index] + GIFT
    ],
    "some banks": lambda m, aid: [m.payments[:2] <= m.means[:2] + GIFT[["Bank 2", "Bank 1"]]],
    "some banks in their order": lambda m, aid: [
        m.payments <= m.means + aid,
        aid[[1, 0]] <= GIFT[["Bank 2", "Bank 1"]],
    ],
    "a transform": lambda m, aid: [
        m.payments <= m.means + aid,
        cp.transforms.indicator([aid <= GIFT]) <= 0,
    ],
}


def model_with(rows):
    model = ClearingProblem(chain())
    model.constraints = rows(model, cp.Variable(3, nonneg=True))
    return model


@pytest.mark.filterwarnings("ignore:.*not DPP")
@pytest.mark.parametrize("rows", GIFTS.values(), ids=GIFTS)
def test_a_table_is_aligned_wherever_it_stands(rows):
    assert rn.StressTest(chain(), "l1", model=model_with(rows)).worst_case(8).loss == approx(7)
    assert model_with(rows).solve([-8, 0]) == approx(5)
    assert pickle.loads(pickle.dumps(model_with(rows))).solve([-8, 0]) == approx(5)


def test_a_table_in_the_loss_and_in_a_problem_of_ones_own():
    model = ClearingProblem(chain())
    model.loss = cp.square(model.shortfalls) @ GIFT
    assert model.solve([-8, 0]) == approx(4 * 7**2)
    own = cp.Problem(cp.Minimize(cp.square(model.shortfalls) @ GIFT), model.constraints)
    assert rn.problems.solve(own) == approx(4 * 7**2)


def test_a_table_in_a_custom_set_and_in_a_rule_on_buffers():
    holdings = np.array([[30.0, 10], [0, 20], [0, 0]])
    net = rn.Network(chain().liabilities, [11, 1, 1], holdings, assets=["bonds", "shares"])
    covariance = pd.DataFrame([[1, 0.5], [0.5, 9]], net.assets, net.assets) / 1e4
    inverse = pd.DataFrame(np.linalg.inv(covariance), net.assets, net.assets).iloc[::-1, ::-1]
    shocks = rn.shocks.Custom(lambda delta, eps: [cp.quad_form(delta, inverse) <= eps**2])
    deviations = np.sqrt(np.diag(holdings @ covariance.to_numpy() @ holdings.T))
    assert rn.StressTest(net, shocks).default_margin().value == approx(1 / deviations.max())
    best = rn.StressTest(chain(), "l1").allocate_buffers(
        9, eps=8, constraints=lambda buffers: cp.abs(buffers) <= GIFT
    )
    assert best.value == approx(7) and best.buffers["Bank 3"] == approx(0)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (lambda m, aid: [m.payments <= m.means + aid[::-1], aid <= GIFT], "not clear which order"),
        (lambda m, aid: [cp.Variable(2) <= GIFT[["Bank 2", "Bank 1"]]], "not clear which order"),
        (lambda m, aid: [cp.Variable(3, "aid", bounds=[0, GIFT]) >= aid], "a bound of aid"),
        (lambda m, aid: [aid <= GIFT.rename({"Bank 1": "bank 1"})], "closest is 'Bank 1'"),
    ],
)
def test_a_table_that_cannot_be_aligned_is_refused(rows, message):
    with pytest.raises(rn.InputError, match=message):
        model_with(rows).solve()


def test_one_constant_cannot_serve_two_orders():
    gift, net = cp.Constant(GIFT), chain()
    first = model_with(lambda m, aid: [m.payments <= m.means + gift])
    assert first.solve([-8, 0]) == approx(5)
    second = ClearingProblem(rn.Network(net.liabilities, [11, 1, 1], banks=list(GIFT.index)))
    second.constraints = [second.payments <= second.means + gift]
    with pytest.raises(rn.InputError, match="in use in this order"):
        second.solve()


@pytest.mark.parametrize("labels", [None, ["x", "y", "z"], [2, 1, 0]])
def test_other_labels_are_read_by_position(labels):
    gift = pd.Series([4, 0, 0], labels)
    model = model_with(lambda m, aid: [m.payments <= m.means + aid, aid <= gift])
    assert model.solve([-8, 0]) == approx(5)


def test_payments_take_a_value_as_a_variable_does():
    model = ClearingProblem(chain())
    model.payments.value = np.array([3.0, 4, 0])
    assert model.loss.value == approx(13)
    model.payments.value = GIFT
    assert list(model.shortfalls.value) == approx([6, 10, 0])
    with pytest.raises(rn.InputError, match="means is no Variable"):
        model.means.value = ONES
