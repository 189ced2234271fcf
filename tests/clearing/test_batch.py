"""Many scenarios at once give what each gives alone, whatever the shape of the network."""

import numpy as np
import pytest
from pytest import approx

import robustnet as rn
from benchmarks.shapes import SHAPES


def chain(seed):
    """Defaults creep further than any guess at who fails."""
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
