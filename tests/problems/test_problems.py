import cvxpy as cp
import numpy as np
import pytest
from networks import chain, twins
from pytest import approx

import robustnet as rn
from robustnet import problems


@pytest.mark.parametrize("name", problems.__all__)
def test_each_problem_is_dpp(name):
    assert getattr(problems, name)(chain()).problem.is_dpp()


@pytest.mark.parametrize("solver", ["HIGHS", "CLARABEL"])
@pytest.mark.parametrize("shocks", ["l1", "linf", "l2"])
def test_a_sweep_over_eps_and_net_external_compiles_once(compilations, solver, shocks):
    net = rn.examples.eight_banks()
    test = rn.StressTest(net, shocks, solver=solver)
    grid = test.insolvency_margin().value * np.array([0.3, 0.6, 0.9])
    checks = [
        test.with_net_external(net.net_external + extra).cross_check(grid)
        for extra in (0, 0.1, 0.2)
    ]
    assert len(compilations) == 2
    assert all(check.ok for check in checks)
    assert checks[0].primal.iloc[-1] > checks[1].primal.iloc[-1] > checks[2].primal.iloc[-1]


def test_clearing_and_buffer_sweeps_compile_once(compilations):
    clearing = problems.ClearingProblem(chain())
    assert [
        clearing.solve([-fall, 0], [11 + extra, 1, 1]) for fall, extra in [(8, 0), (8, 1), (3, 0)]
    ] == approx([13, 11, 3])
    buffers = problems.LossBufferProblem(chain(), "l1")
    buffers.eps.value = 8
    assert [buffers.solve(budget) for budget in (0, 7, 14)] == approx([13, 3.5, 0])
    assert len(compilations) == 2


def test_parameters_and_variables_are_in_the_users_units():
    for statement in (problems.MaxMinProblem, problems.DualProblem):
        program = statement(chain(), "linf", weights=[1, 3, 1])
        program.eps.value = 4
        program.net_external.value = np.array([11.0, 2, 1])
        program.problem.solve(solver=cp.HIGHS)
        assert program.loss.value == approx(3 + 3 * 5)
    assert program.shadow_prices.value == approx([4, 3, 0])
    clearing = problems.ClearingProblem(chain(), weights=[1, 3, 1])
    clearing.solve([-4, -4])
    assert list(clearing.shadow_prices) == approx([4, 3, 0])


def test_the_dual_keeps_the_solution_of_its_worst_vertex():
    dual = problems.DualProblem(chain(), "l1")
    assert dual.solve(8) == approx(13)
    assert dual.shadow_prices.value == approx([2, 1, 0])
    assert list(dual.worst_shock) == [-8, 0]


@pytest.mark.parametrize("solver", [None, "HIGHS"])
def test_edits_are_honoured(solver):
    clearing = problems.ClearingProblem(chain(), solver=solver)
    assert clearing.solve([0, 0]) == approx(0)
    clearing.constraints.append(clearing.payments[0] <= 6)
    assert clearing.solve() == approx(4 + 3)
    clearing.objective = cp.Minimize(cp.sum_squares(clearing.payments - 1))
    assert clearing.solve() == approx(18, abs=1e-4)


@pytest.mark.parametrize("wrong", [problems.DualProblem, problems.MaxMinProblem])
def test_cross_check_catches_a_wrong_problem(monkeypatch, wrong):
    assert rn.StressTest(chain(), "l1").cross_check(8).ok
    right = wrong.__init__

    def with_wrong_weights(self, network, shocks, weights, solver, **options):
        right(self, network, shocks, weights * [1, 1.0001, 1], solver, **options)

    monkeypatch.setattr(wrong, "__init__", with_wrong_weights)
    test = rn.StressTest(chain(), "l1")
    check = test.cross_check(8)
    assert not check.ok
    assert (check.direct, check.gap) == approx((13, 6e-4))
    assert "DISAGREE" in repr(check)
    with pytest.raises(rn.SolverError, match="direct clearing gives 13"):
        test.worst_case(8, "dual" if wrong is problems.DualProblem else "primal")


@pytest.mark.parametrize("solver", ["highs", "CLARABEL", "SCS", "SCIPY"])
def test_any_installed_solver(solver):
    assert rn.StressTest(chain(), "l1", solver=solver).cross_check(8).dual == approx(13)


def test_no_bare_solver_status():
    with pytest.raises(rn.InsolvencyError, match="leaves a bank insolvent"):
        problems.ClearingProblem(twins()).solve([-2, 0])
    for statement in (problems.MaxMinProblem, problems.DualProblem):
        with pytest.raises(rn.InsolvencyError, match="past the insolvency margin"):
            statement(twins()).solve(2)
        with pytest.raises(rn.InputError, match="directions="):
            statement(twins(), "l2")
        assert statement(twins(), "l2", directions=[[-0.6, -0.8]]).solve(1) == approx(0.4)
