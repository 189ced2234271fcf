"""Many scenarios at once give what each gives alone, whatever the shape of the network."""

import numpy as np
import pytest
from pytest import approx

import robustnet as rn
from benchmarks.shapes import SHAPES, with_short_positions
from robustnet.clearing.eisenberg_noe import batch, flows


def chain(seed):
    """Defaults travel further than any guess at who fails."""
    holdings = np.zeros((400, 5))
    holdings[0] = 40 * np.random.default_rng(seed).uniform(0.5, 1, 5)
    return rn.Network.from_equity(10 * np.eye(400, k=1), np.full(400, 0.03), holdings)


@pytest.mark.parametrize("shape", [*SHAPES, chain])
def test_a_batch_matches_single_clearings(shape):
    net, random = shape(1), np.random.default_rng(0)
    shocks = -random.dirichlet(np.ones(5), 600) * random.uniform(0, 0.4, (600, 1))
    table = rn.StressTest(net).clear_scenarios(shocks)
    assert table["insolvencies"].any() and (table["loss"] == 0).any()
    for shock, (loss, outside, *counts) in zip(shocks[::25], table.to_numpy()[::25], strict=True):
        alone = net.clear(shock)
        assert (loss, outside) == approx((alone.loss, alone.external_loss), rel=1e-11)
        assert counts == [len(alone.defaulted), len(alone.insolvent)]


@pytest.mark.parametrize("shape", SHAPES)
def test_separate_calls_in_any_order_match_a_clearing_at_each_vertex(shape):
    net = with_short_positions(shape(2), 0.1)
    test = rn.StressTest(net, "l1")
    sizes = np.random.default_rng(0).uniform(0, 1, 6) * test.insolvency_margin().value
    for eps in [*sizes, sizes[0], 0.0, test.insolvency_margin().value]:
        case = test.worst_case(eps)
        worst = max(net.clear(eps * vertex).loss for vertex in np.vstack([np.eye(5), -np.eye(5)]))
        assert case.exact and case.loss == approx(worst, rel=1e-11, abs=1e-12)


def test_scipys_private_kernels_can_be_done_without(monkeypatch):
    def losses():
        test = rn.StressTest(SHAPES[0](3), "l1")
        return [test.worst_case(0.08).loss, *test.sample_losses([0.1], 300).losses.iloc[0]]

    with_them = losses()
    monkeypatch.setattr(flows, "_HAS_KERNELS", False)
    assert losses() == approx(with_them, rel=1e-12) and with_them[0] > 0


def test_slow_scenarios_share_a_factorisation_and_match_single_clearings(monkeypatch):
    net, alone, plain = rn.examples.eight_banks(), [], batch.shortfalls
    shocks = -np.random.default_rng(0).uniform(0, 0.3, (500, 4))
    monkeypatch.setattr(batch, "shortfalls", lambda *args: alone.append(1) or plain(*args))
    table = rn.StressTest(net).clear_scenarios(shocks)
    assert len(alone) < 25 and table["insolvencies"].any()
    for shock, (loss, outside, *counts) in zip(shocks, table.to_numpy(), strict=True):
        single = net.clear(shock)
        assert (loss, outside) == approx((single.loss, single.external_loss), rel=1e-11)
        assert counts == [len(single.defaulted), len(single.insolvent)]


def test_an_insolvency_in_the_last_sweeps_passes_on_no_more_than_is_owed():
    """A loss of 10 runs down a chain to a bank that owes 1. One scenario takes longer to settle."""
    debts, holdings = np.zeros((200, 200)), np.zeros((200, 2))
    debts[[4, 3, 2, 1, 0, 198], [3, 2, 1, 0, 198, 199]] = 50, 50, 50, 50, 1, 50
    debts[[20, 21, 20], [21, 20, 199]] = 5, 5, 1
    holdings[[4, 20], [0, 1]] = 10, 2.5
    net = rn.Network.from_equity(debts, np.append(np.full(199, 0.01), 100), holdings)
    losses = rn.StressTest(net).clear_scenarios([[-1, 0]] * 39 + [[0, -1]])["loss"]
    assert list(losses) == approx([41.89] * 39 + [10.99])
