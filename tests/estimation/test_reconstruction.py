import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from networks import seeds
from pytest import approx

import robustnet as rn

LENT = pd.Series([7, 5, 3, 1, 3, 0, 1], list("abcdefg"))
BORROWED = pd.Series([4, 5, 5, 0, 0, 2, 4], list("abcdefg"))


def assert_meets(links, lent, borrowed):
    links = np.asarray(links)
    assert links.min() >= 0 and not links.diagonal().any()
    assert links.sum(axis=0) == approx(np.asarray(lent), rel=1e-7, abs=0)
    assert links.sum(axis=1) == approx(np.asarray(borrowed), rel=1e-7, abs=0)


def test_the_seven_banks_of_anand_craig_and_von_peter():
    links = rn.reconstruct(LENT, BORROWED[::-1])
    assert list(links["a"].round(2)) == [0, 2.53, 2.18, 0, 0, 0.74, 1.55]
    assert list(links["b"].round(2)) == [1.72, 0, 1.60, 0, 0, 0.54, 1.14]
    sparse = rn.reconstruct(LENT, BORROWED, "min_density", seed=0)
    assert_meets(sparse, LENT, BORROWED)
    x, used = cp.Variable((7, 7), nonneg=True), cp.Variable((7, 7), boolean=True)
    sums = [cp.sum(x, 0) == LENT.to_numpy(), cp.sum(x, 1) == BORROWED.to_numpy()]
    with np.errstate(invalid="ignore"):
        fewest = cp.Problem(
            cp.Minimize(cp.sum(used)), [*sums, x <= 7 * used, cp.diag(x) == 0]
        ).solve(cp.HIGHS)
    assert np.count_nonzero(sparse) == round(fewest)


def test_the_eba_links_are_rebuilt_from_the_totals(eba):
    links = rn.reconstruct(eba.details["interbank_assets"], eba.details["interbank_liabilities"])
    assert links.to_numpy() == approx(eba.liabilities.toarray(), rel=1e-5, abs=0)


@given(seeds, st.sampled_from(["max_entropy", "min_density", "random"]))
@example(112652, "random")  # Two sets of banks balance among themselves.
def test_any_totals_that_a_network_has_are_met(seed, method):
    random = np.random.default_rng(seed)
    count = random.integers(2, 25)
    size = 10 ** random.uniform(0, random.choice([0, 3]), count)
    debts = random.integers(1, 4, (count, count)) * np.outer(size, size) * (1 - np.eye(count))
    if method != "random":
        debts *= random.random((count, count)) < random.uniform(0.05, 1)
    density = max(0.5, min(2.5 / (count - 1), 1)) if method == "random" else None
    totals = debts.sum(axis=0), debts.sum(axis=1)
    links = rn.reconstruct(*totals, method, seed, density=density)
    assert_meets(links, *totals)
    assert np.array_equal(links, rn.reconstruct(*totals, method, seed, density=density))
    if method == "min_density":
        assert np.count_nonzero(links) <= 2 * count + 1
    if method == "random":
        assert np.count_nonzero(links) == round(density * count * (count - 1))


@pytest.mark.parametrize("slack", [0, 1e-9, 1e-6, 1e-3])
def test_a_bank_that_deals_with_nearly_everything(slack):
    lent, borrowed = [6, 1 + slack, 2, 3], [6, 3, 2 + slack, 1]
    for method in ("max_entropy", "min_density"):
        assert_meets(rn.reconstruct(lent, borrowed, method, seed=0), lent, borrowed)


def test_known_and_forbidden_links_keep_the_entropy_greatest():
    links = rn.reconstruct(
        LENT, BORROWED, known={("a", "b"): 3}, forbidden=[("c", "a"), ("g", "e")]
    )
    x = cp.Variable((7, 7), nonneg=True)
    rules = [cp.sum(x, 0) == LENT.to_numpy(), cp.sum(x, 1) == BORROWED.to_numpy(), cp.diag(x) == 0]
    rules += [x[0, 1] == 3, x[2, 0] == 0, x[6, 4] == 0]
    cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), rules).solve(cp.CLARABEL)
    assert links.to_numpy() == approx(x.value, abs=1e-3)
    assert (links.loc["a", "b"], links.loc["c", "a"]) == (3, 0)
    assert_meets(links, LENT, BORROWED)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"interbank_assets": LENT * 2}, "lend 40 in all but borrow 20"),
        (
            {"interbank_assets": [9, 1], "interbank_liabilities": [9, 1]},
            "Bank 0 lends 9, but all the others together borrow only 1",
        ),
        ({"interbank_assets": -LENT}, "for bank 'a' is -7"),
        ({"known": {("a", "b"): 4.5}}, "'a' borrows 4.5, above its total of 4"),
        ({"known": {("a", "z"): 1}}, "unknown bank, 'z'"),
        ({"known": {("a", "b"): 1}, "forbidden": [("a", "b")]}, "is forbidden"),
        (
            {"forbidden": [("c", bank) for bank in "abe"]},
            r"banks c must still borrow 5.*\(d; g\) have only 2",
        ),
        ({"method": "random"}, "needs a density"),
        ({"method": "random", "density": 0.05}, "too few"),
        ({"method": "random", "density": 0.99}, "allow only 26"),
        ({"method": "min_density", "forbidden": []}, "'max_entropy' only"),
    ],
)
def test_totals_that_cannot_be_met_say_why(arguments, message):
    with pytest.raises(rn.InputError, match=message):
        rn.reconstruct(**{"interbank_assets": LENT, "interbank_liabilities": BORROWED} | arguments)


def test_the_spread_can_be_retraced_from_its_seeds():
    net = rn.examples.eight_banks()
    spread = rn.reconstruction_spread(net, 0.15, runs=6, density=0.4)
    assert spread.exact and spread.losses.nunique() == 6
    assert list(spread.default_margins) == approx([rn.StressTest(net).default_margin().value] * 6)
    totals, seed = net.to_frame(), spread.to_frame()["seed"][3]
    links = rn.reconstruct(
        totals["interbank_assets"], totals["interbank_liabilities"], "random", seed, density=0.4
    )
    test = rn.StressTest(rn.Network(links, net.net_external, net.holdings))
    assert (test.worst_case(0.15).loss, test.insolvency_margin().value) == approx(
        (spread.losses[3], spread.insolvency_margins[3])
    )


@pytest.mark.parametrize("net", [rn.examples.four_banks(), rn.examples.random_sparse(40, 2)])
def test_a_spread_needs_no_density(net):
    assert len(rn.reconstruction_spread(net, 0.04, runs=3).losses) == 3


@pytest.mark.parametrize("method", ["random", "min_density"])
def test_a_spread_keeps_the_debts_to_outside_creditors(method):
    """Bank 1 owes Bank 2 and outsiders 10 each, and no other links have these interbank totals."""
    debts, holdings = [[0, 10, 0], [0, 0, 0], [0, 0, 0]], [[8], [0], [0]]
    net = rn.Network.from_equity(
        debts, [1, 1, 1], holdings, external_liabilities=[10, 20, 20], seniority="equal"
    )
    spread = rn.reconstruction_spread(net, 1, runs=6, method=method)
    assert list(spread.losses) == approx([7 + 2.5] * 6)
