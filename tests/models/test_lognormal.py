"""Merton and Black-Cox where the outside assets are gone, or dwarf the debts to banks."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.stats import lognorm

import robustnet as rn
from robustnet.models import BlackCox, Merton

from_balance_sheets = rn.Network.from_balance_sheets


@pytest.mark.parametrize("model", [Merton, BlackCox])
def test_a_bank_that_needs_no_outside_assets_pays_in_full(model):
    debts = [[0, 10, 0], [0, 0, 0], [20, 0, 0]]
    net = from_balance_sheets(debts, [5, 1, 100], [0, 0, 0], [[5], [0], [0]])
    with pytest.warns(rn.InputNotice, match="If 30% was meant, write 0.3"):
        test = rn.StressTest(net, model=model([30, 0.1, 0.01], 0.5))
    case = test.worst_case(1.2)
    assert case.exact
    assert case.loss == approx(0, abs=1e-12)


def test_a_chance_of_default_that_all_but_underflows():
    """The second bank's strike is what it misses from the first: less than 1e-308."""
    debts = [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0], [0, 0, 1, 0]]
    net = from_balance_sheets(debts, [1.46, 400, 1, 0.5], [0, 0, 0, 0], [[1], [0], [0], [0]])
    test = rn.StressTest(net, model=BlackCox(0.01, 0))
    losses = test.clear_scenarios(np.linspace(-0.02, 0.02, 41)[:, None])["loss"]
    assert list(losses) == approx([1] * 41)  # The debt of the last bank, which has failed.


def test_debts_that_are_a_thin_slice_of_the_balance_sheet():
    net = from_balance_sheets([[0, 5], [4, 0]], [1e8 + 3, 1e8 + 1], [1e8, 1e8], [[10], [5]])
    assert net.clear([-0.5], model=Merton(0.2)).loss == approx(4.85845, rel=1e-6)


@pytest.mark.parametrize("senior", 10.0 ** np.arange(0, 13, 2))
def test_what_is_unpaid_is_the_integral_of_the_chance_of_default(senior):
    net = from_balance_sheets([[0, 5], [0, 0]], [senior + 6, 1], [senior, 0], [[1], [0]])
    assets = lognorm(0.2, scale=(senior + 6) * np.exp(-(0.2**2) / 2))
    expected = quad(lambda debt: assets.cdf(senior + debt), 0, 5, epsabs=0, epsrel=1e-12)[0]
    assert net.clear(model=Merton(0.2)).loss == approx(expected, rel=1e-10)
