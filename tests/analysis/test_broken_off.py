"""Wherever the time runs out, an answer is true, or an error says that there is none."""

from contextlib import suppress
from types import SimpleNamespace

import cvxpy as cp
import pytest
from networks import chain

import robustnet as rn
from robustnet import progress
from robustnet.solvers.programs.prepared import Prepared

pytestmark = pytest.mark.filterwarnings("ignore::robustnet.InputNotice")

ROUND = rn.shocks.Custom(lambda delta, eps: [cp.norm(delta) <= eps, cp.sum(delta) >= -eps])
FLOORED = rn.shocks.Custom(lambda delta, eps: [cp.norm(delta) <= eps, cp.min(delta) >= -9])


@pytest.fixture
def clock(monkeypatch):
    """Each solve takes a second, and all time is up after the number of `solves` that is set."""
    clock, solve = SimpleNamespace(now=progress.time.monotonic(), solves=1e9), Prepared.solve

    def counted(*arguments):
        solution = solve(*arguments)
        clock.solves -= 1
        clock.now += 1 if clock.solves > 0 else 1e9
        return solution

    monkeypatch.setattr(Prepared, "solve", counted)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def with_a_fund(shocks):
    clearing, aid = rn.problems.ClearingProblem(chain()), cp.Variable(3, nonneg=True)
    clearing.constraints = [clearing.payments <= clearing.means + aid, cp.sum(aid) <= 4]
    return rn.StressTest(chain(), shocks, model=clearing)


@pytest.mark.parametrize("limit", [8, 11, 18, 32])
@pytest.mark.parametrize("shocks", [ROUND, "linf"])
def test_a_reverse_test_loses_enough_and_blames_no_infeasible_shock(shocks, limit, clock):
    with suppress(progress.OutOfTime):
        assert with_a_fund(shocks).reverse(13, time_limit=limit).loss >= 13 - 1e-6


@pytest.mark.parametrize("solves", [136, 217])
def test_a_curve_keeps_what_it_has_found(solves, clock):
    """The loss is 2·fall₁ + fall₂ − 3, and the floor does not bind."""
    test, truth = rn.StressTest(chain(), FLOORED), 8 * 5**0.5 - 3
    clock.solves = solves
    curve = test.loss_curve(8, time_limit=1e6)
    assert 0 < curve(8) <= truth + 1e-6
    assert curve.upper_bound(8) >= truth - 1e-6
    assert not curve.exact
