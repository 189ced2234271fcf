"""The conjugate of each convex atom f, as a way to write y·f(u) with u outside f.

A closed convex f is its own biconjugate, so for y ≥ 0

    y·f(u) = max over z of ⟨z, u⟩ − y·f*(z/y),

where at y = 0 the last term is its limit (Rockafellar, Convex Analysis, Theorem 12.2 and
Corollary 13.5.1). A rule makes the variable z and pushes it on to u. It adds the finite part of
−y·f*(z/y) to the dual's objective, and the domain of f* to its rows. A concave f has y ≤ 0, and
is written as (−y)·(−f).

Where u is convex and not affine, cvxpy has accepted f(u) because f rises on the range of u. The
maximum is then reached at a z ≥ 0, which is what u needs in its turn. Likewise z ≤ 0 for a
concave u.
"""

from __future__ import annotations

from fractions import Fraction
from functools import singledispatch
from typing import Protocol

import cvxpy as cp
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.utilities.power_tools import is_power2

from robustnet.duality.adjoints import repeated, summed_to
from robustnet.duality.cones import rotated_cone
from robustnet.duality.data import Computed, Root, as_data, root_of
from robustnet.duality.terms import (
    Shape,
    Term,
    Terms,
    inner,
    number_in,
    ones,
    reshaped,
    times,
    total,
)
from robustnet.solvers.expressions.forms import unshaped, unwrapped


class Collector(Protocol):
    """What a rule can do to the dual."""

    def helper(self, shape: Shape, nonneg: bool = False, **attributes: bool) -> cp.Variable:
        """A new variable."""

    def expect(self, variable: cp.Variable, like: cp.Expression) -> None:
        """Note that it will be about as large as this expression of the primal."""

    def expect_price(self, variable: cp.Variable, of: cp.Expression) -> None:
        """Note that it will be about as large as the objective over this expression."""

    def push(self, expression: cp.Expression, y: Terms) -> None:
        """Add ⟨y, expression⟩ to the Lagrangian."""

    def gain(self, term: Term, factor: float = 1.0) -> None:
        """Add a concave term to the dual's objective."""

    def restrict(self, row: cp.Constraint) -> None:
        """Add a row to the dual."""

    def lower(self, atom: cp.Expression, y: Terms) -> None:
        """Add ⟨y, atom⟩ by way of cones."""


@singledispatch
def conjugate(atom: cp.Expression, y: Terms, dual: Collector) -> None:
    """Add ⟨y, atom⟩ to the Lagrangian. An atom without a rule of its own goes through cones."""
    dual.lower(atom, y)


# Maxima. Their conjugates are 0 on a polytope of weights.


@conjugate.register(cp.max)
@conjugate.register(cp.min)
def _largest(atom: Atom, y: Terms, dual: Collector) -> None:
    """y·max u = max ⟨z, u⟩ over z ≥ 0 with 1ᵀz = y. And min u = −max(−u)."""
    sign = 1.0 if isinstance(atom, cp.max) else -1.0
    z = _weights_on(atom.args[0], sign, dual)
    dual.restrict(_sum_like(atom, z) == y.scaled(sign).expression())


@conjugate.register
def _sum_of_largest(atom: cp.sum_largest, y: Terms, dual: Collector) -> None:
    """y times the sum of the k largest = max ⟨z, u⟩ over 0 ≤ z ≤ y1 with 1ᵀz = ky."""
    u = atom.args[0]
    k = min(float(atom.k), u.size // atom.size)
    z = _weights_on(u, 1.0, dual)
    dual.restrict(z <= repeated(y, u.shape, atom.axis).expression())
    dual.restrict(_sum_like(atom, z) == y.scaled(k).expression())


@conjugate.register(cp.maximum)
@conjugate.register(cp.minimum)
def _larger(atom: Atom, y: Terms, dual: Collector) -> None:
    """y·max(u, v) = max zu + (y − z)v over 0 ≤ z ≤ y, and so on for more. `pos` has v = 0."""
    sign = 1.0 if isinstance(atom, cp.maximum) else -1.0
    *first, last = sorted(atom.args, key=lambda each: each.is_constant())
    weight = y.scaled(sign)
    given = Terms(atom.shape)
    for u in first:
        z = Terms.of(dual.helper(atom.shape, nonneg=True))
        dual.push(u, summed_to(z.scaled(sign), u.shape))
        given += z
    dual.push(last, summed_to((weight - given).scaled(sign), last.shape))
    dual.restrict(given.expression() <= weight.expression())


@conjugate.register
def _log_sum_exp(atom: cp.log_sum_exp, y: Terms, dual: Collector) -> None:
    """y·log Σ exp u = max ⟨z, u⟩ − Σ z·log(z/y) over z ≥ 0 with 1ᵀz = y."""
    u = atom.args[0]
    z = _weights_on(u, 1.0, dual)
    _gain_entropy(z, repeated(y, u.shape, atom.axis), dual)
    dual.restrict(_sum_like(atom, z) == y.expression())


# Norms. Their conjugates are 0 on the dual norm's unit ball.


@conjugate.register
def _absolute(atom: cp.abs, y: Terms, dual: Collector) -> None:
    """y·|u| = max zu over |z| ≤ y."""
    z = _slope_of(atom.args[0], dual)
    dual.restrict(_magnitude(z) <= y.expression())


@conjugate.register
def _one_norm(atom: cp.norm1, y: Terms, dual: Collector) -> None:
    """y·‖u‖₁ = max ⟨z, u⟩ over ‖z‖∞ ≤ y."""
    z = _slope_of(atom.args[0], dual)
    if atom.size == 1 and not z.is_nonneg():
        dual.restrict(cp.norm_inf(z) <= reshaped(y.expression(), ()))
    else:
        dual.restrict(_magnitude(z) <= repeated(y, z.shape, atom.axis).expression())


@conjugate.register
def _infinity_norm(atom: cp.norm_inf, y: Terms, dual: Collector) -> None:
    """y·‖u‖∞ = max ⟨z, u⟩ over ‖z‖₁ ≤ y."""
    z = _slope_of(atom.args[0], dual)
    size = cp.norm1(z) if atom.size == 1 else _sum_like(atom, _magnitude(z))
    dual.restrict(size <= y.expression())


@conjugate.register
def _p_norm(atom: Pnorm, y: Terms, dual: Collector) -> None:
    """y·‖u‖ₚ = max ⟨z, u⟩ over ‖z‖_q ≤ y, where 1/p + 1/q = 1 (Hölder's inequality)."""
    if atom.p < 1:
        return dual.lower(atom, y)
    q = 2 if atom.p == 2 else Fraction(atom.p) / (Fraction(atom.p) - 1)
    z = _slope_of(_entries_of(atom), dual)
    is_exact = type(atom) is Pnorm
    norm = type(atom)(z, float(q) if is_exact else q, atom.axis, atom.keepdims, atom.max_denom)
    dual.restrict(norm <= y.expression())


def _entries_of(norm: Pnorm) -> cp.Expression:
    """Its argument. For a Frobenius norm that is the matrix, which cvxpy has made a vector."""
    return unshaped(norm.args[0]) if norm.axis is None and not norm.keepdims else norm.args[0]


@conjugate.register(cp.sigma_max)
@conjugate.register(cp.normNuc)
def _matrix_norm(atom: Atom, y: Terms, dual: Collector) -> None:
    """The largest singular value and the sum of them all are each other's dual norms."""
    dual_norm = cp.normNuc if isinstance(atom, cp.sigma_max) else cp.sigma_max
    dual.restrict(dual_norm(_slope_of(atom.args[0], dual)) <= y.expression())


# Powers. The conjugate of u² is z²/4.


@conjugate.register
def _power(atom: Power, y: Terms, dual: Collector) -> None:
    """y·u² = max zu − z²/4y. Another power with a variable weight needs cones."""
    base = atom.args[0]
    number = y.number()
    if atom.p_used == 1:
        dual.push(base, y)
    elif atom.p_used == 2 and isinstance(base, Pnorm) and base.p == 2:
        u = _entries_of(base)
        _squares(u, repeated(y, u.shape, base.axis), dual)
    elif atom.p_used == 2:
        _squares(base, y, dual)
    elif atom.p_used and number:
        _other_power(atom, number, dual)
    else:
        dual.lower(atom, y)


def _other_power(atom: Power, y: float, dual: Collector) -> None:
    """y·uᵖ = max zu − (p − 1)·y·(z/py)^q, where 1/p + 1/q = 1."""
    u = atom.args[0]
    p = Fraction(atom.p_used)
    if p > 1:
        z = _slope_of(u, dual)
        is_even = is_power2(atom.p_used)  # cvxpy takes any other power only of u ≥ 0.
        base = z if z.is_nonneg() else cp.abs(z) if is_even else cp.pos(z)
    else:
        z = _weights_on(u, -1.0, dual)
        base = z
    dual.expect_price(z, of=u)
    q = p / (p - 1)
    is_short = max(abs(q.numerator), q.denominator) <= atom.max_denom
    power = cp.power(Term(1 / abs(p * y), base).expression(), float(q), atom.max_denom, is_short)
    dual.gain(total(power), -(p - 1) * y)


@conjugate.register
def _sum_of_squares(atom: cp.quad_over_lin, y: Terms, dual: Collector) -> None:
    """y·‖u‖²/d, for a constant d, is the squares of u with the weights y/d."""
    u, divisor = atom.args
    if not divisor.is_constant():
        return dual.lower(atom, y)
    number = number_in(divisor)
    if number:
        weight = y.scaled(1 / number)
    else:
        weight = y.mapped(lambda body: body / reshaped(divisor, ()), y.shape)
    _squares(u, repeated(weight, u.shape, atom.axis), dual)


@conjugate.register
def _huber(atom: cp.huber, y: Terms, dual: Collector) -> None:
    """Huber's function is u² with its slope held to ±2M: its conjugate is z²/4 on |z| ≤ 2M."""
    z, unit = _squares(atom.args[0], y, dual)
    number = number_in(atom.M)
    if number is not None:
        limit = unit.scaled(2 * number)
    else:
        limit = unit.mapped(lambda body: times(as_data(atom.M), body), unit.shape).scaled(2)
    dual.restrict(_magnitude(z) <= limit.expression())


@conjugate.register
def _quadratic_form(atom: QuadForm, y: Terms, dual: Collector) -> None:
    """y·uᵀPu = max 2y·vᵀPu − y·vᵀPv, at v = u, which needs no inverse of P.

    That is not concave in y and v together. So where y is a variable, uᵀPu = ‖Fᵀu‖² with P = FFᵀ.
    """
    u, matrix = atom.args
    u = reshaped(u, (u.size,))
    y = y.mapped(lambda body: body, ())
    weight = y.expression()
    if weight.is_constant() and (weight * atom).is_convex():
        v = dual.helper(u.shape)
        dual.expect(v, like=u)
        if not u.is_affine():  # cvxpy accepts that where u has a sign and P has no negative entry.
            dual.restrict(v >= 0 if u.is_nonneg() else v <= 0)
        dual.push(u, y.mapped(lambda body: times(body, matrix @ v), u.shape).scaled(2))
        for factor, body in y.terms:
            dual.gain(Term(factor, times(body, QuadForm(v, matrix))), -1)
        return
    if not u.is_affine():
        return dual.lower(atom, y)
    sign = 1.0 if atom.is_convex() else -1.0
    matrix = unwrapped(matrix) if sign > 0 else -unwrapped(matrix)
    if matrix.parameters():
        root = Computed(matrix, root_of, matrix.shape)
    elif matrix.is_zero():
        return
    else:
        root = Root(matrix)
    _squares(root.T @ u, repeated(y.scaled(sign), root.shape[1:], None), dual)


def _squares(u: cp.Expression, y: Terms, dual: Collector) -> tuple[cp.Variable, Terms]:
    """Add Σ y·u². Returns the new variable, and the weight that it is in proportion to."""
    weight = y.expression()
    number = y.number()
    if number:
        z = _slope_of(u, dual)
        dual.expect(z, like=2 * number * u)
        dual.gain(Term(1 / (4 * number), cp.sum_squares(z)), -1)
        return z, y
    if weight.is_constant() and weight.is_nonneg():
        # With z = y∘v, nothing is divided by a weight, which may be 0 or a Parameter.
        v, sign = _signed_helper(u, dual)
        dual.expect(v, like=u)
        dual.push(u, y.mapped(lambda body: times(body, v), u.shape).scaled(sign))
        uniform = y.uniform()
        for factor, body in (uniform or y).terms:
            squares = inner(body, cp.sum_squares(v) if uniform else cp.square(v))
            dual.gain(squares, -factor / 4)
        return v, Terms.of(ones(u.shape))
    z = _slope_of(u, dual)
    dual.expect_price(z, of=u)
    uniform = y.uniform()
    if uniform is not None:
        divisor = _without_parameters(uniform.scaled(4), dual)
        dual.gain(Term(1.0, cp.quad_over_lin(z, divisor)), -1)
        return z, y
    # cvxpy has no z²/y entry by entry, so t ≥ z²/4y stands for it.
    t = dual.helper(u.shape)
    dual.restrict(rotated_cone(t, weight, z))
    dual.gain(total(t), -1)
    return z, y


# Exponentials and logarithms. exp and u·log u − u are conjugates, and −log is nearly its own.


@conjugate.register
def _exponential(atom: cp.exp, y: Terms, dual: Collector) -> None:
    """y·exp u = max zu + z − z·log(z/y) over z ≥ 0."""
    z = _weights_on(atom.args[0], 1.0, dual)
    dual.gain(total(z))
    _gain_entropy(z, y, dual)


@conjugate.register
def _logistic(atom: cp.logistic, y: Terms, dual: Collector) -> None:
    """y·log(1 + exp u) = max zu − z·log(z/y) − (y − z)·log((y − z)/y) over 0 ≤ z ≤ y."""
    z = _weights_on(atom.args[0], 1.0, dual)
    _gain_entropy(z, y, dual)
    _gain_entropy((y - Terms.of(z)).expression(), y, dual)
    dual.restrict(z <= y.expression())


@conjugate.register
def _logarithm(atom: cp.log, y: Terms, dual: Collector) -> None:
    """−w·log u = max −zu + w + w·log(z/w) over z ≥ 0, with w = −y."""
    u = atom.args[0] + 1 if isinstance(atom, cp.log1p) else atom.args[0]
    z = _weights_on(u, -1.0, dual)
    w = -y
    dual.expect_price(z, of=u)
    number = w.number()
    if number:
        dual.gain(total(cp.log(Term(1 / number, z).expression())), number)
    else:
        dual.gain(total(cp.rel_entr(w.expression(), z)), -1)
    for factor, body in w.terms:
        dual.gain(total(body), factor)


@conjugate.register
def _entropy(atom: cp.entr, y: Terms, dual: Collector) -> None:
    """w·u·log u = max zu − w·exp(z/w − 1), with w = −y."""
    z = _slope_of(atom.args[0], dual)
    w = -y
    number = w.number()
    if number:
        dual.gain(total(cp.exp(Term(1 / number, z).expression() - 1)), -number)
        return
    t = dual.helper(z.shape)
    dual.restrict(cp.ExpCone(z - w.expression(), w.expression(), t))
    dual.gain(total(t), -1)


@conjugate.register(cp.rel_entr)
@conjugate.register(cp.kl_div)
def _relative_entropy(atom: Atom, y: Terms, dual: Collector) -> None:
    """y·u·log(u/q) = max zu − y·q·exp(z/y − 1), for data q ≥ 0. `kl_div` adds y·(q − u)."""
    u, q = atom.args
    number = y.number()
    if not (number and q.is_constant() and q.is_nonneg() and u.shape == atom.shape):
        return dual.lower(atom, y)
    exponent = Term(1 / number, _slope_of(u, dual)).expression()
    if isinstance(atom, cp.kl_div):  # With z − y in the place of z.
        dual.push(q, summed_to(y, q.shape))
    else:
        exponent = exponent - 1
    dual.gain(total(times(as_data(q), cp.exp(exponent))), -number)


@conjugate.register
def _log_determinant(atom: cp.log_det, y: Terms, dual: Collector) -> None:
    """−w·log det U = max −⟨Z, U⟩ + w·n + w·log det(Z/w) over Z ⪰ 0, with w = −y and n rows."""
    u = atom.args[0]
    w = (-y).number()
    if not w or u.ndim != 2:
        return dual.lower(atom, y)
    z = dual.helper(u.shape, PSD=True)
    dual.push(u, Terms.of(z, -1.0))
    dual.gain(Term(w, cp.log_det(Term(1 / w, z).expression())))
    dual.gain(Term(w * u.shape[0], ones(())))


def _gain_entropy(z: cp.Expression, y: Terms, dual: Collector) -> None:
    """−Σ z·log(z/y)."""
    if y.number() == 1:
        dual.gain(total(cp.entr(z)))
    else:
        dual.gain(total(cp.rel_entr(z, y.expression())), -1)


def _weights_on(u: cp.Expression, sign: float, dual: Collector) -> cp.Variable:
    """A new z ≥ 0, with ±z pushed on to u."""
    z = dual.helper(u.shape, nonneg=True)
    dual.push(u, Terms.of(z, sign))
    return z


def _slope_of(u: cp.Expression, dual: Collector) -> cp.Variable:
    """A new z, pushed on to u with the sign that u needs. A rule for an even f may ignore that."""
    z, sign = _signed_helper(u, dual)
    dual.push(u, Terms.of(z, sign))
    return z


def _signed_helper(u: cp.Expression, dual: Collector) -> tuple[cp.Variable, float]:
    return dual.helper(u.shape, nonneg=not u.is_affine()), 1.0 if u.is_convex() else -1.0


def _magnitude(z: cp.Variable) -> cp.Expression:
    return z if z.is_nonneg() else cp.abs(z)


def _sum_like(atom: Atom, z: cp.Expression) -> cp.Expression:
    """The sums of z along the atom's axis."""
    if atom.size == 1:
        return reshaped(total(z).body, atom.shape)
    return cp.sum(z, axis=atom.axis, keepdims=atom.keepdims)


def _without_parameters(y: Terms, dual: Collector) -> cp.Expression:
    """y, or a variable equal to it: dividing by a Parameter is not DPP."""
    weight = y.expression()
    if not weight.parameters():
        return weight
    equal = dual.helper(y.shape)
    dual.restrict(equal == weight)
    return equal
