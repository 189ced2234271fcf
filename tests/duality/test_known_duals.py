"""Duals with known values and multipliers."""

import cvxpy as cp
import pytest
from numpy.testing import assert_allclose
from textbook import clearing_with

from robustnet.duality import dual_of


def solved(**edits):
    dual = dual_of(clearing_with(**edits).problem)
    return dual, dual.solve()


def test_a_fund():
    dual, value = solved(fund=True)
    assert value == pytest.approx(5)
    assert list(dual.multipliers) == ["means", "fund", "cap", "floor", "bounds of aid"]
    assert_allclose(dual.multipliers["means"].value, [2, 1, 0], atol=1e-9)
    assert dual.multipliers["fund"].value == pytest.approx(2)
    assert_allclose(dual.multipliers["bounds of aid"].value, [0, 1, 2], atol=1e-9)
    assert [row.label for row in dual.problem.constraints] == ["payments", "aid"]
    assert_allclose(dual.rows["payments"].dual_value, [7, 8, 0], atol=1e-9)
    assert_allclose(dual.rows["aid"].dual_value, [4, 0, 0], atol=1e-9)
    assert {each.name() for each in dual.problem.variables()} == {"means", "fund", "cap"}


def test_squares():
    dual, value = solved(loss=cp.sum_squares)
    assert value == pytest.approx(85)
    assert_allclose(dual.helpers[0].value, [14, 12, 0], atol=1e-5)
    assert_allclose(dual.multipliers["means"].value, [26, 12, 0], atol=1e-5)
    assert_allclose(dual.rows["payments"].dual_value, [3, 4, 0], atol=1e-6)


def test_the_largest_shortfall():
    dual, value = solved(loss=cp.max)
    assert value == pytest.approx(7)
    assert_allclose(dual.helpers[0].value, [1, 0, 0], atol=1e-9)
    assert_allclose(dual.multipliers["means"].value, [1, 0, 0], atol=1e-9)
    assert dual.rows["payments"].dual_value[0] == pytest.approx(3)


def test_squares_and_a_fund():
    dual, value = solved(fund=True, loss=cp.sum_squares)
    assert value == pytest.approx(13)
    assert_allclose(dual.multipliers["means"].value, [10, 4, 0], atol=1e-5)
    assert dual.multipliers["fund"].value == pytest.approx(10)
    assert_allclose(dual.rows["payments"].dual_value, [7, 8, 0], atol=1e-6)
    assert_allclose(dual.rows["aid"].dual_value, [4, 0, 0], atol=1e-6)
