"""cvxpy vectors whose entries have names: `delta["bonds"]`, and a Series aligned by its labels."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.wraps import Wrap

from robustnet import inputs
from robustnet.errors import InputError
from robustnet.solvers.expressions.labels import are_row_numbers, flat

_readings = ContextVar[list[cp.Parameter] | None]("readings", default=None)


def _aligning(operator: str, reflected: bool = False) -> Callable[..., Any]:
    def method(self: "_Names", other: Any) -> Any:
        other = cp.Expression.cast(self.aligned(other, reflected))
        own: Any = self
        if operator == "__add__" and isinstance(self, Named) and not self.label:
            own = self.args[0]  # One sum, without brackets within it.
        left, right = (other, own) if reflected else (own, other)
        result = getattr(cp.Expression, operator)(left, right)
        # The result of arithmetic entry by entry has the same names.
        keeps = isinstance(result, cp.Expression) and result.shape == (len(self.names),)
        return Named(result, self.names) if keeps and operator != "__matmul__" else result

    return method


class _Names:
    names: pd.Index

    def aligned(self, other: Any, by_columns: bool = False) -> Any:
        """A labelled operand in this vector's order. Row numbers are no labels.

        A Series becomes an array. A DataFrame keeps the labels of its other axis, for `align`.
        """
        if not isinstance(other, pd.Series | pd.DataFrame):
            return other
        axis = other.ndim - 1 if by_columns else 0
        labels = other.axes[axis]
        if not are_row_numbers(labels) or labels.isin(self.names).all():
            what = f"A {type(other).__name__} in a constraint"
            other = other.take(np.argsort(inputs.positions(labels, self.names, what)), axis)
        return other.to_numpy() if other.ndim == 1 else other

    def places(self, key: Any) -> Any:
        """Text stands for a name, and a pair for a link. Numbers are always positions."""
        if isinstance(key, pd.Series) and key.dtype == bool:
            return self.aligned(key)
        if self._is_name(key):
            return inputs.position(key, self.names)
        is_list = isinstance(key, list | pd.Index) or getattr(key, "ndim", 0) == 1
        if is_list and any(map(self._is_name, key)):
            return [inputs.position(each, self.names) for each in key]
        return key

    def _is_name(self, key: Any) -> bool:
        is_pair = isinstance(key, tuple) and len(key) == 2 and self.names.name == "link"
        return isinstance(key, str) or is_pair

    def __getitem__(self, key: Any) -> Any:
        return cp.Expression.__getitem__(self, self.places(key))

    def __neg__(self) -> "Named":
        return Named(cp.Expression.__neg__(self), self.names)

    def __hash__(self) -> int:
        return id(self)

    __le__, __ge__, __eq__ = (_aligning(each) for each in ("__le__", "__ge__", "__eq__"))
    __add__, __radd__ = _aligning("__add__"), _aligning("__add__", True)
    __sub__, __rsub__ = _aligning("__sub__"), _aligning("__sub__", True)
    __mul__, __rmul__ = _aligning("__mul__"), _aligning("__mul__", True)
    __matmul__, __rmatmul__ = _aligning("__matmul__"), _aligning("__matmul__", True)
    __truediv__ = _aligning("__truediv__")


class Named(_Names, Wrap):
    """An expression with an entry for each of `names`."""

    def __init__(self, expression: cp.Expression, names: pd.Index) -> None:
        self.names = flat(names)
        super().__init__(expression)

    @property
    def value(self) -> Any:
        """As in cvxpy. It can be set, by name too, where the expression is a Variable."""
        return super().value

    @value.setter
    def value(self, given: Any) -> None:
        (variable,) = self.args
        if not isinstance(variable, cp.Variable):
            raise InputError(f"{self.format_labeled()} is no Variable, so its value cannot be set.")
        if isinstance(given, pd.Series | dict):
            given = inputs.vector(self.aligned(given), self.names, variable.name())
        variable.value = given

    def get_data(self) -> list[Any]:
        return [self.names]

    def name(self) -> str:
        return self._enclosed(self.args[0].name())

    def format_labeled(self) -> str:
        return self.label or self._enclosed(self.args[0].format_labeled())

    def _enclosed(self, text: str) -> str:
        return f"({text})" if isinstance(self.args[0], AddExpression) else text


class NamedParameter(_Names, cp.Parameter):
    """A Parameter that takes its value by name too. Names that are left out get `fill`."""

    def __init__(
        self, name: str, names: pd.Index, value: Any, fill: float | None = None, **sign: bool
    ) -> None:
        self.names, self._fill, self.assignments = names, fill, 0
        super().__init__(len(names), name, **sign)
        self.value = value

    @property
    def value(self) -> Any:
        if (readings := _readings.get()) is not None:
            readings.append(self)
        return self._value

    @value.setter
    def value(self, given: Any) -> None:
        if given is not None:
            if isinstance(given, pd.Series) and not given.index.isin(self.names).any():
                given = self.aligned(given)
            given = inputs.vector(given, self.names, self.name(), self._fill)
            if self.attributes["nonneg"]:
                inputs.require(given >= 0, given, [self.names], self.name(), "zero or more")
        self._value, self.assignments = given, self.assignments + 1

    def __setitem__(self, key: Any, amount: Any) -> None:
        value = self.value.copy()
        try:
            value[self.places(key)] = amount
        except (IndexError, TypeError) as error:
            raise InputError(f"{self.name()}[{key!r}] cannot be set: {error}") from None
        self.value = value


def depends_on(parameter: cp.Parameter, source: NamedParameter) -> bool:
    """Does another Parameter read `source` to work out its value, as a CallbackParam may?"""
    readings: list[cp.Parameter] = []
    token = _readings.set(readings)
    try:
        parameter.value  # noqa: B018
    finally:
        _readings.reset(token)
    return parameter is not source and any(each is source for each in readings)


def reaches(source: NamedParameter, used: Iterable[cp.Parameter]) -> bool:
    """Is it one of these Parameters, or does one of them read it?"""
    return any(each is source or depends_on(each, source) for each in used)
