"""ℓ1 and ℓ∞ up to insolvency, against an LP at every vertex."""

import numpy as np
import pytest
import reference
from hypothesis import assume, given
from hypothesis import strategies as st
from networks import chain, random_network, random_weights, seeds, twins
from pytest import approx
from scipy.optimize import linprog

import robustnet as rn
from robustnet.search.eisenberg_noe import corners as corner_search
from robustnet.shocks.adverse import AdverseShocks

norms = st.sampled_from(["l1", "linf"])


@given(seeds, norms)
def test_margins_match_brute_force(seed, norm):
    net = random_network(seed)
    test, corners = rn.StressTest(net, norm), reference.vertices(norm, len(net.assets))
    drain = np.abs(net.holdings.to_numpy() @ corners.T).max(axis=1)
    held = drain > 0
    own = net.equity.to_numpy()[held] / drain[held]
    assert test.default_margin().value == approx(own.min(initial=np.inf), abs=1e-12)
    assert list(test.bank_margins())[: held.sum()] == approx(sorted(own), abs=1e-12)
    margin = test.insolvency_margin()
    assert margin.exact
    assert margin.value == approx(reference.insolvency_margin(net, corners), rel=1e-9, abs=1e-12)
    assert margin.uniform_bound == approx(reference.lp_margin(net, drain), rel=1e-9, abs=1e-12)
    if 0 < margin.value < np.inf:
        assert not net.clear(margin.shock).insolvent
        assert set(net.clear(margin.shock * (1 + 1e-8)).insolvent) & set(margin.banks)
        first = test.default_margin()
        assert not net.clear(first.shock).defaulted
        assert first.value == 0 or set(net.clear(first.shock * 1.001).defaulted) & set(first.banks)


@given(seeds, norms, st.sampled_from([0.3, 0.7, 1.0]), st.sampled_from(["HIGHS", "CLARABEL"]))
def test_every_method_matches_brute_force(seed, norm, part, solver):
    net = random_network(seed)
    weights, total = random_weights(seed, net), net.liabilities.sum()
    assume(total > 0)
    test = rn.StressTest(net, norm, weights, solver)
    eps = part * min(test.insolvency_margin().value, 50)
    corners = eps * reference.vertices(norm, len(net.assets))
    each = np.array([reference.lp_loss(net, corner, weights) for corner in corners])
    for method in ("auto", "primal", "dual"):
        case = test.worst_case(eps, method)
        assert case.exact
        assert case.loss == approx(each.max(), abs=1e-9 * total + 1e-12)
        assert reference.lp_loss(net, case.shock, weights) == approx(
            case.loss, abs=1e-9 * total + 1e-12
        )
        assert case.unique == (eps == 0 or np.sum(each > each.max() - 1e-8) == 1)
    check = test.cross_check(eps)
    assert check.ok
    assert check.gap <= (1e-9 if solver == "HIGHS" else 1e-7) * total + 1e-12


@given(seeds)
def test_corner_search_matches_listing_all_corners(seed):
    net = random_network(seed, assets=10, shorts=True)
    listing = rn.StressTest(net)
    margin = listing.insolvency_margin()
    eps = 0.8 * min(margin.value, 50)
    expected, curve = listing.worst_case(eps), listing.loss_curve(eps)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(AdverseShocks, "_listed", lambda self, region: None)
        test = rn.StressTest(net)
        case, searched = test.worst_case(eps), test.loss_curve(eps)
        assert test.insolvency_margin().value == approx(margin.value, rel=1e-10)
        assert test.cross_check(eps).ok
    assert (case.loss, case.exact, case.unique) == (approx(expected.loss), True, expected.unique)
    grid = np.linspace(0, eps, 30)
    assert searched.exact
    assert list(searched(grid)) == approx(list(curve(grid)), abs=1e-8)


def test_twenty_two_sided_assets_without_listing_the_corners(monkeypatch):
    net = random_network(3, banks=12, assets=20, shorts=True)
    holdings = net.holdings.to_numpy()
    assert ((holdings > 0).any(axis=0) & (holdings < 0).any(axis=0)).all()
    cleared, plain = [], corner_search._swept
    monkeypatch.setattr(
        corner_search, "_swept", lambda *given: cleared.append(len(given[1])) or plain(*given)
    )
    test = rn.StressTest(net)
    margin = test.insolvency_margin()
    case = test.worst_case(0.9 * margin.value)
    assert margin.exact and case.exact
    assert 0 < sum(cleared) < 2**20 / 10

    # The loss is the greatest, over sets of defaulting banks, of a function linear in the shock.
    owed, shares, _, _ = reference.parts(net)
    worst = 0.0
    for failing in (reference.vertices("linf", 12) > 0)[1:-1] & (owed > 0):
        prices = np.linalg.solve(
            np.eye(failing.sum()) - shares[failing][:, failing], np.ones(failing.sum())
        )
        worst = max(
            worst,
            case.eps * np.abs(prices @ holdings[failing]).sum() - prices @ net.equity[failing],
        )
    assert case.loss == approx(worst, rel=1e-9)
    assert test.cross_check(case.eps).ok


@given(seeds, norms)
def test_order_of_banks_does_not_matter(seed, norm):
    net = random_network(seed)
    order = np.random.default_rng(seed).permutation(len(net.banks))
    shuffled = rn.Network(
        net.liabilities[order][:, order], net.net_external, net.holdings, np.array(net.banks)[order]
    )
    one, other = rn.StressTest(net, norm), rn.StressTest(shuffled, norm)
    assert one.insolvency_margin().value == approx(other.insolvency_margin().value)
    assert set(one.default_margin().banks) == set(other.default_margin().banks)
    assert set(one.insolvency_margin().banks) == set(other.insolvency_margin().banks)
    assert one.worst_case(1.3).loss == approx(other.worst_case(1.3).loss, rel=2e-6)


@given(seeds, st.sampled_from(["HIGHS", "CLARABEL"]))
def test_banks_of_very_different_size(seed, solver):
    base, random = random_network(seed, banks=6), np.random.default_rng(seed)
    size = 10 ** random.uniform(0, 6, 6)
    debts = base.liabilities.toarray() * np.minimum.outer(size, size)
    equity = (base.equity.to_numpy() + 0.1) * size
    net = rn.Network(
        debts, equity + debts.sum(axis=1) - debts.sum(axis=0), base.holdings.mul(size, axis=0)
    )
    test = rn.StressTest(net, "l1", solver=solver)
    assert test.cross_check(min(test.insolvency_margin().value, 50) * np.array([0.5, 0.95])).ok


@given(seeds)
def test_dual_uniqueness_matches_the_width_of_the_optimal_face(seed):
    net = random_network(seed)
    test = rn.StressTest(net, "l1")
    curve = test.loss_curve(min(test.insolvency_margin().value, 50))
    owed, shares, external, holdings = reference.parts(net)
    count, counted = len(owed), np.append(owed > 0, owed + shares.sum(axis=0) > 0)
    for eps in [*curve.breakpoints[-3:], curve.breakpoints[-1] * 0.777]:
        case = test.worst_case(eps)
        cost = np.append(owed, external + holdings @ case.shock)
        rows = np.vstack([-np.hstack([np.eye(count), np.eye(count) - shares]), cost])
        limits = np.append(-np.ones(count), owed.sum() - case.loss + 1e-9)
        probe = np.random.default_rng(seed).uniform(1, 2, 2 * count) * counted
        probe[:count] *= 0.1
        ends = [
            linprog(sign * probe, rows, limits, bounds=(0, 1e4), options=reference.TIGHT).fun
            for sign in (1, -1)
        ]
        assert case.dual_unique == (-sum(ends) < 1e-2)


def test_a_pure_creditor_does_not_spoil_dual_uniqueness():
    test = rn.StressTest(chain(), "l1")
    assert (test.worst_case(8).dual_unique, test.worst_case(2).dual_unique) == (True, False)


def test_an_asset_that_no_defaulter_holds_is_free_to_move():
    net = rn.Network([[0, 5], [0, 0]], [6, 9], [[1, 0], [0, 1]])
    assert rn.StressTest(net, "linf").worst_case(2).unique is False
    assert rn.StressTest(net, "l1").worst_case(2).unique is True


@pytest.mark.parametrize("method", ["primal", "dual"])
def test_linear_programs_refuse_past_the_margin(method):
    test = rn.StressTest(twins(), "l1")
    with pytest.raises(rn.InsolvencyError, match=r"insolvency margin is 1\.5 "):
        test.worst_case(1.6, method)
    with pytest.raises(rn.InsolvencyError, match="insolvency margin is 0 "):
        test.with_net_external([-1, 2, 0]).worst_case(0, method)


@pytest.mark.parametrize("shocks", ["l1", "l2", "linf"])
@pytest.mark.parametrize(
    ("net", "margins", "loss"),
    [
        (rn.Network([[0]], [2], [[1]]), (2, 2), 0),
        (rn.Network([[0]], [0]), (np.inf, np.inf), 0),
        (rn.Network(np.zeros((2, 2)), [3, 4], [[1], [-2]]), (2, 2), 0),
        (rn.Network([[0, 1], [0, 0]], [0.5, 0]), (0, np.inf), 0.5),
        (rn.Network([[0, 1], [0, 0]], [2, 0], np.zeros((2, 2))), (np.inf, np.inf), 0),
        (
            rn.Network(np.kron(np.eye(2), [[0, 2], [0, 0]]), [2.5, 0, 2.25, 0], [1, 0, 1, 0]),
            (0.25, 2.25),
            1.25,
        ),
    ],
    ids=["one bank", "nothing", "no liabilities", "no assets", "no holdings", "disconnected"],
)
def test_degenerate_networks(net, margins, loss, shocks):
    test = rn.StressTest(net, shocks)
    assert (test.default_margin().value, test.insolvency_margin().value) == approx(margins)
    for method in ("auto", "primal", "dual"):
        assert test.worst_case(1, method).loss == approx(loss)
    assert test.cross_check([0, 1]).ok
    assert test.loss_curve()(1) == approx(loss)
    assert test.sample_losses([1], runs=5).greatest.iloc[0] <= loss + 1e-12
    assert test.worst_case(1).attribution().caused.sum() == approx(loss)
    assert test.allocate_buffers(10, eps=1).value == approx(0, abs=1e-9)
    for objective in ("default_margin", "insolvency_margin"):
        assert test.allocate_buffers(1, objective).exact
    assert rn.problems.ClearingProblem(net).solve() == approx(net.clear().loss)
