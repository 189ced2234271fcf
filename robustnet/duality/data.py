"""Data that a dual has and its primal lacks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.quad_form import decomp_quad
from cvxpy.expressions.constants.parameter import is_param_affine
from scipy import sparse

from robustnet.errors import InputError
from robustnet.solvers.expressions.forms import dense
from robustnet.solvers.expressions.trees import written


class Selection(cp.Constant):
    """Columns of the identity. Eᵀx picks the entries at `places`, and Ey puts y back there."""

    is_formula = True

    def __init__(self, length: int, places: np.ndarray, names: Any = None) -> None:
        self.names_of_places = names
        self.places = np.ravel(places, order="F")
        count = len(self.places)
        entries = np.ones(count), (self.places, np.arange(count))
        super().__init__(sparse.csc_array(entries, shape=(length, count)), "selection")


class Root(cp.Constant):
    """F with FFᵀ = P, for a semidefinite `source` P. It is sparse where P's Cholesky factor is."""

    is_formula = True

    def __init__(self, source: cp.Expression) -> None:
        self.source = source
        scale, factor, _ = decomp_quad(source.value)
        super().__init__(np.sqrt(scale) * factor, "root")


class Computed(cp.CallbackParam):
    """A Parameter that holds `function(source)` at today's values of the primal's Parameters.

    A multiplier times θ² is not DPP, though a row x ≥ θ² is. A multiplier times this is.
    """

    is_formula = True

    def __init__(
        self,
        source: cp.Expression,
        function: Callable[[cp.Expression], Any],
        shape: tuple[int, ...],
        **sign: bool,
    ) -> None:
        self.source = source
        self.function = function
        super().__init__(self._compute, shape, name=f"{function.__name__}({source})", **sign)

    def _compute(self) -> Any:
        if any(each.value is None for each in self.source.parameters()):
            return None
        return self.function(self.source)

    def tree_copy(self, id_objects: dict[int, Any] | None = None) -> cp.Expression:
        """A copy of a problem with other leaves has them here too."""
        source = self.source.tree_copy(id_objects)
        if self.function is value_of:
            return as_data(source) if source.is_constant() else source
        return Computed(source, self.function, self.shape)


class FinitePart(Computed):
    """A limit with 0 where it `was_infinite` when the dual was derived.

    The dual holds the multipliers of those entries at 0, so it is wrong once others are infinite.
    Any problem that is made from its parts reads this value, and is then refused.
    """

    def __init__(self, limit: cp.Expression, was_infinite: np.ndarray) -> None:
        self._was_infinite = was_infinite
        super().__init__(limit, finite_part, limit.shape)

    def _compute(self) -> Any:
        value = super()._compute()
        if value is not None:
            require_same_infinities(self.source, self._was_infinite)
        return value

    def tree_copy(self, id_objects: dict[int, Any] | None = None) -> cp.Expression:
        return FinitePart(self.source.tree_copy(id_objects), self._was_infinite)


def value_of(expression: cp.Expression) -> np.ndarray:
    return dense(expression.value)


def finite_part(limit: cp.Expression) -> np.ndarray:
    numbers = value_of(limit)
    return np.where(np.isinf(numbers), 0.0, numbers)


def real_part(parameter: cp.Expression) -> np.ndarray:
    return np.real(parameter.value)


def imaginary_part(parameter: cp.Expression) -> np.ndarray:
    return np.imag(parameter.value)


def infinities_in(constant: cp.Expression) -> np.ndarray:
    """Which entries are infinite today. It is one False if none is, so that it stays small."""
    numbers = constant.value
    if numbers is None or not np.isinf(numbers.data if sparse.issparse(numbers) else numbers).any():
        return np.array(False)
    return np.isinf(dense(numbers))


def require_same_infinities(limit: cp.Expression, was_infinite: np.ndarray) -> None:
    if not np.array_equal(infinities_in(limit), was_infinite):
        raise InputError(
            f"Other entries of {written(limit)} are infinite than when the dual was "
            "derived, which changes its form: derive the dual again."
        )


def root_of(matrix: cp.Expression) -> np.ndarray:
    """F with FFᵀ = P, in P's own shape whatever its rank."""
    values, vectors = np.linalg.eigh(value_of(matrix))
    return vectors * np.sqrt(np.maximum(values, 0.0))


def as_data(constant: cp.Expression) -> cp.Expression:
    """The same numbers, in a form that a variable may multiply under the rules of DPP."""
    if not constant.parameters() or is_param_affine(constant):
        return constant
    sign = {"nonneg": True} if constant.is_nonneg() else {"nonpos": constant.is_nonpos()}
    return Computed(constant, value_of, constant.shape, **sign)
