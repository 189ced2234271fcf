"""`dual()` of an edited model, and its worst case as one problem."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from networks import chain
from pytest import approx

import robustnet as rn
from robustnet import shocks
from robustnet.problems import ClearingProblem, typeset
from robustnet.shocks.as_rows import rows_of
from robustnet.shocks.sets import as_shock_set

EIGHT = rn.examples.eight_banks()


def rescue(net, budget=4):
    clearing, aid = ClearingProblem(net), cp.Variable(len(net.banks), "aid", nonneg=True)
    fund = cp.sum(aid) <= cp.Parameter(name="B", value=budget)
    clearing.constraints = [
        (clearing.payments <= clearing.means + aid).set_label("means"),
        fund.set_label("fund"),
    ]
    return clearing


def test_the_fund_as_a_textbook_has_it():
    dual = rescue(chain()).dual()
    page = typeset(dual, symbols={"aid": "a", "fund": r"\mu"}, key=False)
    assert str(page).splitlines() == [
        "min  wᵀ(p̄ − p)                       max  (w − β)ᵀp̄ − (c̄ + Sδ)ᵀλ − μB",
        "s.t. p ≤ c̄ + Sδ + Aᵀp + a   (λ)      s.t. β + (I − A)λ ≥ w   (p)",
        "     1ᵀa ≤ B                (μ)           λ ≤ μ1             (a)",
        "     p ≤ p̄                  (β)           λ, μ, β ≥ 0",
        "     p, a ≥ 0",
    ]
    assert dual.solve([-8, 0]) == approx(5)
    assert dual.multipliers["means"].value == approx([2, 1, 0])
    assert dual.multipliers["fund"].value == approx(2)
    assert dual.rows["payments"].dual_value == approx([7, 8, 0])
    assert dual.rows["aid"].dual_value == approx([4, 0, 0])


def test_the_keys_of_earlier_releases_stay():
    clearing = rescue(chain())
    clearing.loss = cp.sum_squares(clearing.shortfalls)
    dual = clearing.dual()
    keys = ["means", "fund", "cap", "floor", "bounds of aid", "helper of the loss"]
    assert list(dual.multipliers) == keys and dual.solve([-8, 0]) == approx(13)
    assert dual.multipliers["bounds of aid"].value[:2] == approx([0, 6], abs=1e-6)
    for each in (dual, pickle.loads(pickle.dumps(dual)), copy.deepcopy(dual)):
        assert each.solve() == approx(13)
        assert each.multipliers["helper of the loss"].value == approx([6, 4, 0], abs=1e-6)
        assert each.helpers[0].value[:2] == approx([6, 4], abs=1e-6)
    dual.constraints.append(dual.multipliers["helper of the loss"] <= dual.multipliers["means"])
    with pytest.raises(rn.InputError, match="no variable of this dual"):
        dual.solve()


def test_a_row_added_to_the_dual_is_a_variable_added_to_the_primal():
    dual = ClearingProblem(chain()).dual()
    dual.constraints.append(dual.multipliers["means"] <= 1.5)  # Capital can be bought at 1.5.
    assert dual.solve([-8, 0]) == approx(1.5 * 6 + 1) and "λ ≤ 1.5" in str(dual)


def test_a_maximised_model_has_a_minimised_dual():
    clearing = ClearingProblem(chain())
    clearing.objective = cp.Maximize(cp.sum(clearing.payments))
    dual = clearing.dual()
    assert isinstance(dual.objective, cp.Minimize) and dual.solve([-8, 0]) == approx(7)


def test_an_integer_variable_is_named():
    clearing = ClearingProblem(chain())
    clearing.constraints.append(clearing.payments[0] == cp.Variable(name="lots", integer=True))
    with pytest.raises(rn.InputError, match=r"integer.*lots"):
        clearing.dual()


def test_the_worst_case_as_one_problem():
    page = typeset(rescue(chain()).dual().over("l1"), symbols={"aid": "a"}, key=False)
    assert "(w − β)ᵀp̄ − (c̄ + Sδ)ᵀλ − μB" in str(page) and "‖δ‖₁ ≤ ε" in str(page)
    assert "min" not in str(page) and r"\max" in page.latex
    assert r"\delta" in page.latex[: page.latex.index("(w")]  # It is among the unknowns.
    with pytest.raises(rn.InputError, match="one number for each asset"):
        rescue(chain()).dual().over(shocks.Ball(1, scale=[1, 2, 3]))


def test_the_worst_case_attains_the_maximum_that_is_shown():
    clearing = rescue(EIGHT)
    baseline = [0, 0, -0.05, 0]
    case = rn.StressTest(EIGHT, "l1", model=clearing, baseline=baseline).worst_case(0.3)
    dual = clearing.dual()
    joint = dual.over("l1", baseline)
    joint.eps.value = 0.3
    assert dual.solve(case.shock) == approx(case.loss)
    assert [row.expr.value for row in joint.rows] == approx([0]) and "δ − δ₀" in str(joint)


LOADINGS = pd.DataFrame([[1, 0], [1, 1], [0, 2], [0.5, -1]], EIGHT.assets[::-1], ["level", "slope"])
SETS = [
    "l1",
    "linf",
    shocks.Ball(3),
    shocks.Ball(2, [1, 2, 3, 4]),
    shocks.Ball(1, [1, 0, 3, 4]),
    shocks.Budget(2.5),
    shocks.Ellipsoid(np.eye(4) + 0.5),
    shocks.Factors(LOADINGS, shocks.Bounded("l1", upper={"slope": 0})),
    shocks.Bounded("l2", lower={EIGHT.assets[1]: -0.05}, upper=0.1),
    shocks.Custom(lambda delta, eps: [cp.norm1(delta) <= eps, delta[EIGHT.assets[0]] >= 0]),
]


@pytest.mark.parametrize("given", SETS, ids=repr)
def test_the_rows_are_the_set_that_is_searched(given):
    given, move, eps = as_shock_set(given), cp.Variable(4), cp.Parameter(nonneg=True, value=0.3)
    assets = EIGHT.holdings.columns
    rows, geometry = rows_of(given, move, eps, assets), given.bind(assets)
    for gain in np.random.default_rng(0).normal(size=(4, 4)):
        farthest = cp.Problem(cp.Maximize(gain @ move), rows).solve(cp.CLARABEL)
        searched = geometry.support(gain[None] @ geometry.loadings, 0.3)[0]
        assert farthest == approx(searched, rel=1e-6, abs=1e-8)
    assert "ε" in str(rescue(EIGHT).dual().over(given))
