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
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_dual_beside_its_primal(name):
    assert str(page_of(name)) == cleandoc(PAGES[name])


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
