"""With many assets, no time, or a solver that errs, an answer is still a loss and a valid bound."""

import io
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from edits import with_fund
from pytest import approx

import robustnet as rn
from robustnet.shocks import Ball, Bounded, Budget, Custom, Ellipsoid, Factors
from robustnet.solvers.backends.clarabel import Clarabel
from robustnet.solvers.backends.highs import Highs
from robustnet.solvers.backends.milp import bound_milp

EIGHT = rn.examples.eight_banks()


def long_against_short(count):
    holdings = np.outer([1, -1, 0], np.ones(count))
    return rn.Network([[0, 0, 10], [0, 0, 10], [0, 0, 0]], [11, 11, 1], holdings)


@pytest.mark.parametrize("count", [52, 63, 64, 500])
def test_many_two_sided_assets(count):
    case = rn.StressTest(long_against_short(count), "l1").worst_case(12)
    assert case.exact and case.loss == approx(10)


def test_an_ellipsoid_on_a_hundred_assets_has_a_margin():
    returns = np.random.default_rng(0).normal(0, 0.01, (300, 100))
    test = rn.StressTest(rn.examples.random_sparse(100, 100), Ellipsoid.from_returns(returns))
    margin = test.insolvency_margin(time_limit=1)
    assert 0 < margin.value <= margin.upper_bound < np.inf
    assert test.network.clear(margin.shock * 1.001).insolvent


# Each with the most that it can take from a bank at ε = 1.
WIDE = {
    "l1": (lambda: "l1", 1),
    "l2": (lambda: "l2", 500**0.5),
    "linf": (lambda: "linf", 500),
    "l3": (lambda: Ball(3), 500 ** (2 / 3)),
    "budget": (lambda: Budget(70.5), 70.5),
    "ellipsoid": (lambda: Ellipsoid(np.eye(500) + 1), (500 + 500**2) ** 0.5),
    "factors": (lambda: Factors(np.eye(500)[:, :70], "linf"), 70),
    "bounded": (lambda: Bounded("l1", -0.5, 0.5), 1),
    "custom": (lambda: Custom(lambda d, eps: [cp.sum_squares(d) <= eps**2]), 500**0.5),
}


@pytest.mark.parametrize(("shocks", "rate"), WIDE.values(), ids=WIDE)
def test_every_analysis_with_500_assets_and_shorts(shocks, rate):
    test, quick = rn.StressTest(long_against_short(500), shocks()), {"time_limit": 0.2}
    for margin, drop in ((test.default_margin(**quick), 1), (test.insolvency_margin(**quick), 11)):
        assert margin.value * (1 - 1e-6) <= drop / rate <= margin.upper_bound * (1 + 1e-6)
    curve = test.loss_curve(12 / rate, **quick)
    for drop, loss in ((5, 4), (12, 10)):
        case = test.worst_case(drop / rate, **quick)
        assert case.loss - 1e-6 <= loss <= case.upper_bound + 1e-6
        assert test.network.clear(case.shock).loss == approx(case.loss)
        assert curve(drop / rate) - 1e-6 <= loss <= curve.upper_bound(drop / rate) + 1e-6
    reverse = test.reverse(4, **quick)
    assert reverse.safe_eps * (1 - 1e-6) <= 5 / rate <= reverse.eps * (1 + 1e-6)
    assert test.sample_losses([5 / rate], 3, signs="both").greatest.max() <= 4 + 1e-6
    assert not test.cross_check(5 / rate, **quick).disagrees
    best = test.allocate_buffers(2, eps=5 / rate, **quick)
    assert best.bound <= 3 + 1e-6


@pytest.fixture
def no_grace(monkeypatch):
    monkeypatch.setattr("robustnet.progress._GRACE", 0.0)
    monkeypatch.setattr("robustnet.progress._TO_SUM_UP", 0.0)


@pytest.mark.parametrize("shocks", ["l1", "l2", Bounded("l1", -0.3)], ids=repr)
@pytest.mark.parametrize("is_edited", [False, True])
def test_without_time_the_truth_lies_within_the_bounds(shocks, is_edited, no_grace):
    def fresh():
        return rn.StressTest(EIGHT, shocks, model=with_fund(EIGHT, 2) if is_edited else None)

    known, none = fresh(), {"time_limit": 0}
    for kind in ("default_margin", "insolvency_margin"):
        margin = getattr(fresh(), kind)(**none)
        assert (
            margin.value <= getattr(known, kind)().value * (1 + 1e-9) <= margin.upper_bound * 1.001
        )
    loss, case = known.worst_case(0.2).loss, fresh().worst_case(0.2, **none)
    assert case.loss <= loss * (1 + 1e-6) and loss <= case.upper_bound * (1 + 1e-9)
    curve = fresh().loss_curve(0.25, **none)
    assert curve(0.2) <= loss * (1 + 1e-6) and loss <= curve.upper_bound(0.2) * (1 + 1e-9)
    best = fresh().allocate_buffers(3, eps=0.2, **none)
    assert best.bound <= known.allocate_buffers(3, eps=0.2).value * (1 + 1e-6)
    assert not best.exact


def test_a_cross_check_without_time_says_so(no_grace):
    test = rn.StressTest(EIGHT, "l1")
    check = test.cross_check([0.1, 0.2], time_limit=0)
    assert not (check.ok or check.finished or check.disagrees) and check.primal.isna().all()
    assert "DID NOT FINISH" in repr(check)
    with pytest.warns(rn.InputNotice, match="did not finish"):
        case = test.worst_case(0.2, "primal", time_limit=0)
    assert case.loss <= 9 + 1e-9 <= case.upper_bound + 2e-9


@pytest.mark.parametrize("factor", [1 - 3e-5, 1 + 3e-5])
def test_a_solver_that_is_only_nearly_right_proves_nothing(factor, monkeypatch):
    solve = Clarabel.solve

    def nearly(self, *arguments):
        claim = solve(self, *arguments)
        return claim._replace(point=claim.point * factor)

    monkeypatch.setattr(Clarabel, "solve", nearly)
    monkeypatch.setattr("robustnet.solvers.programs.prepared._REFINEMENTS", 0)
    test = rn.StressTest(EIGHT, Custom(lambda d, eps: [cp.norm(d) <= eps, d >= -eps]))
    case, margin = test.worst_case(0.15, time_limit=1), test.default_margin()
    assert not case.exact and case.loss <= 10.9073869 <= case.upper_bound
    assert np.linalg.norm(case.shock) <= 0.15
    truth = rn.StressTest(EIGHT, "l2").default_margin().value
    assert not margin.exact and margin.value <= truth <= margin.upper_bound


def test_a_shock_outside_the_users_set_is_never_exact(monkeypatch):
    monkeypatch.setattr("robustnet.shocks.from_rows.recognition._contains", lambda *sets: True)
    monkeypatch.setattr("robustnet.shocks.from_rows.recognition.np.allclose", lambda *a, **k: True)
    rule = Custom(lambda d, eps: [cp.abs(d) <= eps, cp.sum(d) >= -3 * eps, d[0] + d[1] >= -eps])
    test = rn.StressTest(EIGHT, rule)
    case = test.worst_case(0.15)
    assert not case.exact and case.shock.iloc[:2].sum() >= -0.15 * (1 + 1e-9)
    assert not test.loss_curve(0.15).exact


def test_an_integer_program_is_not_infeasible_on_one_verdict(monkeypatch):
    run, misled = Highs._run, set()

    def first_says_infeasible(self, deadline):
        if len(self.program.integer) and self not in misled:
            misled.add(self)
            return cp.INFEASIBLE
        return run(self, deadline)

    monkeypatch.setattr(Highs, "_run", first_says_infeasible)
    count = cp.Variable(integer=True)
    problem = cp.Problem(cp.Maximize(count - 1), [2 * count <= 7, count >= 0])
    assert bound_milp(problem, count, (1e-9, 0))[0] == approx(2) and misled


def test_results_print_where_greek_is_lacking(monkeypatch):
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    net = rn.Network([[0, 1], [0, 0]], [1.5, 1], [[1], [0]], ["Łódź", "Crédit"])
    test = rn.StressTest(net, "l1")
    print(test.worst_case(1), test.loss_curve(), test.allocate_buffers(0.1, eps=1), flush=True)
    printed = console.buffer.getvalue().decode("cp1252")
    assert "Worst case at eps = 1" in printed and "Lódz" in printed


def test_threads_leave_no_warnings_filter_behind():
    start = threading.Barrier(4)

    def solve(_):
        start.wait()
        return [rn.problems.MaxMinProblem(EIGHT, "l1").solve(0.2) for _ in range(3)]

    solve_once = rn.problems.MaxMinProblem(EIGHT, "l1").solve(0.2)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert np.ravel(list(pool.map(solve, range(4)))) == approx([solve_once] * 12)
    assert warnings.filters == before


def test_an_overdue_frontier_says_which_budgets_it_left(monkeypatch):
    monkeypatch.setattr("robustnet.analysis.buffers.allocation.is_overdue", lambda: True)
    test = rn.StressTest(rn.examples.eight_banks(), "l1")
    with pytest.warns(rn.InputNotice, match="budgets from 20 on"):
        frontier = test.buffer_frontier([30, 10, 20], eps=0.5)
    assert frontier.values.dropna().to_dict() == {10: test.allocate_buffers(10, eps=0.5).value}
