"""A search that is cut short neither costs the other sizes, nor raises a false alarm."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from networks import chain
from pytest import approx

import robustnet as rn
from robustnet import progress
from robustnet.analysis import linear_programs
from robustnet.analysis.worst_case import unshocked_point
from robustnet.solvers.programs.prepared import Prepared


def test_many_sizes_of_a_set_that_is_rebuilt_at_each(monkeypatch):
    clock, solve = SimpleNamespace(now=progress.time.monotonic()), Prepared.solve

    def timed(*arguments):
        clock.now += 0.01
        return solve(*arguments)

    monkeypatch.setattr(Prepared, "solve", timed)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    floored = rn.shocks.Custom(lambda delta, eps: [cp.norm(delta) <= eps, cp.min(delta) >= -9])
    grid = np.linspace(4, 8, 100)
    cases = rn.StressTest(chain(), floored).worst_cases(grid, time_limit=1)
    for case, truth in zip(cases, 5**0.5 * grid - 3, strict=True):
        assert case.loss - 1e-6 <= truth <= case.upper_bound + 1e-6
    assert cases[0].loss > 0


def test_a_cross_check_of_an_open_search_compares_like_with_like(monkeypatch):
    monkeypatch.setattr(linear_programs, "find_worst", lambda model, *_: unshocked_point(model))
    check = rn.StressTest(chain(), "l2").cross_check(8)
    assert check.ok
    assert check.direct == approx(13)
