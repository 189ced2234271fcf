"""Sums of signed terms, and products that leave out what a person would: ones, and double signs."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.promote import Promote

from robustnet.solvers.expressions.forms import dense

Shape: TypeAlias = tuple[int, ...]


class Term(NamedTuple):
    """A number times an expression."""

    factor: float
    body: cp.Expression

    def expression(self) -> cp.Expression:
        size = abs(self.factor)
        if is_ones(self.body):
            return spread(cp.Constant(self.factor), self.body.shape)
        scaled = self.body if size == 1 else size * self.body
        return scaled if self.factor > 0 else -scaled


@dataclass(frozen=True)
class Terms:
    """A sum whose terms all have one shape. They stay apart, so that their signs can be seen."""

    shape: Shape
    terms: tuple[Term, ...] = ()

    @classmethod
    def of(cls, body: cp.Expression, factor: float = 1.0) -> Terms:
        return cls(body.shape, (Term(factor, body),))

    @classmethod
    def collected(cls, shape: Shape, terms: Iterable[Term]) -> Terms:
        """The sum, with each body once."""
        by_body: dict[int, Term] = {}
        for factor, body in terms:
            key = 0 if is_ones(body) else id(body)
            earlier = by_body[key].factor if key in by_body else 0.0
            by_body[key] = Term(earlier + factor, body)
        return cls(shape, tuple(term for term in by_body.values() if term.factor))

    def __add__(self, other: Terms) -> Terms:
        return Terms.collected(self.shape, self.terms + other.terms)

    def __sub__(self, other: Terms) -> Terms:
        return self + -other

    def __neg__(self) -> Terms:
        return self.scaled(-1.0)

    def scaled(self, number: float) -> Terms:
        return Terms.collected(self.shape, (Term(number * f, body) for f, body in self.terms))

    def mapped(self, linear: Callable[[cp.Expression], cp.Expression], shape: Shape) -> Terms:
        """The image under a linear map into this shape."""
        images = (Term(factor, reshaped(linear(body), shape)) for factor, body in self.terms)
        return Terms(shape, tuple(images))

    def expression(self) -> cp.Expression:
        parts = [term.expression() for term in self.terms]
        if not parts:
            return spread(cp.Constant(0.0), self.shape)
        return parts[0] if len(parts) == 1 else AddExpression(parts)

    def number(self) -> float | None:
        """The number in every entry, if this is no more than that."""
        if all(is_ones(body) for _, body in self.terms):
            return sum(factor for factor, _ in self.terms)
        return None

    def uniform(self) -> Terms | None:
        """The scalar in every entry, if they are alike by their form."""
        if all(scalar_in(body) is not None for _, body in self.terms):
            return self.mapped(scalar_in, ())
        return None


def scalar_in(expression: cp.Expression) -> cp.Expression | None:
    """s, if the expression is s or s·1."""
    if isinstance(expression, Promote):
        expression = expression.args[0]
    return reshaped(expression, ()) if expression.size == 1 else None


def number_in(expression: cp.Expression) -> float | None:
    """c, if the expression is c or c·1 for a plain number c, which has no name."""
    while isinstance(expression, Promote | cp.reshape):
        expression = expression.args[0]
    if isinstance(expression, cp.Constant) and expression.size == 1 and expression._name is None:
        return float(dense(expression.value).item())
    return None


def is_ones(expression: cp.Expression) -> bool:
    return number_in(expression) == 1


def ones(shape: Shape) -> cp.Expression:
    return spread(cp.Constant(1.0), shape)


def spread(scalar: cp.Expression, shape: Shape) -> cp.Expression:
    """s·1."""
    return scalar if scalar.shape == shape else Promote(scalar, shape)


def reshaped(expression: cp.Expression, shape: Shape, order: str = "F") -> cp.Expression:
    if expression.shape == shape:
        return expression
    is_reshaped = isinstance(expression, cp.reshape) and expression.order == order
    if is_reshaped:
        return reshaped(expression.args[0], shape, order)
    if isinstance(expression, Promote):
        scalar = reshaped(expression.args[0], ())
        return spread(scalar, shape)
    return cp.reshape(expression, shape, order=order)


def times(left: cp.Expression, right: cp.Expression) -> cp.Expression:
    """The product entry by entry, of equal shapes or with a scalar."""
    shape = np.broadcast_shapes(left.shape, right.shape)
    left_scalar = scalar_in(left)
    right_scalar = scalar_in(right)
    if left_scalar is not None and right_scalar is not None and shape != ():
        return spread(times(left_scalar, right_scalar), shape)
    if is_ones(left):
        return right
    if is_ones(right):
        return left
    return cp.multiply(left, right)


def total(expression: cp.Expression) -> Term:
    """1ᵀv, which is n·s for v = s·1."""
    scalar = scalar_in(expression)
    if scalar is not None:
        return Term(float(expression.size), scalar)
    return Term(1.0, cp.sum(expression))


def inner(left: cp.Expression, right: cp.Expression) -> Term:
    """⟨left, right⟩, for equal shapes."""
    for one, other in ((left, right), (right, left)):
        scalar = scalar_in(one)
        if scalar is not None:
            count, summed = total(other)
            return Term(count, times(scalar, summed))
    return Term(1.0, left @ right if left.ndim == 1 else cp.sum(cp.multiply(left, right)))
