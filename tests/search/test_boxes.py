"""The bounds of the box search, on their own: no point is ever offered to cover for them."""

import numpy as np
import other_models
import pytest
import reference
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from networks import random_network, seeds
from other_models import each_model, with_balance_sheets
from shock_sets import sets

import robustnet as rn
from robustnet.progress import Deadline
from robustnet.search.monotone.boxes import Boxes
from robustnet.search.monotone.losses import MonotoneSearch

KINDS = ["l1", "l2", "linf", "l3 scaled", "budget", "custom round"]


@pytest.mark.filterwarnings("ignore:DebtRank is unstable")
@pytest.mark.parametrize("name", each_model())
@settings(max_examples=max(settings().max_examples // 4, 3), phases=[Phase.generate])
@given(seeds, st.sampled_from(["debts", "outside", "equity"]), st.sampled_from(KINDS))
def test_a_known_loss_is_never_ruled_out(name, seed, measure, kind):
    plain = random_network(seed, assets=3)
    if name == "DebtRank" and plain.equity.min() <= 0:
        return
    net, model, (shocks, size_of) = (
        with_balance_sheets(plain, seed),
        each_model()[name],
        sets(3)[kind],
    )
    measure = "outside" if (name, measure) == ("Eisenberg-Noe", "debts") else measure
    eps = np.random.default_rng(seed).uniform(0.2, 1.5)
    test = rn.StressTest(net, shocks, model=model, measure=measure)
    tried = np.vstack(
        [
            reference.dense_shocks(size_of, 3, eps, points=300),
            test.worst_case(eps, time_limit=0.1).shock,
        ]
    )
    most = other_models.losses(net, model, tried, measure).max()

    stressed = test._stressed
    search = MonotoneSearch(stressed.clear_many, stressed.shocks, eps, 0.0, most - 1e-6, 0.0)
    search.offer = lambda points: None
    Boxes().run(search, Deadline(0.15))
    assert search.bound >= most - 1e-8
