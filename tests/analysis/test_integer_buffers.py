"""Buffers with integer variables, in any unit of money."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
import reference
from hypothesis import assume, given
from hypothesis import strategies as st
from networks import in_units, random_network
from pytest import approx

import robustnet as rn


@pytest.mark.parametrize("u", [1e-9, 1.0, 1e10, 1e11, 1e12])
def test_lots_and_a_cap_on_the_number_of_banks(u):
    test = rn.StressTest(in_units(rn.examples.eight_banks(), u), "l1")
    lots, chosen = cp.Variable(8, integer=True), cp.Variable(8, boolean=True)
    in_lots = test.allocate_buffers(20 * u, eps=0.5, constraints=lambda b: [b == 3 * u * lots])
    to_two = test.allocate_buffers(
        20 * u, eps=0.5, constraints=lambda b: [b <= 8 * u * chosen, cp.sum(chosen) <= 2]
    )
    for best, value in ((in_lots, 97.794), (to_two, 112.801)):
        assert best.exact and best.value / u == approx(value, abs=5e-4)
        assert best.value * (1 - 1e-8) <= best.bound <= best.value
    assert list(in_lots.buffers / u) == approx(list(3 * lots.value))
    assert np.count_nonzero(to_two.buffers) <= 2 and to_two.buffers.max() <= 8 * u * (1 + 1e-9)


@given(st.integers(0, 10**6), st.sampled_from([1e-9, 1e12, 1.0]), st.booleans())
def test_the_best_lots_are_those_of_enumeration(seed, u, for_loss):
    net = random_network(seed, banks=4, assets=2)
    margin = rn.StressTest(net, "l1").insolvency_margin().value
    assume(0 < margin < np.inf)
    eps, corners, lot = 0.9 * margin, reference.vertices("l1", 2), 0.15

    def value(counts):
        richer = rn.Network(
            net.liabilities, net.net_external + lot * np.array(counts), net.holdings
        )
        if for_loss:
            return reference.losses(richer, eps * corners).max()
        return reference.insolvency_margin(richer, corners)

    # More capital never hurts, so it is enough to try the ways of giving three lots to two banks.
    ways = [
        [split * (bank == a) + (3 - split) * (bank == b) for bank in range(4)]
        for (a, b), split in product(combinations(range(4), 2), (1, 2))
    ]
    expected = (min if for_loss else max)(map(value, ways))

    def rule(b):
        lots, chosen = cp.Variable(4, integer=True), cp.Variable(4, boolean=True)
        return [b == lot * u * lots, lots <= 2 * chosen, cp.sum(chosen) <= 2]

    goal = {"eps": eps} if for_loss else {"objective": "insolvency_margin"}
    best = rn.StressTest(in_units(net, u), "l1").allocate_buffers(
        3.5 * lot * u, constraints=rule, **goal
    )
    unit, counts = u if for_loss else 1.0, best.buffers.to_numpy() / (lot * u)
    assert best.exact and [best.value / unit, best.bound / unit] == approx([expected] * 2, abs=1e-7)
    assert counts == approx(counts.round(), abs=1e-9) and np.count_nonzero(counts) <= 2
