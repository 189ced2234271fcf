import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from networks import random_network, seeds, twins
from pytest import approx
from shock_sets import sets

import robustnet as rn
from robustnet.progress import Deadline
from robustnet.search.base import Method, close_gap
from robustnet.search.eisenberg_noe.cells import Cells
from robustnet.search.eisenberg_noe.chords import Chords, NarrowRanges
from robustnet.search.eisenberg_noe.mixed_integer import MixedInteger
from robustnet.search.eisenberg_noe.shortfalls import BanksAtRisk, Objective, ShortfallSearch


@given(seeds, st.sampled_from(["l1", "l2", "linf", "budget"]), st.floats(0.3, 4))
def test_each_search_method_alone_bounds_the_others(seed, name, eps):
    net = random_network(seed, assets=2 + seed % 2)
    stressed = rn.StressTest(net, sets(len(net.assets))[name][0])._stressed
    at_risk = BanksAtRisk(stressed.ledger, stressed.exposure, stressed.shocks.region(eps))
    searches = []
    for methods in ([Cells()], [NarrowRanges(), Chords()], [MixedInteger()]):
        search = ShortfallSearch(
            at_risk, Objective(stressed.weights, np.zeros(len(net.assets))), 1e-6
        )
        search.offer(np.zeros((1, len(net.assets))))  # No good start, so each must find its own.
        search.prove(search.first_bound())
        for method in methods if not search.done else []:
            method.run(search, Deadline(0.4))
        searches.append(search)
    assert max(each.value for each in searches) <= min(each.bound for each in searches) + 1e-8


class Recorded(Method):
    def __init__(self, share, turns, bound=np.inf):
        self.share, self.turns, self.bound = share, turns, bound

    def time_share(self, search):
        return self.share

    def run(self, search, deadline):
        self.turns.append(deadline.left())
        search.offer(np.array([[-1.5, -1.5]]))
        search.prove(self.bound)


def test_a_method_gets_the_time_that_it_asks_for_until_the_gap_is_closed():
    stressed, turns = rn.StressTest(twins(), "l1")._stressed, []
    at_risk = BanksAtRisk(stressed.ledger, stressed.exposure, stressed.shocks.region(3))
    search = ShortfallSearch(at_risk, Objective(stressed.weights, np.zeros(2)), 1e-6)
    asked = [(0,), (0.25,), (0.5, 2.0), (1,)]
    close_gap(search, [Recorded(share, turns, *bound) for share, *bound in asked], Deadline(1000))
    assert turns == approx([250, 500], rel=0.02)
    assert (search.value, search.bound, search.done) == (2, 2, True)
