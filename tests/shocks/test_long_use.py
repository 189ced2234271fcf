"""A custom set that does not scale costs as much at its hundredth size as at its first."""

import gc

import cvxpy as cp
import numpy as np
import pytest
from networks import chain
from pytest import approx

import robustnet as rn
from robustnet.shocks import Bounded, Custom
from robustnet.shocks.from_rows.oracle import Oracle


def live_oracles():
    gc.collect()
    return sum(type(each) is Oracle for each in gc.get_objects())


@pytest.mark.parametrize("wrap", [lambda shocks: shocks, lambda shocks: Bounded(shocks, -20)])
def test_neither_the_work_nor_the_memory_grows_with_the_calls(wrap):
    calls = []

    def rule(delta, eps):
        calls.append(eps)
        return [cp.norm1(delta) <= float(eps), delta >= -9]

    before = live_oracles()
    test = rn.StressTest(chain(), wrap(Custom(rule)))
    cases, work = [], []
    for sizes in np.split(np.linspace(3, 8, 54), 3):
        calls.clear()
        cases += [test.worst_case(eps) for eps in sizes]
        work.append(len(calls))
    assert [case.loss for case in cases] == approx([2 * case.eps - 3 for case in cases])
    assert work[-1] <= 1.2 * work[0]
    assert live_oracles() - before < 15  # Though every result is kept.


def test_a_change_is_noticed_after_any_number_of_calls():
    floor = [-9.0]
    test = rn.StressTest(chain(), Custom(lambda d, eps: [cp.norm1(d) <= eps, d >= floor[0]]))
    for eps in np.linspace(6, 8, 12):
        assert test.worst_case(eps).loss == approx(2 * eps - 3)
    floor[0] = -5.0
    assert test.worst_case(8).loss == approx(10)
