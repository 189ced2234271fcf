"""The Lagrangian of a problem, sorted by the primal's variables: g(y) + Σ ⟨coefficient(y), x⟩.

Its least value over x is g(y) where each coefficient is 0, or ≥ 0 for an x ≥ 0, and is −∞
elsewhere. So the dual maximises g(y), subject to one such row for each variable.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, count
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import BinaryOperator
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap

from robustnet.duality.adjoints import adjoint
from robustnet.duality.cones import approximated, lowered, priced, priced_in_any_form
from robustnet.duality.conjugates import conjugate
from robustnet.duality.data import FinitePart, as_data, finite_part, infinities_in
from robustnet.duality.elimination import Substitution
from robustnet.duality.terms import Shape, Term, Terms, inner, number_in, ones
from robustnet.errors import InputError
from robustnet.solvers.expressions.attributes import attribute_rows, limited_variable, signed_by
from robustnet.solvers.programs.rows import distinct

_HELPER_LETTERS = "yzuv"


class Pairing(NamedTuple):
    """factor·⟨weight, constant⟩, a term of the dual's objective."""

    factor: float
    weight: cp.Expression
    constant: cp.Expression


class SizeHint(NamedTuple):
    """A variable is about as large as an expression or, as its price, as the objective over it."""

    variable: cp.Variable
    expression: cp.Expression
    is_price: bool


class Lagrangian:
    """Of: minimise `objective` subject to `rows` and to the attributes of its variables.

    Any feasible point of the dual that it yields bounds the primal's optimum from below
    (docs/proofs.md#the-derived-dual-is-a-bound).

    Attributes:
        rows: The primal's rows by name, with those that the attributes stand for.
        multipliers: The variables of each row, by its name. A row in `signs` has none.
        signs: By a variable's id, the row x ≥ 0 that makes its coefficient's row an inequality.
        variables, coefficients: The primal's variables and their coefficients, by id. They
            include those that cvxpy makes to write an atom with cones.
        pairings, gains: The terms of g(y) that are linear, and the others.
        restrictions: The rows of the dual that belong to no variable.
        helpers: The dual's variables that belong to no row.
        helper_rows: The rows that cvxpy makes to write an atom with cones.
        infinities: Each constant that holds a Parameter, and which of its entries are infinite.
        size_hints: What tells how large the dual's variables are.
    """

    def __init__(self, problem: cp.Problem, rows: dict[str, cp.Constraint]) -> None:
        self.variables = {x.id: x for x in problem.variables()}
        self._own_count = len(self.variables)
        self.coefficients: dict[int, list[Term]] = defaultdict(list)
        self.multipliers: dict[str, list[cp.Variable]] = {}
        self.signs: dict[int, cp.Constraint] = {}
        self.pairings: list[Pairing] = []
        self.gains: list[Term] = []
        self.restrictions: list[cp.Constraint] = []
        self.helpers: list[cp.Variable] = []
        self.helper_rows: list[cp.Constraint] = []
        self.infinities: list[tuple[cp.Expression, np.ndarray]] = []
        self.size_hints: list[SizeHint] = []
        leaves = (*problem.variables(), *problem.parameters())
        self._letters = _letters_but({*rows, *(each.name() for each in leaves)})

        self.rows = self._with_attributes(rows)
        objective = problem.objective.expr
        sense = 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0
        self.push(objective, Terms.of(ones(objective.shape), sense))
        for name, row in self.rows.items():
            self.multipliers[name] = self._price(row, name)

    def push(self, expression: cp.Expression, y: Terms) -> None:
        """Add ⟨y, expression⟩."""
        if isinstance(expression, cp.Variable):
            self.coefficients[expression.id] += y.terms
        elif expression.size == 0:
            return
        elif expression.is_constant() and not _has_signed_parts(expression):
            self._pair(y, expression)
        elif isinstance(expression, AffAtom):
            for place in _linear_places(expression):
                self.push(expression.args[place], adjoint(expression, place, y))
        else:
            conjugate(expression, y, self)

    def helper(self, shape: Shape, nonneg: bool = False, **attributes: bool) -> cp.Variable:
        self.helpers.append(cp.Variable(shape, next(self._letters), nonneg=nonneg, **attributes))
        return self.helpers[-1]

    def expect(self, variable: cp.Variable, like: cp.Expression) -> None:
        self.size_hints.append(SizeHint(variable, like, is_price=False))

    def expect_price(self, variable: cp.Variable, of: cp.Expression) -> None:
        self.size_hints.append(SizeHint(variable, of, is_price=True))

    def gain(self, term: Term, factor: float = 1.0) -> None:
        self.gains.append(Term(factor * term.factor, term.body))

    def restrict(self, row: cp.Constraint) -> None:
        self.restrictions.append(row)

    def lower(self, atom: cp.Expression, y: Terms) -> None:
        expression, rows = lowered(atom)
        self._price_helper_rows(rows, expression.variables())
        self.push(expression, y.mapped(lambda body: body, expression.shape))

    def coefficient(self, x: cp.Variable) -> Terms:
        return Terms.collected(x.shape, self.coefficients[x.id])

    def eliminate_helpers(self) -> None:
        """Drop each row of a variable of cvxpy's making that only defines a helper, as in z = 1."""
        substitution = Substitution()
        of_rows = {id(y) for parts in self.multipliers.values() for y in parts}
        free = {id(z) for z in self.helpers if z.num_attributes == 0} - of_rows
        for x in list(self.variables.values())[self._own_count :]:
            zero = self.coefficient(x)
            has_parameters = any(body.parameters() for _, body in zero.terms)  # Keep to DPP.
            if x.id not in self.signs and not has_parameters and substitution.solve(zero, free):
                del self.variables[x.id]
        for x in self.variables.values():
            self.coefficients[x.id] = list(substitution.in_terms(self.coefficient(x)).terms)
        self.pairings = [
            Pairing(factor, weight, each.constant)
            for each in self.pairings
            for factor, weight in substitution.in_terms(Terms.of(each.weight, each.factor)).terms
        ]
        self.gains = [Term(factor, substitution.within(body)) for factor, body in self.gains]
        self.restrictions = [substitution.within(row) for row in self.restrictions]
        self.helpers = [z for z in self.helpers if not substitution.replaces(z)]

    def _with_attributes(self, rows: dict[str, cp.Constraint]) -> dict[str, cp.Constraint]:
        on_one_variable = defaultdict(list)
        for row in rows.values():
            x = limited_variable(row)
            if x is not None:
                on_one_variable[x.id].append(row)
        implied = [
            (f"bounds of {x.name()}", row)
            for x in self.variables.values()
            for row in attribute_rows(x, on_one_variable[x.id])
        ]
        return distinct([*rows.items(), *implied])

    def _price(self, row: cp.Constraint, name: str | None) -> list[cp.Variable]:
        """Add a row with its multipliers. The rows that cvxpy makes have no name."""
        x = signed_by(row)
        if x is not None and x.id not in self.signs:
            self.signs[x.id] = row
            return []
        rows = approximated(row)
        if rows is not None:
            return self._price_helper_rows(rows, [])

        def make(part: cp.Expression, **attributes: bool) -> cp.Variable:
            if name is None:
                return self.helper(part.shape, **attributes)
            return cp.Variable(part.shape, name, **attributes)

        price = priced_in_any_form if name is None else priced
        multipliers, parts, sign, dual_cone = price(row, make)
        for y, part in zip(multipliers, parts, strict=True):
            self.push(part, Terms.of(y, sign))
            if dual_cone is not None or not part.is_affine():
                self.expect_price(y, of=part)
        if dual_cone is not None:
            self.restrict(dual_cone)
        return multipliers

    def _price_helper_rows(
        self, rows: list[cp.Constraint], variables: list[cp.Variable]
    ) -> list[cp.Variable]:
        rows = list(rows)
        for x in chain(variables, *(row.variables() for row in rows)):
            if x.id not in self.variables:
                self.variables[x.id] = x
                rows += attribute_rows(x, [])
        self.helper_rows += rows
        return [y for row in rows for y in self._price(row, None)]

    def _pair(self, y: Terms, constant: cp.Expression) -> None:
        is_infinite = infinities_in(constant)
        if constant.parameters():
            self.infinities.append((constant, is_infinite))
        elif constant.is_zero() and getattr(constant, "_name", None) is None:
            return
        if is_infinite.any():
            self._never_bind(y, is_infinite)
            if constant.parameters():
                constant = FinitePart(constant, is_infinite)
            else:
                constant = cp.Constant(finite_part(constant), getattr(constant, "_name", None))
        number = number_in(constant)
        data = as_data(constant)
        for factor, weight in y.terms:
            if number is None:
                self.pairings.append(Pairing(factor, weight, data))
            else:
                self.gain(inner(weight, ones(weight.shape)), factor * number)

    def _never_bind(self, y: Terms, is_infinite: np.ndarray) -> None:
        """A limit that is infinite never binds, so its multiplier is 0."""
        weight = y.expression()
        if weight.is_constant():
            raise InputError("The objective holds a number that is infinite.")
        self.restrict(weight == 0 if is_infinite.all() else weight[is_infinite] == 0)


def _has_signed_parts(constant: cp.Expression) -> bool:
    """Whether a constant is worth opening, so that its terms can be collected with others."""
    if isinstance(constant, Promote):
        return isinstance(constant.args[0], NegExpression)
    if type(constant) is cp.multiply:
        return number_in(constant.args[0]) is not None
    return isinstance(constant, AddExpression | NegExpression | Wrap)


def _linear_places(atom: AffAtom) -> list[int]:
    """The arguments in which an affine atom is linear: all, or one factor of a product."""
    if not isinstance(atom, BinaryOperator | cp.kron | cp.conv | cp.convolve):
        return list(range(len(atom.args)))
    return [int(atom.args[0].is_constant())]


def _letters_but(taken: set[str]) -> Iterator[str]:
    numbered = (f"z{number}" for number in count(2))
    return (name for name in chain(_HELPER_LETTERS, numbered) if name not in taken)
