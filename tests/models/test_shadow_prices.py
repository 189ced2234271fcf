"""Shadow prices against finite differences of plain iteration, and slopes against their rules."""

from dataclasses import replace

import numpy as np
import other_models
import pytest
from hypothesis import Phase, assume, given, settings
from networks import random_network, seeds
from pytest import approx

import robustnet as rn
from robustnet.clearing.monotone.measures import MEASURES
from robustnet.clearing.monotone.rules import Position
from robustnet.models import BlackCox, DefaultCosts, FireSales, Merton, Valuation
from robustnet.network import arrays_of

pytestmark = pytest.mark.filterwarnings("ignore:DebtRank is unstable")

MODELS = other_models.each_model() | {
    "Merton without costs": Merton(0.4),
    "wide Black-Cox": BlackCox(0.6, 0.2),
    "smooth valuation": Valuation(lambda equity, x: (1 + np.tanh((2 + equity + x / 9) / 9)) / 2),
    "sales under Merton": FireSales(60, 2, 8, Merton(0.3, 0.7)),
}


def stripped_network(seed, needs_equity=False):
    """A third of the banks have no outside assets, and the shock takes others' below zero.

    Each bank also holds an asset of its own, which stands for cash and is never sold.
    """
    random, plain = np.random.default_rng(seed), random_network(seed)
    count, debts = len(plain.banks), plain.liabilities.toarray()
    has_assets = random.random(count) > 1 / 3
    owed_outside = random.integers(0, 5, count) * (random.random(count) < 0.6)
    assets = random.integers(1, 9, count) * has_assets
    if needs_equity:
        equity = assets - owed_outside + debts.sum(axis=0) - debts.sum(axis=1)
        assets = assets + np.where(equity < 1, 6 - equity, 0)
    holdings = np.hstack([plain.holdings.to_numpy() * has_assets[:, None], np.eye(count)])
    seniority = random.choice(["equal", "senior"])
    net = rn.Network.from_balance_sheets(debts, assets, owed_outside, holdings, seniority=seniority)
    moves = random.normal(-0.5, random.choice([0.3, 2]), len(plain.assets))
    moves = moves.round() if random.random() < 0.3 else moves
    return net, np.append(moves, np.zeros(count)), count


def with_cash_unsold(model, net, count):
    if not isinstance(model, FireSales):
        return model
    return replace(model, depth=[model.depth] * (len(net.assets) - count) + [np.inf] * count)


@pytest.mark.parametrize("name", MODELS)
@settings(phases=[Phase.generate], max_examples=settings().max_examples // 2)
@given(seed=seeds)
def test_a_shadow_price_is_what_a_unit_of_cash_saves(name, seed):
    net, shock, count = stripped_network(seed, needs_equity=name == "DebtRank")
    model = with_cash_unsold(MODELS[name], net, count)
    cash, step = np.eye(len(shock))[-count:], 1e-6
    shocks = np.vstack([shock, shock + step * cash, shock + 2 * step * cash])
    for measure in MEASURES:
        losses = other_models.losses(net, model, shocks, measure)
        saved, saved_by_twice = losses[0] - losses[1:].reshape(2, count)
        # Or else the differences span a jump or a kink.
        assume(np.abs(2 * saved - saved_by_twice).max() < 1e-3 * step)
        test = rn.StressTest(net, model=model, measure=measure, baseline=shock)
        prices = test.worst_case(0).shadow_prices.to_numpy()[:count]
        assert prices == approx((4 * saved - saved_by_twice) / (2 * step), rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("name", MODELS)
@settings(phases=[Phase.generate])
@given(seed=seeds)
def test_no_rule_rises_more_slowly_than_its_least_slopes(name, seed):
    net, _, count = stripped_network(seed, needs_equity=name == "DebtRank")
    rule = with_cash_unsold(MODELS[name], net, count).rule(arrays_of(net))
    random, shape = np.random.default_rng(seed), (len(net.banks), 300)
    claims = rule.ledger.claims[:, None]
    start = np.array([random.normal(1, 4, shape), random.uniform(0, 1, shape) * claims])
    span = random.uniform(0, 1, start.shape) * 10 ** random.uniform(-4, 1, shape[1])
    span[1] = np.minimum(span[1], claims - start[1])  # No bank misses more than it is owed.
    slopes = np.array(rule.least_slopes(Position(*start), Position(*(start + span))))
    near, far = start + span * np.sort(random.random((2, *start.shape)), axis=0)
    rise = rule.unpaid(Position(*far)) - rule.unpaid(Position(*near))
    assert ((rise - (slopes * (far - near)).sum(axis=0)) * rule.owed).min() >= -1e-12


def test_a_bank_without_outside_assets_passes_a_loss_on():
    debts = [[0, 10, 0], [0, 0, 9.9], [0, 0, 0]]
    net = rn.Network.from_balance_sheets(debts, [12, 0, 1], [0, 0, 0], [[10], [0], [0]])
    prices = rn.StressTest(net, model=Merton(0.2)).worst_case(0.3).shadow_prices
    assert list(prices) == approx([1.330477, 1, 0])


def test_a_default_costs_nothing_of_assets_that_are_below_zero():
    net = rn.Network.from_balance_sheets([[0, 5], [0, 0]], [10, 1], [4, 0], [[-20], [0]])
    test = rn.StressTest(net, model=DefaultCosts(0.5, 1), measure="outside")
    assert list(test.worst_case(0.6).shadow_prices) == approx([1, 0])


@pytest.mark.parametrize(("model", "price"), [(DefaultCosts(0.5, 1), 0.5), (FireSales(100), 1)])
def test_a_bank_that_has_just_nothing_pays_from_its_next_unit(model, price):
    net = rn.Network.from_balance_sheets([[0, 5], [0, 0]], [0, 1], [0, 0], [[0], [1]])
    assert list(rn.StressTest(net, model=model).worst_case(0).shadow_prices) == approx([price, 0])
