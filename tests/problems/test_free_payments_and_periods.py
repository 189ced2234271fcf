"""Free payments and several periods, against known answers and a plain model, period by period."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from networks import chain, in_units, random_network
from pytest import approx

import robustnet as rn
from robustnet.problems import ClearingProblem, FreePaymentsProblem, MultiPeriodProblem

EIGHT = rn.examples.eight_banks()
TWICE_TWO = np.full((2, len(EIGHT.banks)), 2.0)
FIVE = [
    [0, 180, 0, 0, 180],
    [0, 0, 100, 0, 100],
    [90, 0, 0, 100, 50],
    [150, 0, 0, 0, 150],
    [0, 0, 0, 0, 0],
]
MODELS = {
    "free": FreePaymentsProblem,
    "periods": lambda net, unit=1: MultiPeriodProblem(net, TWICE_TWO * unit, 0.05),
    "free periods": lambda net, unit=1: MultiPeriodProblem(net, TWICE_TWO * unit, 0.05, False),
}


def five(net_external):
    return rn.Network(FIVE, net_external, np.zeros((5, 1)))


def plain_loss(net, shock, inflows=(), interest=0.0, pro_rata=False, weights=1.0):
    """A full matrix of payments for each period, with the cash and the debts carried over."""
    due, cash = net.liabilities.toarray(), 0.0
    shares = due / np.maximum(due.sum(axis=1, keepdims=True), 1e-300)
    loss, rows = 0.0, []
    for inflow in [net.net_external.to_numpy() + net.holdings.to_numpy() @ shock, *inflows]:
        payments = cp.Variable(shares.shape, nonneg=True)
        cash = cash + inflow + cp.sum(payments, axis=0) - cp.sum(payments, axis=1)
        rows += [payments <= due, cash >= 0]
        rows += [payments == cp.diag(cp.sum(payments, axis=1)) @ shares] if pro_rata else []
        loss += cp.sum(cp.multiply(weights, cp.sum(due - payments, axis=1)))
        due = (1 + interest) * (due - payments)
    return cp.Problem(cp.Minimize(loss), rows).solve(cp.HIGHS)


@pytest.mark.parametrize(
    ("net_external", "pro_rata", "free"),
    [([120, 20, 120, 200, 0], 53.658537, 20), ([121, 21, 130, 204, 0], 13.975610, 10)],
)
def test_five_banks(net_external, pro_rata, free):
    net = five(net_external)
    assert ClearingProblem(net).solve() == approx(pro_rata)
    assert MultiPeriodProblem(net).solve() == approx(pro_rata)
    assert FreePaymentsProblem(net).solve() == approx(free)
    assert MultiPeriodProblem(net, [], pro_rata=False).solve() == approx(free)


@pytest.mark.parametrize(("pro_rata", "loss"), [(True, 709.840976), (False, 375.302)])
def test_five_banks_over_three_periods(pro_rata, loss):
    inflows = [[60, 8, 0, 200, 0], [1, 3, 10, 4, 0]]
    model = MultiPeriodProblem(five([60, 10, 120, 0, 0]), inflows, 0.01, pro_rata)
    assert model.solve() == approx(loss) == model.dual().solve()


@pytest.mark.parametrize(
    ("model", "eps", "loss"),
    [
        ("free", 0.3, 22.4),
        ("free", 0.6, 106.4),
        ("periods", 0.5, 485.467052),
        ("free periods", 0.5, 207.51375),
    ],
)
@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
def test_worst_cases_of_eight_banks(model, eps, loss, unit):
    net = in_units(EIGHT, unit)
    model = FreePaymentsProblem(net) if model == "free" else MODELS[model](net, unit)
    test = rn.StressTest(net, "l1", model=model)
    case = test.worst_case(eps)
    assert case.loss / unit == approx(loss) and case.exact and test.cross_check(eps).ok


def test_free_payments_on_real_data(eba):
    model = FreePaymentsProblem(eba)
    assert model.payments.size == eba.liabilities.nnz
    test = rn.StressTest(eba, "l1", model=model)
    assert test.worst_case(0.08).loss == approx(14553.108)
    margin, pro_rata = test.default_margin(), rn.StressTest(eba, "l1").default_margin()
    assert margin.exact and (margin.value, margin.banks) == (approx(pro_rata.value), pro_rata.banks)


@given(st.integers(0, 10**6), st.integers(0, 3), st.booleans())
def test_against_a_plain_model(seed, periods, pro_rata):
    net, rng = random_network(seed, banks=5), np.random.default_rng(seed)
    assume(net.liabilities.nnz)
    inflows, interest = rng.uniform(-0.1, 2, (periods, 5)), rng.uniform(0, 0.3)
    shock, weights = rng.uniform(-0.3, 0.1, len(net.assets)), rng.uniform(0.5, 2, 5)
    truth = plain_loss(net, shock, inflows, interest, pro_rata, weights)
    models = [MultiPeriodProblem(net, inflows, interest, pro_rata, weights)]
    models += [] if periods or pro_rata else [FreePaymentsProblem(net, weights)]
    for model in models:
        if np.isinf(truth):
            with pytest.raises(rn.InsolvencyError):
                model.solve(shock)
        else:
            assert model.solve(shock) == approx(truth, abs=1e-7) == model.dual().solve()


@pytest.mark.parametrize("name", MODELS)
def test_every_analysis_takes_them(name, tmp_path):
    model = MODELS[name](EIGHT)
    test = rn.StressTest(EIGHT, "l1", model=model)
    case = test.worst_case(0.4)
    loss = approx(case.loss)
    assert model.solve(case.shock) == loss == pickle.loads(pickle.dumps(test)).worst_case(0.4).loss
    assert test.worst_case(0.4, "primal").loss == loss == test.worst_case(0.4, "dual").loss
    assert test.loss_curve(0.4)(0.4) == loss
    assert test.reverse(case.loss).eps == approx(0.4)
    assert test.clear_scenarios([case.shock.to_numpy()])["loss"].item() == loss
    assert test.sample_losses([0.4], 20).greatest.item() <= case.loss + 1e-9
    assert rn.problems.MaxMinProblem(EIGHT, "l1", model=model).solve(0.4) == loss
    assert rn.StressTest(EIGHT, "l2", model=model).worst_case(0.3).exact

    # Nobody defaults while all can pay in full at once, whatever the rule.
    assert test.default_margin().value == approx(rn.StressTest(EIGHT, "l1").default_margin().value)
    end = test.insolvency_margin()
    model.solve(end.shock * (1 - 1e-6))
    with pytest.raises(rn.InsolvencyError):
        model.solve(end.shock * (1 + 1e-4))

    buffers = test.allocate_buffers(10, eps=0.4)
    richer = test.with_net_external(EIGHT.net_external + buffers.buffers)
    assert richer.worst_case(0.4).loss == approx(buffers.value) and buffers.value < case.loss
    assert buffers.exact and test.least_budget(buffers.value, eps=0.4).budget == approx(10)
    rn.write_report(test, tmp_path / "report.html", eps=[0.4])
    assert type(model).__name__ in (tmp_path / "report.html").read_text(encoding="utf-8")


def fork():
    """Ash owes Birch and Cedar 10 each, and Birch owes Cedar 10. It has as many links as banks."""
    debts = [[0, 10, 10], [0, 0, 10], [0, 0, 0]]
    return rn.Network(debts, [20, 0, 0], [[1], [0], [0]], banks=["Ash", "Birch", "Cedar"])


def test_results_are_by_link():
    model = FreePaymentsProblem(fork())
    case = rn.StressTest(fork(), "l1", model=model).worst_case(10)
    by_link = case.variables["payments"]
    assert by_link.to_dict() == {("Ash", "Birch"): 10, ("Ash", "Cedar"): 0, ("Birch", "Cedar"): 10}
    assert by_link.index.names == ["debtor", "creditor"]
    assert case.clearing.payments.to_dict() == {"Ash": 10, "Birch": 10, "Cedar": 0}
    assert case.clearing.defaulted == ("Ash",) and len(case.to_frame()) == 3
    assert case.multipliers["cap"].index.equals(by_link.index)
    assert list(case.multipliers["means"].index) == ["Ash", "Birch", "Cedar"]
    model.solve(case.shock)
    assert model.cap_prices.index.equals(by_link.index)
    assert model.certificate().rows.loc[("cap", "Ash → Cedar"), "slack"] == 10


def test_links_are_edited_by_name():
    least = pd.Series({("Birch", "Cedar"): 0, ("Ash", "Cedar"): 4, ("Ash", "Birch"): 0})
    for row in (
        lambda model: model.payments["Ash", "Cedar"] >= 4,
        lambda model: model.payments >= least,
        lambda model: cp.minimum(model.payments, model.due) >= least,
    ):
        model = FreePaymentsProblem(fork())
        model.constraints.append(row(model))
        assert model.solve([-10]) == approx(14)
    with pytest.raises(rn.InputError, match=r"no link \('Cedar', 'Ash'\)"):
        model.payments["Cedar", "Ash"]


def test_a_variable_that_may_be_by_bank_or_by_link_gets_no_labels():
    model, aid = FreePaymentsProblem(fork()), cp.Variable(3, "aid", bounds=[0, 1])
    model.constraints = [model.paid <= model.means + aid]
    case = rn.StressTest(fork(), "l1", model=model).worst_case(10)
    assert case.loss == approx(9) and isinstance(case.variables["aid"], np.ndarray)


def test_results_are_by_period():
    net = rn.Network(chain().liabilities, [11, 1, 1], [[1], [0], [0]])
    model = MultiPeriodProblem(net, [{"Bank 1": 4}, {"Bank 1": 20}], interest=0.5)
    case = rn.StressTest(net, "l1", model=model).worst_case(8)
    payments = case.variables["payments"]
    assert list(payments["Bank 1"]) == approx([3, 4, 9.75]) and payments.index.name == "period"
    assert list(payments["Bank 2"]) == approx([4, 4, 7.5])
    assert case.loss == approx(7 + 6.5 + 6 + 5) and case.clearing.defaulted == ("Bank 1", "Bank 2")
    assert list(case.clearing.equity) == approx([27 - 16.75, 1 + 16.75 - 15.5, 1 + 15.5])
    assert list(case.clearing.payments) == approx([10, 10, 0])  # Without the interest.
    model.solve(case.shock)
    assert model.certificate().rows.loc[("cap", "Bank 1, period 1"), "slack"] == approx(6.5)


def test_inflows_go_by_their_labels():
    table = pd.DataFrame({"Bank 2": [0, 1], "Bank 1": [4, 20]}, index=["May", "June"])
    model = MultiPeriodProblem(chain(), table)
    assert model.inflows.to_numpy().tolist() == [[4, 0, 0], [20, 1, 0]]
    for name in ("inflows", "interest", "pro_rata"):
        with pytest.raises(rn.InputError, match="Build a new one"):
            setattr(model, name, 0)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"inflows": [1, 2, 3]}, "is flat"),
        ({"inflows": 2}, "a row for each period"),
        ({"inflows": None}, "a row for each period"),
        ({"inflows": {"Bank 1": 4}}, r"write `\[\{bank"),
        ({"inflows": [[1, 2, 3], [1, 2]]}, r"period 2 needs one number for each bank \(3\)"),
        ({"inflows": [[1, np.nan, 3]]}, "period 1.*Bank 2.*finite"),
        ({"inflows": [[1, "much", 3]]}, "much"),
        ({"inflows": [{"Bank 4": 1}]}, "unknown bank, 'Bank 4'"),
        ({"inflows": pd.DataFrame(1, chain().banks, [1, 2, 3])}, "inflows.T"),
        ({"inflows": pd.DataFrame({"Bank 1": [0, 6]}, [2, 1])}, "labelled 2; 1.*sort_index"),
        (
            {"inflows": pd.DataFrame({"Bank 1": 1}, pd.date_range("2025", periods=2)[::-1])},
            "the earliest first",
        ),
        ({"interest": -0.1}, "interest is -0.1"),
        ({"interest": np.inf}, "interest is inf"),
        ({"interest": "5%"}, "interest must be a number"),
        ({"interest": 5, "inflows": np.ones((12, 3))}, "5% is 0.05"),
        ({"pro_rata": "no"}, "True or False"),
    ],
)
def test_bad_input(given, words):
    with pytest.raises(rn.InputError, match=words):
        MultiPeriodProblem(chain(), **{"inflows": [[1, 1, 1]]} | given)


def test_interest_that_looks_like_a_percentage_draws_a_notice():
    with pytest.warns(rn.InputNotice, match="is 500%"):
        MultiPeriodProblem(chain(), [[1, 1, 1]], interest=5)


def test_a_network_without_debts_has_nothing_to_pay():
    with pytest.raises(rn.InputError, match="no links"):
        FreePaymentsProblem(rn.Network(np.zeros((2, 2)), [1, 1], [[1], [1]]))
