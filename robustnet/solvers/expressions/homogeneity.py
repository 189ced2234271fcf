"""Prove that constraints are unchanged when some variables are all multiplied by one t > 0.

An expression has *degree* d if that multiplies it by tᵈ. The scaled variables have degree 1. Each
other variable may take any degree, as a helper for a square takes 2, and those are the unknowns.
Every row and most atoms need their arguments to agree in degree, which gives linear equations.
"""

from collections.abc import Iterable

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from scipy import sparse

from robustnet.array_types import Floats
from robustnet.solvers.expressions.inspection import has_integers
from robustnet.solvers.expressions.trees import Node
from robustnet.tolerances import ACCUMULATED_ROUNDING

# The atoms with f(tx) = t·f(x), beside the linear ones.
_OF_DEGREE_ONE = (
    cp.abs,
    cp.maximum,
    cp.minimum,
    cp.max,
    cp.min,
    cp.norm1,
    cp.norm_inf,
    cp.Pnorm,
    cp.sum_largest,
    cp.cummax,
    cp.GeoMean,
    cp.sigma_max,
    cp.normNuc,
    cp.lambda_max,
)
# The atoms with f(sx, ty) = sᵃtᵇ·f(x, y), and their a and b.
_PRODUCTS = {
    (MulExpression, cp.kron, cp.conv, cp.convolve, cp.dotsort): (1, 1),
    DivExpression: (1, -1),
    (cp.quad_over_lin, cp.MatrixFrac): (2, -1),
    cp.QuadForm: (2, 1),
}


def is_homogeneous(constraints: list[cp.Constraint], scaled: list[cp.Variable]) -> bool:
    """True only if the values of `scaled` that the constraints allow form a cone.

    They do if the equations between the degrees have a solution. False proves nothing
    (docs/proofs.md#rows-of-one-degree-make-a-set-that-scales).
    """
    every = {each.id for row in constraints for each in row.variables()}
    degrees = _Degrees(unknown=sorted(every - {each.id for each in scaled}))
    for row in constraints:
        degrees.common_to(row.args)
    return degrees.can_agree()


class _Degrees:
    """The degrees of expressions, and the equations that they must meet.

    A degree is affine in the unknown ones, u, and is kept as the vector d with degree d·(1, u).
    None stands for any degree: t changes neither 0 nor ∞.
    """

    def __init__(self, unknown: list[int]) -> None:
        self._entry_of = {variable_id: entry for entry, variable_id in enumerate(unknown, 1)}
        self._zero = np.zeros(1 + len(unknown))
        self._must_be_zero: list[Floats] = []

    def can_agree(self) -> bool:
        equations = np.reshape(self._must_be_zero, (-1, len(self._zero)))
        unknowns = np.linalg.lstsq(equations[:, 1:], -equations[:, 0])[0]
        residuals = equations @ np.append(1.0, unknowns)
        return bool(np.abs(residuals).max(initial=0.0) < ACCUMULATED_ROUNDING)

    def common_to(self, expressions: Iterable[Node], degree: Floats | None = None) -> Floats | None:
        """Require that all have one degree, which is `degree` if that is given, and return it."""
        for own in map(self._of, expressions):
            if degree is None:
                degree = own
            elif own is not None:
                self._must_be_zero.append(own - degree)
        return degree

    def _of(self, node: Node) -> Floats | None:
        if not node.variables():
            return self._of_constant(node)
        if isinstance(node, cp.Variable):
            return self._of_variable(node)
        if isinstance(node, cp.Power):
            return self._of_power(node)
        for kinds, (a, b) in _PRODUCTS.items():
            if isinstance(node, kinds):
                left, right = map(self._of, node.args)
                return None if left is None or right is None else a * left + b * right
        if _is_linear(node) or isinstance(node, _OF_DEGREE_ONE):
            return self.common_to(node.args)
        # Any other atom stays as it is if its arguments do.
        return self.common_to(node.args, self._zero)

    def _of_constant(self, constant: cp.Expression) -> Floats | None:
        values = constant.value.data if sparse.issparse(constant.value) else constant.value
        return None if np.isin(values, (0, np.inf, -np.inf)).all() else self._zero

    def _of_variable(self, variable: cp.Variable) -> Floats | None:
        degree = self._zero.copy()
        degree[self._entry_of.get(variable.id, 0)] = 1.0
        if has_integers(variable):
            self._must_be_zero.append(degree)
        return self.common_to(map(cp.Expression.cast, variable.bounds or ()), degree)

    def _of_power(self, power: cp.Power) -> Floats | None:
        base = self._of(power.args[0])
        exponent = float(power.p.value)
        if exponent == 0:  # Even 0⁰ is 1.
            return self._zero
        return None if base is None else exponent * base


def _is_linear(node: Node) -> bool:
    """cvxpy also files `cumprod` among its affine atoms."""
    return isinstance(node, AffAtom) and node.is_atom_affine()
