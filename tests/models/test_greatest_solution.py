"""Where iteration is slow, no shortcut passes the greatest solution, and no doubt is hidden."""

import warnings

import numpy as np
import other_models
import pytest
from hypothesis import Phase, given, settings
from networks import seeds
from pytest import approx

import robustnet as rn
from robustnet.models import BlackCox, DefaultCosts, FireSales, Merton, Valuation

NEARLY_CLOSED = rn.Network.from_equity(
    [[0, 100, 0], [99.9, 0, 0.1], [0, 0, 0]],
    [0.01, 0, 1],
    [[1], [0], [0]],
    external_liabilities=[1, 1, 1],
)
CLOSED = rn.Network([[0, 10], [10, 0]], [1, 3], [[1], [1]])
PRO_RATA = Valuation(lambda equity, x: np.clip(1 + equity / 10, 0, 1))


def with_a_shelf(low, high, paid):
    """Pro rata on debts of 100, but for a bank that would pay from `low` to `high`."""

    def recovery(equity, assets):
        share = np.clip(1 + equity / 100, 0, 1)
        return np.where((low <= share) & (share < high), paid, share)

    return Valuation(recovery)


def with_a_plateau(equity, assets):
    return np.clip(1 + (equity + np.clip(-equity - 40, 0, 1)) / 100, 0, 1)


@pytest.mark.parametrize(
    ("model", "loss"),
    [
        (with_a_shelf(0.45, 0.5, 0.5), 100),
        (Valuation(with_a_plateau), 80),
        (with_a_shelf(0.599, 0.6, 0.6), 80),  # It is only a few steps wide.
    ],
)
def test_a_valuation_stops_at_its_first_solution(model, loss):
    case = rn.StressTest(NEARLY_CLOSED, model=model).worst_case(0.08)
    assert case.exact
    assert case.loss == approx(loss)
    assert NEARLY_CLOSED.clear([-0.08], model=model).loss == approx(loss)


def test_the_least_solution_is_not_passed_either():
    model = with_a_shelf(0.1, 0.11, 0.1)
    assert NEARLY_CLOSED.clear([-0.08], "least", model=model).loss == approx(180)


def leaking_ring(random):
    """Banks that owe 100 each, almost all of it to each other, and a shock that takes a little."""
    count, leak = random.integers(2, 5), 10 ** random.uniform(-2, -1.3)
    shares = np.roll(np.eye(count), 1, axis=1)
    shares += random.random((count, count)) * (1 - np.eye(count)) * random.integers(2)
    debts = np.zeros((count + 1, count + 1))
    debts[:count, :count] = 100 * (1 - leak) * shares / shares.sum(axis=1, keepdims=True)
    debts[:count, count] = 100 * leak
    equity = np.append(random.uniform(0, 10 * leak, count), 1)
    holdings = np.append(random.random(count), 0)[:, None]
    outside = np.maximum(debts.sum(axis=0) - debts.sum(axis=1), 0) + random.uniform(1, 5)
    net = rn.Network.from_equity(debts, equity, holdings, external_liabilities=outside)
    return net, [-random.uniform(0, 200 * leak)]


def ragged_valuation(random):
    """Pro rata, but for narrow shelves and cliffs that no sample of slopes would meet."""
    places = 16 * np.arange(6) + random.uniform(0, 12, 6)
    widths = 10 ** random.uniform(-2, 0.5, 6)
    heights = widths * (random.random(6) < 0.4)

    def recovery(equity, assets):
        past = -equity[..., None] - places
        spared = (np.clip(past, 0, widths) * (heights == 0) - (past > 0) * heights).sum(axis=-1)
        return np.clip(1 + (equity + spared) / 100, 0, 1)

    return Valuation(recovery)


SLOW_MODELS = {
    "valuation": ragged_valuation,
    "sales and a valuation": lambda random: FireSales(3000, 1, 30, ragged_valuation(random)),
    "default costs": lambda random: DefaultCosts(random.uniform(0.9, 1), 1),
    "Merton": lambda random: Merton(random.uniform(0.01, 0.5), random.choice([1, 0.999])),
    "Black-Cox": lambda random: BlackCox(random.uniform(0.01, 0.5), random.uniform(0.9, 1)),
    "sales": lambda random: FireSales(random.uniform(5, 300), random.choice([0.5, 1, 2])),
}


@pytest.mark.parametrize("name", SLOW_MODELS)
@settings(phases=[Phase.generate], max_examples=settings().max_examples // 4)
@given(seed=seeds)
def test_a_slow_clearing_is_that_of_plain_iteration(name, seed):
    random = np.random.default_rng(seed)
    net, shock = leaking_ring(random)
    model = SLOW_MODELS[name](random)
    for which, start in (("greatest", 1.0), ("least", 0.0)):
        with warnings.catch_warnings(record=True, action="always") as doubts:
            loss = net.clear(shock, which, model=model).loss
        expected = other_models.losses(net, model, shock, start=start)[0]
        if doubts:
            assert (loss - expected) * (start - 0.5) >= -1e-7
        else:
            assert loss == approx(expected, abs=1e-7)


def test_a_clearing_that_is_not_proven_makes_no_worst_case_exact():
    eps = 2 + 1e-7
    truth = rn.StressTest(CLOSED).worst_case(eps).loss
    test = rn.StressTest(CLOSED, model=PRO_RATA)
    case = test.worst_case(eps, time_limit=0.3)
    assert not case.exact
    assert 1 <= case.loss <= truth <= case.upper_bound + 1e-9
    with pytest.warns(rn.InputNotice, match="The range for the loss is 1.* to 19") as notices:
        assert case.clearing.unique is None
    assert notices[0].filename == __file__


@pytest.mark.filterwarnings("ignore:The scenarios look like", "ignore:A price goes below")
def test_a_scenario_that_is_not_proven_makes_no_worst_case_exact():
    test = rn.StressTest(CLOSED, model=PRO_RATA)
    with pytest.warns(rn.InputNotice, match="For 1 of the shocks.* the upper ends"):
        table = test.clear_scenarios([[-1.5], [-2 - 1e-7]], with_worst_case=True, time_limit=0.3)
    assert list(table["loss"]) == approx([0.5, 19])
    assert list(table["exact"]) == [True, False]
