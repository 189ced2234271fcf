"""The statements read as their equations, in any units, and no edit of them is ignored."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import reference
from edits import LOSSES, RULES, edited, plain_loss, with_fund
from hypothesis import assume, given
from hypothesis import strategies as st
from networks import chain, in_units, long_against_short, random_network, seeds
from pytest import approx

import robustnet as rn
from robustnet import problems
from robustnet.problems import ClearingProblem, DualProblem, MaxMinProblem

EIGHT, SOLVERS = rn.examples.eight_banks(), ["HIGHS", "CLARABEL"]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
@pytest.mark.parametrize("solver", SOLVERS)
def test_values_and_multipliers_are_the_textbook_ones(unit, solver):
    clearing = ClearingProblem(in_units(chain(), unit))
    clearing.shock.value = {"Asset 1": -8}
    assert clearing.problem.solve(solver=solver) / unit == approx(13)
    assert clearing.problem.solver_stats.solver_name == solver
    assert clearing.constraints[0].dual_value == approx([2, 1, 0], abs=1e-9)
    assert clearing.cap.dual_value == approx([0, 0, 1], abs=1e-9)
    assert list(clearing.cap_prices) == approx([0, 0, 1], abs=1e-9)
    dual = clearing.dual()
    assert dual.problem.solve(solver=solver) / unit == approx(13)
    assert dual.multipliers["means"].value == approx([2, 1, 0], abs=1e-9)
    assert dual.constraints[0].dual_value / unit == approx([3, 4, 0], abs=1e-9)
    fund = with_fund(clearing.network, 4 * unit)
    fund.solver = solver
    assert (fund.solve([-8, 0]) / unit, fund.constraints[1].dual_value) == approx((5, 2))
    for statement in (MaxMinProblem, DualProblem):
        program = statement(clearing.network, "l1")
        program.eps = 8
        assert program.problem.solve(solver=solver) / unit == approx(13)
        assert list(program.worst_shock) == [-8, 0]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("loss", [cp.sum, cp.max, cp.sum_squares])
@pytest.mark.parametrize("small", [1e-9, 1, 1e6])
def test_a_small_bank_beside_one_a_million_times_its_size(solver, loss, small):
    sizes = np.diag([small, 1e6 * small])
    debts, held = np.kron(sizes, chain().liabilities.toarray()), np.kron(sizes, chain().holdings)
    net = rn.Network(debts, np.kron(np.diag(sizes), [11, 1, 1]), held)
    clearing = with_fund(net, 4 * small)
    clearing.loss, clearing.solver = loss(clearing.shortfalls), solver
    assert clearing.solve([-8, 0, 0, 0]) == approx(
        loss(small * np.array([3.0, 2])).value, rel=1e-6, abs=0
    )
    assert clearing.payments.value[:2] / small == approx([7, 8], rel=1e-6)
    assert clearing.dual().solve() == approx(clearing.problem.value, rel=1e-6, abs=0)


@given(
    seeds, st.sampled_from(RULES), st.sampled_from(list(LOSSES)), st.sampled_from([1e-9, 1, 1e12])
)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_strong_duality_for_random_edits(seed, rule, loss, unit):
    net = random_network(seed)
    shock = np.random.default_rng(seed).normal(0, 0.7, len(net.assets))
    assume(net.liabilities.nnz and np.isfinite(truth := plain_loss(net, rule, loss, seed)(shock)))
    clearing = edited(in_units(net, unit), rule, loss, seed, unit)
    dual, expected = clearing.dual(), approx(truth, rel=1e-6, abs=1e-6)
    assert clearing.solve(shock) / unit == expected
    proof = clearing.certificate()
    assert proof.dual / unit == expected and proof.gap / unit < 1e-7 * (1 + truth)
    assert (
        proof.rows["product"].abs().max() / unit < 1e-6 and proof.rows["slack"].min() > -1e-7 * unit
    )
    assert dual.solve() / unit == expected and dual.problem.is_dpp()
    assert {"constraints[0]", "cap", "floor"} <= set(dual.multipliers)


@pytest.mark.parametrize(
    "loss",
    [
        lambda x: cp.sum(cp.exp(x / 5)),
        lambda x: cp.sum(cp.power(x + 1, 1.5, approx=False)),
        lambda x: cp.quad_form(x, np.eye(3) + 0.5),
        lambda x: cp.sum(cp.huber(x, 6.5)),
    ],
)
def test_the_dual_of_other_cones(loss):
    clearing = ClearingProblem(chain())
    clearing.loss = loss(clearing.shortfalls)
    truth = loss(cp.Constant([7.0, 6, 0])).value
    assert (clearing.solve([-8, 0]), clearing.dual().solve()) == approx((truth, truth), rel=1e-7)
    assert rn.StressTest(chain(), "l1", model=clearing).cross_check(8).ok


def test_the_certificate_by_bank():
    clearing = with_fund(chain(), 4)
    clearing.constraints[1].set_label("fund")
    with pytest.raises(rn.InputError, match=r"call solve"):
        clearing.certificate()
    clearing.solve([-8, 0])
    proof = clearing.certificate()
    table = proof.to_frame()
    assert table.loc["constraints[0]"].to_numpy() == approx(
        np.array([[0, 2, 0], [0, 1, 0], [9, 0, 0]])
    )
    assert (
        table.loc[("cap", "Bank 2"), "slack"],
        table.loc["fund", "multiplier"].item(),
    ) == approx((2, 2))
    assert (proof.primal, proof.dual) == approx((5, 5)) and "fund" in proof._repr_html_()


def test_a_dual_follows_parameters_and_refuses_after_an_edit(compilations):
    budget = cp.Parameter(value=4.0)
    clearing = with_fund(chain(), budget)
    dual = clearing.dual()
    assert dual.solve([-8, 0]) == approx(5)
    budget.value, clearing.weights = 0.0, [1, 3, 1]
    assert dual.problem.solve() == approx(25) and len(compilations) == 1
    clearing.constraints.pop()
    with pytest.raises(rn.InputError, match=r"dual\(\) again"):
        dual.solve()


@pytest.mark.parametrize("name", problems.__all__)
def test_each_statement_shows_as_its_equations(name):
    statement = getattr(problems, name)(in_units(chain(), 1234.5))
    assert all(row.label for row in statement.problem.constraints)
    assert "1234" not in str(statement) and "∈ ℝ" not in str(statement)  # All data has a name.
    assert problems.typeset(statement).latex in statement._repr_latex_()
    row = statement.problem.variables()[0] <= 77
    statement.constraints.append(row.set_label("$<b>"))
    assert "77" in str(statement) and "$<b>" in str(statement)
    assert "<b>" not in statement._repr_latex_()


def test_the_display_follows_edits():
    clearing = with_fund(chain(), 4)
    clearing.loss = cp.sum_squares(clearing.shortfalls)
    shown = str(clearing)
    assert "‖p̄ − p‖²" in shown and "wᵀ" not in shown and "p ≤ c̄ + Sδ + Aᵀp + aid" in shown


@pytest.mark.parametrize(
    "assign",
    [
        lambda p: setattr(p, "weights", {"Bank 8": 10}),
        lambda p: setattr(p.weights, "value", pd.Series({"Bank 8": 10})),
        lambda p: p.weights.__setitem__(7, 10),
    ],
)
def test_weights_change_without_compiling(assign, compilations):
    buffers = problems.LossBufferProblem(EIGHT, "l1")
    buffers.eps = 0.2
    clearing = ClearingProblem(EIGHT)
    solves = {
        MaxMinProblem(EIGHT, "l1"): lambda p: p.solve(0.2),
        DualProblem(EIGHT, "l1"): lambda p: p.solve(0.2),
        problems.AbsoluteDualProblem(EIGHT, "l1"): lambda p: p.solve(0.2),
        buffers: lambda p: p.solve(0),
        clearing: lambda p: max(map(p.solve, -0.2 * np.eye(4))),
    }
    for program, solve in solves.items():
        assert solve(program) == approx(9)
        assign(program)
        assert solve(program) == approx(24.21, abs=5e-3)
    assert len(compilations) == len(solves)


def test_with_weights_compiles_nothing(compilations):
    test = rn.StressTest(EIGHT, "l1")
    twin = test.with_weights({"Bank 8": 10})
    for each, loss in ((test, 9), (twin, 24.21), (test, 9)):
        check = each.cross_check(0.2)
        assert check.ok and check.primal == approx(loss, abs=5e-3)
    assert len(compilations) == 2


@given(seeds, st.sampled_from(SOLVERS))
def test_zero_weights_leave_the_greatest_clearing_vector(seed, solver):
    net, random = random_network(seed), np.random.default_rng(seed)
    weights = random.choice([0, 0, 1.5], len(net.banks))
    test = rn.StressTest(net, "l1", weights, solver)
    eps = 0.9 * min(test.insolvency_margin().value, 9)
    case = test.worst_case(eps)
    corners = eps * reference.vertices("l1", len(net.assets))
    assert case.loss == approx(reference.losses(net, corners, weights).max(), abs=1e-9)
    assert test.cross_check(eps).ok and test.loss_curve(eps)(eps) == approx(case.loss, abs=1e-9)
    clearing, paid = ClearingProblem(net, weights, solver), reference.iterate(net, case.shock)[0]
    clearing.solve(case.shock)
    assert clearing.payments.value == approx(paid, abs=1e-8)
    far = test.worst_case(3 * eps, time_limit=1)
    assert reference.losses(net, 3 * corners, weights, settle=False).max() <= far.upper_bound + 1e-8


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_block_of_the_max_min_is_a_clearing(solver):
    program = MaxMinProblem(EIGHT, "l1", solver=solver)
    program.solve(0.5)
    losses = [(program.owed - each.value).sum() for each in program.payments]
    assert losses == approx([178.58, 64.9, 154.4, 41.1], abs=0.06)
    assert losses == approx(reference.losses(EIGHT, 0.5 * program.directions))


def test_a_max_min_with_another_objective_gives_its_optimum():
    program = MaxMinProblem(EIGHT, "l1")
    program.objective = cp.Minimize(cp.max(cp.hstack([program.owed - p for p in program.payments])))
    unpaid = program.owed - reference.iterate(EIGHT, 0.32 * program.directions)
    assert program.solve(0.32) == approx(unpaid.max())
    assert program.worst_shock.argmin() == unpaid.max(axis=1).argmax()


def test_a_max_min_of_an_edited_model():
    clearing = with_fund(chain(), 4)
    program = MaxMinProblem(chain(), "l1", model=clearing)
    assert (program.solve(8), list(program.worst_shock)) == (approx(5), [-8, 0])
    clearing.weights = [1, 3, 1]
    with pytest.raises(rn.InputError, match="edited since"):
        program.solve(8)


def test_shadow_prices_are_those_of_the_rows_as_they_are():
    clearing = ClearingProblem(chain())
    clearing.solve([-4, 0])
    clearing.constraints[0] = 3 * clearing.payments <= 3 * clearing.means + np.array([0, 30, 0])
    with pytest.raises(rn.InputError, match="after an edit"):
        clearing.shadow_prices  # noqa: B018
    clearing.solve()
    assert list(clearing.shadow_prices) == approx([1, 0, 0])


def test_the_duals_problem_is_the_worst_case_unless_an_exposure_is_given():
    dual = DualProblem(EIGHT, "l1")
    dual.eps.value = 0.2
    assert dual.problem.solve() == approx(9)
    dual.exposure.value = EIGHT.holdings["Asset 1"]
    assert dual.problem.solve() == approx(2.6) and dual.worst_shock is None
    dual.directions = [[-1, 0, 0, 0]]
    assert dual.solve() == approx(2.6)


@pytest.mark.parametrize(
    ("statement", "name"),
    [
        *((each, "shocks") for each in (MaxMinProblem, DualProblem, problems.LossBufferProblem)),
        *((each, "directions") for each in (MaxMinProblem, problems.LossBufferProblem)),
        *((ClearingProblem, each) for each in ("payments", "means", "owed", "network", "problem")),
        (MaxMinProblem, "loss"),
        (ClearingProblem, "constraint"),
        (problems.DefaultMarginBufferProblem, "weights"),
    ],
)
def test_an_assignment_that_would_do_nothing_is_refused(statement, name):
    program = statement(chain())
    with pytest.raises(rn.InputError, match=name):
        setattr(program, name, "l1")
    program.note = program.note = "one's own attributes are free"


def test_an_edit_of_the_objective_alone_is_told_where_its_value_is():
    clearing = ClearingProblem(chain())
    clearing.objective = cp.Minimize(cp.sum_squares(clearing.shortfalls))
    with pytest.warns(rn.InputNotice, match=r"problem\.value"):
        assert (clearing.solve([-8, 0]), clearing.problem.value) == approx((13, 85))
    assert rn.StressTest(chain(), "l1", model=clearing).worst_case(8).loss == approx(85)
    clearing.loss, clearing.weights = cp.max(clearing.shortfalls), [1, 2, 3]
    with pytest.warns(rn.InputNotice, match="does not use `weights`"):
        assert clearing.solve() == approx(7)


def test_a_series_that_meets_payments_is_aligned_by_name():
    caps = pd.Series({"Bank 3": 0, "Bank 2": 10, "Bank 1": 6})
    for row in (
        lambda c: c.payments <= caps,
        lambda c: caps >= c.payments,
        lambda c: c.recovery * 10 <= caps,
    ):
        clearing = ClearingProblem(chain())
        clearing.constraints.append(row(clearing))
        assert clearing.solve([0, 0]) == approx(7)
    test = rn.StressTest(chain(), "l1")
    assert test.allocate_buffers(9, eps=8, constraints=lambda b: b <= caps / 3).value == approx(
        17 / 3
    )
    with pytest.raises(rn.InputError, match="closest is 'Bank 1'"):
        chain().bank_index("bank1")
    assert chain().asset_index("Asset 2") == 1


def test_parts_put_together_afresh_keep_their_bounds_and_get_our_scaling():
    clearing = ClearingProblem(in_units(chain(), 1e-9))
    clearing.shock = [-8, 0]
    mine = cp.Problem(clearing.objective, clearing.constraints)
    assert problems.solve(mine) == approx(13e-9, rel=1e-9, abs=0) and mine.status == "optimal"
    assert (
        problems.solve(cp.Problem(mine.objective, [*mine.constraints, clearing.payments >= 1]))
        == np.inf
    )


def test_an_integer_edit_solves_but_has_no_dual():
    clearing = ClearingProblem(in_units(chain(), 1e10))
    clearing.constraints.append(clearing.payments == 2e10 * cp.Variable(3, integer=True))
    assert clearing.solve([-8, 0]) == approx(16e10)
    for ask in (clearing.dual, clearing.certificate):
        with pytest.raises(rn.InputError, match="integer"):
            ask()


@given(seeds, st.sampled_from(["l1", "linf"]))
def test_the_papers_programs(seed, norm):
    net = random_network(seed)
    test, holdings = rn.StressTest(net, norm), np.abs(net.holdings.to_numpy())
    drain = holdings.sum(axis=1) if norm == "linf" else holdings.max(axis=1)
    uniform = problems.InsolvencyMarginProblem(net, norm).solve()
    assert uniform == approx(reference.lp_margin(net, drain), rel=1e-9, abs=1e-12)
    eps, paper = 0.9 * min(uniform, 9), problems.AbsoluteDualProblem(net, norm)
    unsigned = rn.Network(net.liabilities, net.net_external, holdings)
    corners = eps * reference.vertices(norm, len(net.assets))
    assert paper.solve(eps) == approx(reference.losses(unsigned, corners).max(), abs=1e-8)
    if not paper.is_bound:
        assert net.clear(paper.worst_shock).loss == approx(test.worst_case(eps).loss, abs=1e-8)
    uniqueness = problems.UniquenessProblem(net)
    for at in (eps, *test.loss_curve(eps).kinks[-2:]):
        case = test.worst_case(at)
        uniqueness.solve(case.shock)
        assert uniqueness.unique == case.dual_unique


def test_the_papers_dual_is_a_bound_with_shorts():
    paper = problems.AbsoluteDualProblem(long_against_short(), "linf")
    assert (paper.solve(3), paper.is_bound) == (approx(4), True)
    assert problems.InsolvencyMarginProblem(chain(), "l1").solve() == approx(6)
    assert [problems.UniquenessProblem(chain()).solve([-fall, 0]) for fall in (8, 2)] == approx(
        [0, 1]
    )


def test_a_hedge_that_leaves_only_rounding_does_not_trouble_the_dual():
    plain = random_network(516, banks=4, assets=3)
    net = rn.Network(plain.liabilities * 1e-9, plain.net_external * 1e-9, plain.holdings * 1e-21)
    test = rn.StressTest(net, rn.shocks.Factors(1e12 * np.eye(3), rn.shocks.Budget(1.5)))
    assert test.cross_check(0.9 * test.insolvency_margin().value).ok


def test_a_product_with_a_slice_compiles_on_a_large_network():
    net = rn.examples.random_sparse(1100, 2)
    clearing, aid = rn.problems.ClearingProblem(net), cp.Variable(1100, nonneg=True)
    no_aid = 2 * cp.hstack([clearing.means, aid])[1100:] <= 0
    clearing.constraints = [clearing.payments <= clearing.means + aid, no_aid]
    shock = rn.StressTest(net, "l1").default_margin().shock * 1.5
    assert clearing.solve(shock) == approx(net.clear(shock).loss)
