"""A table that is labelled by our names is aligned by them, or refused, wherever it stands."""

import pickle
from operator import ge

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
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
    "the table first": lambda m, aid: [m.payments <= m.means + aid, ge(GIFT, aid)],
    "means first": lambda m, aid: [m.payments <= m.means + aid + GIFT, aid == 0],
    "aid first": lambda m, aid: [m.payments <= aid + m.means + GIFT, aid == 0],
    "gift first": lambda m, aid: [m.payments <= GIFT + aid + m.means, aid == 0],
    "in a product": lambda m, aid: [m.payments <= m.means + cp.multiply(GIFT, aid), aid <= 1],
    "in a function": lambda m, aid: [m.payments <= m.means + cp.minimum(aid, GIFT)],
    "after a function": lambda m, aid: [cp.pos(m.payments - m.means) <= GIFT],
    "a matrix": lambda m, aid: [m.payments <= m.means + aid, aid <= ONES @ cp.Constant(SQUARE)],
    "a matrix after a named vector": lambda m, aid: [
        m.payments <= m.means + m.net_external @ SQUARE / 11
    ],
    "a matrix first": lambda m, aid: [m.payments <= m.means + SQUARE @ m.net_external / 11],
    "entries stacked in its order": lambda m, aid: [
        cp.hstack([m.payments[bank] - m.means[bank] for bank in GIFT.index]) <= GIFT
    ],
    "a variable in its order": lambda m, aid: [
        aid <= GIFT,
        *(m.payments[bank] <= m.means[bank] + aid[k] for k, bank in enumerate(GIFT.index)),
    ],
    "entries that are added up": lambda m, aid: [
        m.payments <= m.means + aid,
        aid <= GIFT,
        aid[0] + aid[1] <= 5,
    ],
    "in a cone": lambda m, aid: [
        m.payments <= m.means + aid,
        cp.SOC(cp.Constant(GIFT), cp.reshape(aid, (1, 3), "F")),
    ],
    "a mask in order": lambda m, aid: [
        m.payments <= m.means + aid,
        aid <= 4,
        aid[GIFT[::-1] == 0] == 0,
    ],
    "one column": lambda m, aid: [
        m.payments <= m.means + cp.sum(column := cp.Variable((3, 1)), axis=1),
        column <= GIFT.to_frame(),
    ],
    "a running sum of rows": lambda m, aid: [
        m.payments <= m.means + cp.cumsum(halves := cp.Variable((2, 3)), axis=0)[1],
        halves <= pd.DataFrame([GIFT / 2] * 2).reset_index(drop=True),
    ],
    "a variable in reverse": lambda m, aid: [m.payments <= m.means + aid[::-1], aid <= GIFT],
    "an entry at its own bank": lambda m, aid: [
        m.payments[1:] <= m.means[1:],
        m.payments[0] <= m.means[0] + cp.Constant(GIFT)[2],
    ],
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
    by_fraction = rn.shocks.Custom(
        lambda delta, eps: [cp.matrix_frac(delta, covariance.iloc[::-1, ::-1]) <= eps**2]
    )
    assert rn.StressTest(net, by_fraction).default_margin().value == approx(1 / deviations.max())
    best = rn.StressTest(chain(), "l1").allocate_buffers(
        9, eps=8, constraints=lambda buffers: cp.abs(buffers) <= GIFT
    )
    assert best.value == approx(7) and best.buffers["Bank 3"] == approx(0)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (lambda m, aid: [aid <= GIFT, aid <= m.payments[::-1]], "not clear which order"),
        (
            lambda m, aid: [cp.ExpCone(aid, ONES, cp.Constant(GIFT))],
            r"table in ExpCone\(.*not clear",
        ),
        (lambda m, aid: [aid <= GIFT.rename({"Bank 1": "Bank 2"})], "the label 'Bank 2', where"),
        (lambda m, aid: [cp.sum(cp.square(m.shortfalls)[GIFT > 0]) <= 9], "it is a mask"),
        (lambda m, aid: [aid[GIFT > 0] <= 1], "it is a mask"),
        (lambda m, aid: [m.payments <= cp.Variable(3) @ SQUARE], "not clear which order"),
        (lambda m, aid: [np.eye(3)[::-1] @ aid <= GIFT], "not clear which order"),
        (lambda m, aid: [cp.cumsum(aid) <= GIFT], "not clear which order"),
        (lambda m, aid: [cp.Variable(2) <= GIFT[["Bank 2", "Bank 1"]]], "not clear which order"),
        (lambda m, aid: [cp.Variable(3, "own", bounds=[0, GIFT]) >= aid], "a bound of own"),
        (lambda m, aid: [aid <= GIFT.rename({"Bank 1": "bank 1"})], "closest is 'Bank 1'"),
        (lambda m, aid: [cp.Variable(3) <= GIFT.rename({"Bank 1": "B 1"})], "closest is 'Bank 1'"),
        (
            lambda m, aid: [aid[:2] <= GIFT[:2]],
            "the label 'Bank 3', where the row has Bank 1; Bank 2",
        ),
        (lambda m, aid: [aid[:2] <= pd.Series(1, chain().assets)], "the label 'Asset 1'"),
        (lambda m, aid: [aid <= GIFT[["Bank 1"]]], "its number for all 3 entries"),
    ],
)
def test_a_table_that_cannot_be_aligned_is_refused(rows, message):
    with pytest.raises(rn.InputError, match=message):
        model_with(lambda m, aid: [m.payments <= m.means + aid, *rows(m, aid)]).solve()


def test_a_variable_that_passes_from_bank_to_bank_has_two_readings():
    limits = pd.Series([2.0, 5, 9], chain().banks)
    model = model_with(lambda m, aid: [m.payments <= m.means + aid[[1, 0, 2]], aid <= limits])
    with pytest.raises(rn.InputError, match="not clear which order"):
        model.solve()


def test_row_numbers_where_names_are_numbers():
    def loss(**names):
        model = ClearingProblem(rn.Network(chain().liabilities, [11, 1, 1], np.eye(3), **names))
        aid = cp.Variable(3)
        model.constraints = [model.payments <= model.means + aid, aid <= pd.Series([4, 0, 0])]
        return model.solve([-8, 0, 0])

    assert loss(assets=[2, 1, 0]) == loss(banks=[0, 1, 2]) == approx(5)
    with pytest.raises(rn.InputError, match="names, or only row numbers"):
        loss(banks=[2, 0, 1])


def test_tables_by_bank_in_a_set_and_by_asset_in_a_rule_on_buffers():
    net, limits = chain(), pd.Series([2.0, 5, 9], chain().banks)

    def worst(table):
        shocks = rn.shocks.Custom(lambda d, e: [cp.norm(d, 1) <= e, net.holdings @ d >= -table])
        return rn.StressTest(net, shocks).worst_case(8).loss

    assert worst(limits) == approx(6)
    with pytest.raises(rn.InputError, match="with them in another order"):
        worst(limits[::-1])
    by_asset, holdings = pd.Series([1.0, 2], net.assets), net.holdings.to_numpy()
    with pytest.raises(rn.InputError, match="not clear which order"):
        rn.StressTest(net, "linf").allocate_buffers(
            9, eps=4, constraints=lambda buffers: holdings.T @ buffers <= by_asset[::-1]
        )


def test_one_constant_cannot_serve_two_orders():
    gift, net = cp.Constant(GIFT), chain()
    first = model_with(lambda m, aid: [m.payments <= m.means + gift])
    assert first.solve([-8, 0]) == approx(5)
    second = ClearingProblem(rn.Network(net.liabilities, [11, 1, 1], banks=list(GIFT.index)))
    second.constraints = [second.payments <= second.means + gift]
    with pytest.raises(rn.InputError, match="in use in this order"):
        second.solve()


@pytest.mark.filterwarnings("error")
def test_row_numbers_are_no_labels():
    model = model_with(lambda m, aid: [m.payments <= m.means + aid, aid <= pd.Series([4, 0, 0])])
    assert model.solve([-8, 0]) == approx(5)


@pytest.mark.parametrize(
    "labels", [["bank 3", "bank 2", "bank 1"], [2, 1, 0], [(1, 1), (1, 2), (2, 1)]]
)
def test_other_labels_are_read_by_position_with_a_notice(labels):
    gift = pd.Series([4, 0, 0], pd.Index(labels))
    model = model_with(lambda m, aid: [m.payments <= m.means + aid, aid <= gift])
    with pytest.warns(rn.InputNotice, match="read by position"):
        assert model.solve([-8, 0]) == approx(5)


@pytest.mark.parametrize(
    "loss",
    [
        lambda x: GIFT @ cp.pos(x),
        lambda x: GIFT.dot(x),
        lambda x: GIFT @ x[GIFT.index],
        lambda x: cp.hstack([x[bank] for bank in GIFT.index]) @ GIFT,
        lambda x: cp.norm(2 * (SQUARE @ x), 1) / 2,
        lambda x: cp.sum(cp.multiply(cp.outer(ONES, x), pd.DataFrame([GIFT] * 3)), axis=1)[0],
    ],
)
def test_each_weight_meets_its_own_bank(loss):
    model = ClearingProblem(chain())
    model.loss = loss(model.shortfalls)
    assert model.solve([-8, 0]) == approx(4 * 7)


def test_a_custom_set_may_stack_the_assets_in_the_order_of_its_table():
    limits = pd.Series({"Asset 2": 1.0, "Asset 1": 2.0})
    shocks = rn.shocks.Custom(
        lambda delta, eps: [cp.abs(cp.hstack([delta[k] for k in limits.index])) <= eps * limits]
    )
    assert list(rn.StressTest(chain(), shocks).worst_case(4).shock) == approx([-8, -4])


def test_tables_by_period_are_aligned_along_both_axes():
    def late(gifts):
        model = rn.problems.MultiPeriodProblem(chain(), [[1, 0, 0]])
        model.constraints = [model.paid <= model.means + gifts]
        return model.solve([-8, 0])

    gifts = pd.DataFrame([[1.0, 0, 0], [4, 2, 0]], columns=chain().banks)
    assert late(gifts.iloc[::-1, ::-1]) == approx(late(gifts.to_numpy()))
    assert late(gifts.to_numpy()[::-1]) != approx(late(gifts.to_numpy()))


def test_payments_take_a_value_as_a_variable_does():
    model = ClearingProblem(chain())
    model.payments.value = np.array([3.0, 4, 0])
    assert model.loss.value == approx(13)
    model.payments.value = GIFT
    assert list(model.shortfalls.value) == approx([6, 10, 0])
    with pytest.raises(rn.InputError, match="means is no Variable"):
        model.means.value = ONES


# Ways to pass a vector on, some of them in another order.
STEPS = {
    "a function": lambda vector, order: cp.pos(vector),
    "an index": lambda vector, order: vector[order],
    "a stack": lambda vector, order: cp.hstack([vector[k] for k in order]),
    "a reversal": lambda vector, order: vector[::-1],
    "a column": lambda vector, order: cp.reshape(vector, (3, 1), "F").T[0],
    "a sum of rows": lambda vector, order: cp.sum(cp.outer(ONES / 3, vector), 0),
    "a product": lambda vector, order: np.eye(3)[order] @ vector,
    "a stack of rows": lambda vector, order: cp.vstack([vector] * 2)[1],
}
orders = st.permutations([0, 1, 2])


@settings(max_examples=100)
@given(st.lists(st.tuples(st.sampled_from(list(STEPS)), orders), max_size=4), orders)
def test_a_weight_never_meets_another_bank(steps, order):
    model = ClearingProblem(chain())
    vector = model.shortfalls
    for step, its_order in steps:
        vector = STEPS[step](vector, its_order)
    weights = pd.Series([100.0, 10, 1], chain().banks).iloc[order]
    model.loss = vector @ weights
    may_be_unclear = any(step in ("a product", "a stack of rows") for step, _ in steps)
    # Where the entries cannot be followed, a table in the network's order goes by position.
    assume(not (may_be_unclear and order == [0, 1, 2]))
    try:
        assert model.solve([-8, 0]) == approx(100 * 7 + 10 * 6)
    except rn.InputError:
        assert may_be_unclear
