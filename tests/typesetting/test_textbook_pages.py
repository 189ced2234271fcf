"""Duals as a textbook has them."""

from inspect import cleandoc

import cvxpy as cp
import numpy as np
import pytest
from textbook import clearing_with, diet, lasso, portfolio

from robustnet.duality import dual_of
from robustnet.typesetting import typeset

FUND = {"aid": "a", "fund": r"\mu"}


def named(name, *shape):
    return cp.Constant(np.random.default_rng(ord(name)).normal(size=shape), name)


def linear_program():
    x = cp.Variable(3, "x")
    rows = [named("A", 2, 3) @ x == named("b", 2), x >= 0]
    return cp.Problem(cp.Minimize(named("c", 3) @ x), rows)


def by_entry():
    x = cp.Variable(2, "x", nonneg=True)
    return cp.Problem(cp.Maximize(3 * x[0] + 5 * x[1]), [cp.sum(x) <= 4, 3 * x[0] + 2 * x[1] <= 9])


def transport():
    x = cp.Variable((2, 3), "X", nonneg=True)
    rows = [cp.sum(x, axis=1) <= named("a", 2), cp.sum(x, axis=0) >= named("b", 3)]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(named("C", 2, 3), x))), rows)


def semidefinite():
    x = cp.Variable((3, 3), "X", PSD=True)
    return cp.Problem(cp.Minimize(cp.trace(named("C", 3, 3) @ x)), [cp.diag(x) == 1])


def periods():
    p = cp.Variable((4, 3), "P", nonneg=True)
    row = cp.cumsum(p - p @ named("A", 3, 3), axis=0) <= named("C", 4, 3)
    return cp.Problem(cp.Maximize(cp.sum(p)), [row])


def least_squares_of_a_matrix():
    x = cp.Variable((3, 2), "X")
    residual = named("A", 4, 3) @ x - named("B", 4, 2)
    return cp.Problem(cp.Minimize(cp.norm(residual, "fro") ** 2))


def nearest_distribution():
    p, q = cp.Variable(3, "p"), cp.Parameter(3, "q", [0.2, 0.3, 0.5], nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum(cp.rel_entr(p, q))), [named("a", 3) @ p == 1])


def experiment_design():
    x, v = cp.Variable(5, "x", nonneg=True), named("V", 2, 5)
    return cp.Problem(cp.Maximize(cp.log_det(v @ cp.diag(x) @ v.T)), [cp.sum(x) == 1])


def schur_complement():
    t, x = cp.Variable((1, 1), "t"), cp.Variable((2, 1), "x")
    rows = [cp.bmat([[t, x.T], [x, np.eye(2)]]) >> 0, cp.sum(x) == 1]
    return cp.Problem(cp.Minimize(t), rows)


def logistic_regression():
    x = cp.Variable(2, "x")
    margins = named("A", 9, 2) @ x
    return cp.Problem(cp.Minimize(cp.sum(cp.logistic(margins)) + cp.log_sum_exp(x)))


PROBLEMS = {
    "fund": lambda: clearing_with(fund=True).problem,
    "squares": lambda: clearing_with(loss=cp.sum_squares).problem,
    "largest": lambda: clearing_with(loss=cp.max).problem,
    "squares and fund": lambda: clearing_with(fund=True, loss=cp.sum_squares).problem,
    "diet": diet,
    "lasso": lasso,
    "portfolio": portfolio,
    "risk limit": lambda: portfolio(risk_limit=True),
    "linear program": linear_program,
    "by entry": by_entry,
    "transport": transport,
    "semidefinite": semidefinite,
    "periods": periods,
    "Frobenius": least_squares_of_a_matrix,
    "relative entropy": nearest_distribution,
    "log det": experiment_design,
    "blocks": schur_complement,
    "logistic": logistic_regression,
}


def page_of(name, key=False):
    return typeset(dual_of(PROBLEMS[name]()), FUND if "fund" in name else None, key=key)


PAGES = {
    "fund": """
        min  wᵀ(p̄ − p)                       max  (w − β)ᵀp̄ − (c̄ + Sδ)ᵀλ − μB
        s.t. p ≤ c̄ + Sδ + Aᵀp + a   (λ)      s.t. β + (I − A)λ ≥ w   (p)
             1ᵀa ≤ B                (μ)           λ ≤ μ1             (a)
             p ≤ p̄                  (β)           λ, μ, β ≥ 0
             p, a ≥ 0""",
    "squares": """
        min  ‖p̄ − p‖²                    max  (y − β)ᵀp̄ − (c̄ + Sδ)ᵀλ − ¼‖y‖²
        s.t. p ≤ c̄ + Sδ + Aᵀp   (λ)      s.t. β + (I − A)λ ≥ y   (p)
             p ≤ p̄              (β)           λ, β ≥ 0
             p ≥ 0""",
    "largest": """
        min  max(p̄ − p)                  max  (y − β)ᵀp̄ − (c̄ + Sδ)ᵀλ
        s.t. p ≤ c̄ + Sδ + Aᵀp   (λ)      s.t. β + (I − A)λ ≥ y   (p)
             p ≤ p̄              (β)           1ᵀy = 1
             p ≥ 0                            λ, β, y ≥ 0""",
    "squares and fund": """
        min  ‖p̄ − p‖²                        max  (y − β)ᵀp̄ − (c̄ + Sδ)ᵀλ − μB − ¼‖y‖²
        s.t. p ≤ c̄ + Sδ + Aᵀp + a   (λ)      s.t. β + (I − A)λ ≥ y   (p)
             1ᵀa ≤ B                (μ)           λ ≤ μ1             (a)
             p ≤ p̄                  (β)           λ, μ, β ≥ 0
             p, a ≥ 0""",
    "diet": """
        min  cᵀx               max  bᵀλ
        s.t. Ax ≥ b   (λ)      s.t. Aᵀλ ≤ c   (x)
             x ≥ 0                  λ ≥ 0""",
    "lasso": """
        min  ½‖Ax − b‖² + γ‖x‖₁      max  −bᵀy − ½‖y‖²
                                     s.t. ‖Aᵀy‖∞ ≤ γ   (x)""",
    "portfolio": """
        max  μᵀx − γxᵀΣx        min  γyᵀΣy + ν
        s.t. 1ᵀx = 1   (ν)      s.t. 2γΣy + ν1 ≥ μ   (x)
             x ≥ 0""",
    "risk limit": """
        max  μᵀx                    min  ‖y‖²/(4λ) + 0.02λ + ν
        s.t. xᵀΣx ≤ 0.02   (λ)      s.t. Σ^(1/2)y + ν1 ≥ μ   (x)
             1ᵀx = 1       (ν)           λ ≥ 0
             x ≥ 0""",
    "linear program": """
        min  cᵀx               max  −bᵀν
        s.t. Ax = b   (ν)      s.t. c + Aᵀν ≥ 0   (x)
             x ≥ 0""",
    "by entry": """
        max  3x₀ + 5x₁                min  4λ + 9μ
        s.t. 1ᵀx ≤ 4         (λ)      s.t. λ + 3μ ≥ 3   (x₀)
             3x₀ + 2x₁ ≤ 9   (μ)           λ + 2μ ≥ 5   (x₁)
             x ≥ 0                         λ, μ ≥ 0""",
    "transport": """
        min  ⟨C, X⟩             max  bᵀμ − aᵀλ
        s.t. X1 ≤ a    (λ)      s.t. 1μᵀ − λ1ᵀ ≤ C   (X)
             Xᵀ1 ≥ b   (μ)           λ, μ ≥ 0
             X ≥ 0""",
    "semidefinite": """
        min  tr(CX)                 max  −1ᵀν
        s.t. diag(X) = 1   (ν)      s.t. C + Diag(ν) ⪰ 0   (X)
             X ⪰ 0""",
    "periods": """
        max  1ᵀP1                     min  ⟨C, Λ⟩
        s.t. LP(I − A) ≤ C   (Λ)      s.t. LᵀΛ(I − Aᵀ) ≥ 1   (P)
             P ≥ 0                         Λ ≥ 0""",
    "Frobenius": """
        min  ‖AX − B‖_F²      max  −⟨B, Y⟩ − ¼‖Y‖_F²
                              s.t. AᵀY = 0   (X)""",
    "relative entropy": """
        min  pᵀlog(p/q)         max  −qᵀexp(y − 1) − ν
        s.t. aᵀp = 1   (ν)      s.t. y + νa = 0   (p)""",
    "log det": """
        max  log det(V Diag(x) Vᵀ)      min  ν − log det(Y) − 2
        s.t. 1ᵀx = 1   (ν)              s.t. diag(VᵀYV) ≤ ν1   (x)
             x ≥ 0                           Y ⪰ 0""",
    "blocks": """
        min  t                                max  −tr(Λ[1:3,1:3]) − ν
        s.t. [[t, xᵀ]; [x, I]] ⪰ 0   (Λ)      s.t. Λ[0:1,0:1] = 1                  (t)
             1ᵀx = 1                 (ν)           Λ[0:1,1:3]ᵀ + Λ[1:3,0:1] = ν1   (x)
                                                   Λ ⪰ 0""",
    "logistic": """
        min  1ᵀlog(1 + exp(Ax)) + log(1ᵀexp(x))      max  −yᵀlog(y) − (1 − y)ᵀlog(1 − y) − zᵀlog(z)
                                                     s.t. z + Aᵀy = 0   (x)
                                                          0 ≤ y ≤ 1
                                                          1ᵀz = 1
                                                          z ≥ 0""",
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_dual_beside_its_primal(name):
    assert str(page_of(name)) == cleandoc(PAGES[name])


@pytest.mark.parametrize("name", ["Frobenius", "relative entropy", "log det", "blocks", "logistic"])
def test_it_has_the_primals_value(name):
    problem = PROBLEMS[name]()
    assert dual_of(problem).solve() == pytest.approx(problem.solve(cp.CLARABEL), rel=1e-5)


def test_the_key():
    assert str(page_of("diet", key=True)).splitlines()[-2:] == [
        "c = (2, 3.5, 8, 1.5),  A ∈ ℝ³ˣ⁴,  b = (10, 8, 10)",
        "multipliers: λ for needs",
    ]


def test_the_latex():
    assert typeset(diet(), key=False).latex.splitlines() == [
        r"\begin{array}{cll}",
        r"\underset{x}{\min} & c^\top x & \\[2pt]",
        r"\text{s.t.} & Ax \ge b & ({\text{needs}}) \\[2pt]",
        r"& x \ge 0 &",
        r"\end{array}",
    ]
