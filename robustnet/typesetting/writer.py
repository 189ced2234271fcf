"""Write an expression, by the rule for its atom. Leaves and unknown atoms have theirs here."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import singledispatch
from numbers import Real
from typing import Any

import cvxpy as cp

from robustnet.typesetting.algebra import (
    Product,
    Sum,
    collected,
    ones,
    single,
    written,
    written_in_full,
)
from robustnet.typesetting.constants import multiple_of_identity, uniform_value
from robustnet.typesetting.formula import DOTS, Formula, call, joined, number, operator
from robustnet.typesetting.symbols import Symbols

# What lies beyond these is shown as ⋯.
_MOST_NODES = 2000
_MOST_LEVELS = 40
_MOST_ARGUMENTS = 30
_ARGUMENTS_BEFORE_DOTS = 3


class Writer:
    """Writes the expressions of one page, in its `symbols`."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self._level = 0
        self._nodes_left = _MOST_NODES

    def terms(self, expression: cp.Expression | None) -> Sum:
        """None stands for what is left out."""
        if self._level == 0:
            self._nodes_left = _MOST_NODES
        if expression is None:
            return single(DOTS, is_scalar=True)
        if expression.args and (self._nodes_left <= 0 or self._level >= _MOST_LEVELS):
            return single(DOTS, is_scalar=True)
        self._nodes_left -= 1
        self._level += 1
        try:
            return self._terms(expression)
        finally:
            self._level -= 1

    def formula(self, expression: cp.Expression | None) -> Formula:
        """As an argument, where a vector of ones cannot be left to broadcasting."""
        return written_in_full(self.terms(expression))

    def formulas(self, expressions: Sequence[cp.Expression]) -> list[Formula]:
        return [self.formula(each) for each in abridged(expressions)]

    def _terms(self, expression: cp.Expression) -> Sum:
        terms = collected(terms_of(expression, self))
        label = getattr(expression, "label", None)  # A support function lacks it.
        symbol = self.symbols.abbreviation(label) if label else None
        if symbol is None:
            return terms
        definition = joined([symbol, written(terms)], Formula(" = ", " = "))
        self.symbols.key.note(("label", label), definition)
        return single(symbol, expression.size == 1)


def abridged(items: Sequence[Any]) -> list[Any]:
    """The first few and the last, with None for those between, if there are many."""
    if len(items) <= _MOST_ARGUMENTS:
        return list(items)
    return [*items[:_ARGUMENTS_BEFORE_DOTS], None, items[-1]]


@singledispatch
def terms_of(atom: cp.Expression, writer: Writer) -> Sum:
    """An atom without a rule of its own is shown as it is called."""
    return single(as_called(atom, writer), atom.size == 1)


@terms_of.register(cp.Variable)
@terms_of.register(cp.Parameter)
def _letter(leaf: cp.Expression, writer: Writer) -> Sum:
    return single(writer.symbols.of(leaf), leaf.size == 1)


@terms_of.register
def _constant(constant: cp.Constant, writer: Writer) -> Sum:
    if not writer.symbols.has_symbol(constant):
        value = uniform_value(constant)
        if value is not None:
            return [Product(value) * ones(constant.shape)]
        value = multiple_of_identity(constant)
        if value is not None:
            return [Product(value, chain=(writer.symbols.identity,))]
    return _letter(constant, writer)


def as_called(node: Any, writer: Writer, name: str | None = None) -> Formula:
    """Its name, its arguments, its further numbers such as k, and its axis."""
    name = name or re.sub(r"\W", "", type(node).__name__.removesuffix("Approx"), flags=re.A)
    arguments = writer.formulas([each for each in node.args if isinstance(each, cp.Expression)])
    for setting in (vars(node).get(each) for each in ("k", "M", "m")):
        if isinstance(setting, cp.Expression):
            arguments.append(writer.formula(setting))
        elif isinstance(setting, Real):
            arguments.append(number(float(setting)))
    return call(name, *arguments, *axis_of(node))


def axis_of(atom: Any) -> list[Formula]:
    """`axis=0`, where it makes a difference."""
    axis = getattr(atom, "axis", None)
    if axis is None or atom.args[0].ndim < 2:
        return []
    axes = ",".join(map(str, axis)) if isinstance(axis, tuple) else str(axis)
    return [joined([operator("axis"), Formula(f"{{=}}{axes}", f"={axes}")])]
