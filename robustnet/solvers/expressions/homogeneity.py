"""Prove that constraints are unchanged when some variables are all multiplied by one t > 0."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from scipy import sparse

from robustnet.inputs import Array

# The atoms with f(tx) = t·f(x), beside the affine ones,
_OF_DEGREE_ONE: tuple[type, ...] = (
    cp.abs,
    cp.maximum,
    cp.minimum,
    cp.max,
    cp.min,
    cp.norm1,
    cp.norm_inf,
    cp.Pnorm,
)
_OF_DEGREE_ONE += (cp.sum_largest, cp.cummax, cp.GeoMean, cp.sigma_max, cp.normNuc, cp.lambda_max)
# and those whose degree is a sum of their two arguments' degrees, with these factors.
_PRODUCTS = {
    (MulExpression, cp.kron, cp.conv, cp.convolve, cp.dotsort): (1, 1),
    DivExpression: (1, -1),
    (cp.quad_over_lin, cp.MatrixFrac): (2, -1),
    cp.QuadForm: (2, 1),
}


def is_homogeneous(constraints: list[cp.Constraint], scaled: list[cp.Variable]) -> bool:
    """Each other variable may take any power of t, as a helper for a square takes t²."""
    others = {each.id for row in constraints for each in row.variables()}
    degrees = _Degrees(sorted(others - {each.id for each in scaled}))
    for constraint in constraints:
        degrees.shared(constraint.args)
    equations = np.reshape(degrees.equations, (-1, degrees.size))
    powers = np.linalg.lstsq(equations[:, 1:], -equations[:, 0])[0]
    return bool(np.abs(equations @ np.append(1.0, powers)).max(initial=0.0) < 1e-12)


class _Degrees:
    """A degree is a number, followed by a factor for each other variable's unknown degree.

    None stands for any degree: t changes neither 0 nor ∞. Each of the `equations` must be 0.
    """

    def __init__(self, others: list[int]) -> None:
        self._place = {key: place for place, key in enumerate(others, 1)}
        self.size = len(others) + 1
        self.equations: list[Array] = []

    def shared(self, parts: list[Any], degree: Array | None = None) -> Array | None:
        for own in map(self._of, parts):
            if degree is not None and own is not None:
                self.equations.append(own - degree)
            degree = own if degree is None else degree
        return degree

    def _of(self, node: Any) -> Array | None:
        if not node.variables():
            values = node.value.data if sparse.issparse(node.value) else node.value
            return None if np.isin(values, (0, np.inf, -np.inf)).all() else np.zeros(self.size)
        if isinstance(node, cp.Variable):
            ends = [cp.Expression.cast(end) for end in node.bounds or ()]
            return self.shared(ends, np.eye(1, self.size, self._place.get(node.id, 0))[0])
        if isinstance(node, cp.Power):
            base = self._of(node.args[0])
            return None if base is None else float(node.p.value) * base
        for kinds, factors in _PRODUCTS.items():
            if isinstance(node, kinds):
                left, right = map(self._of, node.args)
                if left is None or right is None:
                    return None
                return factors[0] * left + factors[1] * right
        is_of_degree_one = isinstance(node, (AffAtom, *_OF_DEGREE_ONE))
        return self.shared(node.args, None if is_of_degree_one else np.zeros(self.size))
