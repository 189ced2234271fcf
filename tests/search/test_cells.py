"""The pieces of the search by cells, each against plain clearings."""

import tracemalloc

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from networks import random_network, seeds
from pytest import approx
from scipy.spatial import ConvexHull

import robustnet as rn
from benchmarks.shapes import evenly_held, with_short_positions
from robustnet.clearing.eisenberg_noe.batch import shortfalls_of_many
from robustnet.clearing.eisenberg_noe.majorant import above
from robustnet.progress import Deadline
from robustnet.search.eisenberg_noe.cells import CellTree
from robustnet.search.eisenberg_noe.shortfalls import BanksAtRisk, Objective, ShortfallSearch
from robustnet.search.polytopes import Halfspace, Hull


@given(seeds)
def test_the_two_sides_of_each_cut_make_up_the_polytope(seed):
    random = np.random.default_rng(seed)
    hull = Hull.of(random.normal(size=(5, 4)))
    for _ in range(6):
        normal = random.normal(size=4)
        half = Halfspace(normal, hull.points.mean(axis=0) @ normal)
        sides = hull.cut(half), hull.cut(half.opposite)
        volumes = [ConvexHull(each.points).volume for each in (hull, *sides)]
        assert volumes[0] == approx(volumes[1] + volumes[2])
        hull = sides[0]


@given(seeds, st.floats(0.3, 6))
def test_any_mix_of_proven_shortfalls_bounds_the_mixed_shock(seed, size):
    net, random = random_network(seed, assets=3), np.random.default_rng(seed)
    ledger, corners = rn.StressTest(net)._stressed.ledger, size * random.normal(size=(4, 3))
    worths = ledger.worth[:, None] + net.holdings.to_numpy() @ corners.T
    theta, start = random.uniform(0, 0.9, len(ledger)), random.uniform(0, 9, (len(ledger), 1))
    shortfalls, is_proven = above(
        ledger, worths, theta, start, lambda open_, _: np.full(len(open_), 1e-5)
    )
    assert is_proven.all()
    mixes = random.dirichlet(np.full(4, 0.4), 30)
    for bank, weights in enumerate(np.eye(len(ledger))):
        true = reference.losses(net, mixes @ corners, weights, settle=False)
        assert (true <= mixes @ shortfalls[bank] + 1e-9).all()


def test_narrowed_ranges_hold_every_shock_that_beats_the_cutoff():
    stressed = rn.StressTest(evenly_held(0, counts=(4, 4)), "l1")._stressed
    at_risk = BanksAtRisk(stressed.ledger, stressed.exposure, stressed.shocks.region(0.9))
    near = ShortfallSearch(at_risk, Objective(stressed.weights, np.zeros(20)), 1e-2)
    near.seed(Deadline(20))
    CellTree(near).refine(Deadline(20), 12)
    points = near.point + 0.03 * (
        -0.9 * np.random.default_rng(0).dirichlet(np.full(20, 0.2), 400) - near.point
    )
    target = float(np.median(near.values(points)))
    search = ShortfallSearch(at_risk, near.objective, 0.0, target)
    search.offer = lambda points: None
    search.prove(search.first_bound())
    tree, wide = CellTree(search), search.ranges
    tree.refine(Deadline(20), 12)
    tree.narrow_ranges()
    worths = at_risk.worths(points[near.values(points) > target])
    deficits = at_risk.ledger.passed_on(shortfalls_of_many(at_risk.ledger, worths)) - worths
    assert (search.ranges.low <= deficits).all() and (deficits <= search.ranges.high).all()
    assert (search.ranges.low > wide.low).mean() > 0.5


@pytest.mark.parametrize("capital", [(0.02, 0.15), (0.5, 1.5)])
def test_twenty_evenly_held_assets_close_past_insolvency(capital):
    test = rn.StressTest(evenly_held(0, capital), "l1")
    case = test.worst_case(2 * test.insolvency_margin().value)
    shocks = -case.eps * np.random.default_rng(0).dirichlet(np.full(20, 0.1), 2000)
    assert case.exact and test.clear_scenarios(shocks)["loss"].max() <= case.upper_bound


def test_a_round_set_closes_with_hundreds_of_banks_at_risk():
    test = rn.StressTest(rn.examples.random_sparse(353, 5), "l2")
    margin = test.insolvency_margin()
    case, samples = test.worst_case(margin.value), test.sample_losses([margin.value], 2000)
    assert margin.exact and case.exact and not samples.external_losses.to_numpy().any()
    assert 0.95 * case.loss < samples.greatest.iloc[0] <= case.upper_bound
    assert test.network.clear(margin.shock * (1 + 1e-6)).insolvent


def test_cells_give_up_before_their_vertices_fill_the_memory():
    net = with_short_positions(rn.examples.random_sparse(20, 70))
    stressed = rn.StressTest(net, "linf")._stressed
    at_risk = BanksAtRisk(stressed.ledger, stressed.exposure, stressed.shocks.region(0.4))
    search = ShortfallSearch(at_risk, Objective(stressed.weights, np.zeros(70)), 1e-6)
    search.seed(Deadline(5))
    tracemalloc.start()
    CellTree(search).run(Deadline(1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e9 and search.value < search.bound
