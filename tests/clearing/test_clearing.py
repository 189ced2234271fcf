import numpy as np
import pytest
import reference
from hypothesis import given
from networks import cycle, random_network, seeds
from pytest import approx
from scipy import sparse

import robustnet as rn


@given(seeds)
def test_both_clearing_vectors_match_plain_iteration(seed):
    net = random_network(seed)
    shocks = np.random.default_rng(seed).normal(0, 2, (12, len(net.assets))).round(seed % 3)
    greatest, least = reference.iterate(net, shocks), reference.iterate(net, shocks, "bottom")
    for shock, top, bottom in zip(shocks, greatest, least, strict=True):
        assert net.clear(shock).payments.to_numpy() == approx(top, abs=1e-9)
        assert net.clear(shock, "least").payments.to_numpy() == approx(bottom, abs=1e-9)
    table = rn.StressTest(net).clear_scenarios(shocks)
    assert table["loss"].to_numpy() == approx(reference.losses(net, shocks), abs=1e-9)
    assert list(table["defaults"]) == [len(net.clear(shock).defaulted) for shock in shocks]
    assert list(table["insolvencies"]) == [len(net.clear(shock).insolvent) for shock in shocks]


@given(seeds)
def test_no_money_is_made_or_lost(seed):
    net = random_network(seed)
    shock = np.random.default_rng(seed).normal(0, 3, len(net.assets))
    clearing = net.clear(shock)
    assert clearing.equity.sum() == approx((net.net_external + net.holdings @ shock).sum())
    assert clearing.external_loss == approx(-clearing.equity.clip(upper=0).sum())
    assert set(clearing.insolvent) == set(clearing.equity.index[clearing.equity < 0])
    assert set(clearing.insolvent) <= set(clearing.defaulted)


@given(seeds)
def test_rounding_does_not_collapse_a_closed_group(seed):
    random = np.random.default_rng(seed)
    size = 10 ** random.uniform(-3, 3, 6)
    debts = random.random((6, 6)) * np.outer(size, size) * (1 - np.eye(6))
    net = rn.Network(debts, np.zeros(6))
    paid, owed = net.clear().payments.to_numpy(), debts.sum(axis=1)
    assert (paid / owed).max() == approx(1, abs=1e-14)
    assert paid @ (debts / owed[:, None]) == approx(paid, abs=1e-11 * owed.sum())


def ring(count, leak, seed):
    """A long cycle that passes `leak` of each debt to one outside bank."""
    banks = np.arange(count)
    debts = sparse.lil_array((count + 1, count + 1))
    debts[banks, (banks + 1) % count], debts[banks, count] = 1 - leak, leak
    holdings = np.append(np.random.default_rng(seed).random(count), 0)
    return rn.Network(debts, np.append(np.full(count, 1.5 * leak), 0), holdings * leak)


def long_chain(count):
    debts = sparse.diags_array(np.ones(count - 1), offsets=1)
    equity = np.full(count, 0.25 / count)
    return rn.Network(
        debts, equity + np.eye(1, count)[0] - np.eye(1, count, count - 1)[0], np.eye(1, count)[0]
    )


@pytest.mark.parametrize(
    "net",
    [ring(5, 1e-5, 0), ring(60, 1e-4, 1), ring(700, 1e-4, 2), long_chain(300), long_chain(1500)],
    ids=["ring 5", "ring 60", "ring 700", "chain 300", "chain 1500"],
)
def test_engine_matches_the_lp_where_iteration_is_slow(net):
    test, problem = rn.StressTest(net), rn.problems.ClearingProblem(net)
    curve, allowed = test.loss_curve(), 1e-9 * net.liabilities.sum()
    grid = curve.breakpoints[-1] * np.linspace(0.1, 0.99, 6)
    expected = [problem.solve([-eps]) for eps in grid]
    assert max(expected) > 1e6 * allowed
    assert [net.clear([-eps]).loss for eps in grid] == approx(expected, abs=allowed)
    assert list(test.clear_scenarios(-grid[:, None])["loss"]) == approx(expected, abs=allowed)
    assert list(curve(grid)) == approx(expected, abs=allowed)


def test_a_default_runs_down_a_chain_of_fifty_thousand():
    count = 50_000
    clearing = long_chain(count).clear([-0.5])
    assert clearing.loss == approx((0.5 - 0.25 * np.arange(1, count) / count).sum())


@pytest.mark.parametrize("times_margin", [0.9, 3])
def test_large_sparse_network_matches_plain_iteration(times_margin):
    net = rn.examples.random_sparse(1500, 3)
    shock = -np.ones(3) * times_margin * rn.StressTest(net).insolvency_margin().value
    assert net.clear(shock).payments.to_numpy() == approx(
        reference.iterate(net, shock)[0], abs=1e-7
    )


def test_large_nearly_closed_network_matches_the_lp():
    base = rn.examples.random_sparse(700, 1)
    owed = base.liabilities.sum(axis=1)
    debts = sparse.block_array(
        [[base.liabilities, 1e-4 * owed[:, None]], [None, sparse.csr_array((1, 1))]]
    )
    net = rn.Network(debts, np.append(1e-4 * owed, 0), np.append(1e-4 * owed, 0))
    expected = rn.problems.ClearingProblem(net).solve([-0.95])
    assert net.clear([-0.95]).loss == approx(expected, abs=1e-9 * owed.sum())


def test_negative_prices_are_named():
    net = rn.examples.four_banks()
    assert net.clear([-2.2]).negative_prices == ()
    assert net.clear({"Asset 1": -2.3}).negative_prices == ("Asset 1",)


def test_a_jump_belongs_to_the_left():
    net = cycle([1, 1], [[1], [1]], amount=10)
    assert (net.clear([-1]).loss, net.clear([-1.001]).loss) == (0, 20)
