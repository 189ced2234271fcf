"""Solve a row of the dual for a helper variable, and put the result in its place."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp

from robustnet.duality.terms import Term, Terms, reshaped
from robustnet.solvers.expressions.forms import unshaped


class Substitution:
    """Helper variables, each with the terms that replace it. No replacement holds one of them."""

    def __init__(self) -> None:
        self._terms: dict[int, Terms] = {}
        self._expressions: dict[int, cp.Expression] = {}
        self._in_replacements: set[int] = set()

    def solve(self, zero: Terms, candidates: set[int]) -> bool:
        """Eliminate a variable that stands alone in the equation `zero` = 0, if one does.

        It must be among the `candidates`, by Python's id. They must have no sign or other
        attribute, so that nothing is lost with them.
        """
        zero = self.in_terms(zero)
        for term in reversed(zero.terms):
            z = unshaped(term.body)
            if id(z) not in candidates or id(z) in self._in_replacements:
                continue
            rest = Terms(zero.shape, tuple(each for each in zero.terms if each is not term))
            others = {id(x) for _, body in rest.terms for x in body.variables()}
            if id(z) not in others:
                self._terms[id(z)] = rest.mapped(lambda body: body, z.shape).scaled(
                    -1 / term.factor
                )
                self._expressions[id(z)] = self._terms[id(z)].expression()
                self._in_replacements |= others
                return True
        return False

    def replaces(self, variable: cp.Variable) -> bool:
        return id(variable) in self._terms

    def within(self, item: Any) -> Any:
        """An expression or a row, without the variables that were eliminated."""
        if self._terms and any(map(self.replaces, item.variables())):
            return item.tree_copy(self._expressions)
        return item

    def in_terms(self, terms: Terms) -> Terms:
        return Terms.collected(terms.shape, self._expanded(terms))

    def _expanded(self, terms: Terms) -> Iterable[Term]:
        for factor, body in terms.terms:
            replacement = self._terms.get(id(unshaped(body)))
            if replacement is None:
                yield Term(factor, self.within(body))
            else:
                yield from (
                    Term(factor * f, reshaped(b, terms.shape)) for f, b in replacement.terms
                )
