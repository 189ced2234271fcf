"""Scenarios beside the worst case of their size."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from networks import chain, random_network
from pytest import approx
from shock_sets import sets

import robustnet as rn
from robustnet.shocks import Bounded, Custom, Ellipsoid, Factors


@pytest.mark.parametrize("name", sets(1))
def test_a_scenario_has_the_size_that_its_set_gives_it(name):
    shocks, size_of = sets(3)[name]
    moves = 0.1 * np.random.default_rng(0).normal(size=(4, 3))
    test = rn.StressTest(random_network(5, assets=3), shocks)
    table = test.clear_scenarios(moves, with_worst_case=True)
    assert table["size"].to_numpy() == approx(size_of(moves), rel=1e-6)
    assert table["worst_loss"].to_numpy() == approx(
        [test.worst_case(e).loss for e in size_of(moves)], rel=1e-5
    )


@pytest.mark.parametrize(
    ("shocks", "sizes"),
    [
        ("l1", [8, 3, 2, 0]),
        (Bounded("l1", upper=0), [8, 3, np.inf, 0]),
        (Bounded("l1", lower=-2), [np.inf, 3, 2, 0]),
        (Custom(lambda d, eps: [cp.sum_squares(d) <= eps]), [64, 5, 2, 0]),
        (Factors([[1, 0, 1], [0, 1, 1]], "l1"), [8, 2, 2, 0]),
        (Factors([[1, 2], [0, 0]], "l1"), [4, np.inf, np.inf, 0]),
        (
            Ellipsoid(pd.DataFrame([[4]], ["Asset 1"], ["Asset 1"]), hold_others=True),
            [4, np.inf, np.inf, 0],
        ),
    ],
    ids=repr,
)
def test_a_scenario_outside_the_set_has_no_worst_case(shocks, sizes):
    scenarios = [[-8, 0], [-1, -2], [-1, 1], [0, 0]]
    table = rn.StressTest(chain(), shocks).clear_scenarios(scenarios, with_worst_case=True)
    assert list(table["size"]) == approx(sizes, rel=1e-6)
    assert list(table["worst_loss"].isna()) == list(np.isinf(sizes)) == list(~table["exact"])
    assert table["loss"].iloc[0] == 13


def test_the_size_is_measured_from_the_baseline():
    test = rn.StressTest(chain(), "l1", baseline=[-3, 0])
    row = test.clear_scenarios([[-3, -5]], with_worst_case=True).iloc[0]
    assert list(row[["size", "loss", "worst_loss"]]) == approx([5, 8, 13])


def test_a_covariance_that_leaves_assets_out_must_say_so():
    with pytest.raises(rn.InputError, match=r"no entry for 'Asset 1'.*hold_others"):
        rn.StressTest(chain(), Ellipsoid(pd.DataFrame([[4]], ["Asset 2"], ["Asset 2"])))
    returns = pd.DataFrame({"Asset 2": [-0.1, 0, 0.1]})
    shocks = Ellipsoid.from_returns(returns, chain().prices * 0 + 20, hold_others=True)
    assert list(rn.StressTest(chain(), shocks).worst_case(3).shock) == approx([0, -6])
