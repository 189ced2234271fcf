"""The multiplier of each kind of row, and atoms written as rows.

A row says that its parts lie in a cone K. Its multiplier y lies in the dual cone K*, and the
Lagrangian gets −⟨y, parts⟩. The signs are cvxpy's: for a ≤ b and for a = b it gets ⟨y, a − b⟩.
The dual cones are those of the MOSEK Modeling Cookbook, §8.1.
"""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from cvxpy.reductions.cone2cone.approx import ApproxCone2Cone
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.utilities.solver_context import SolverInfo

from robustnet.duality.terms import reshaped
from robustnet.errors import InputError
from robustnet.solvers.expressions.forms import (
    is_symmetric_unknown_to_cvxpy,
    rotated_parts,
    unshaped,
)

# Makes the multiplier of one part of a row, with cvxpy's attributes for a variable.
Make: TypeAlias = Callable[..., cp.Variable]

_CONES = [cp.Zero, cp.NonNeg, cp.SOC, cp.ExpCone, cp.PowCone3D, cp.PowConeND, cp.PSD]


class Priced(NamedTuple):
    """The Lagrangian gets sign·⟨y, part⟩ for each multiplier y and its part."""

    multipliers: list[cp.Variable]
    parts: list[cp.Expression]
    sign: float
    dual_cone: cp.Constraint | None = None


@singledispatch
def priced(row: cp.Constraint, make: Make) -> Priced:
    """A row's multipliers, and what they multiply."""
    raise InputError(f"The dual of a {type(row).__name__} constraint is not known.")


@priced.register(Inequality)
@priced.register(cp.NonPos)
def _at_most_zero(row: cp.Constraint, make: Make) -> Priced:
    return Priced([make(row.expr, nonneg=True)], [row.expr], 1.0)


@priced.register
def _at_least_zero(row: cp.NonNeg, make: Make) -> Priced:
    return Priced([make(row.expr, nonneg=True)], [row.expr], -1.0)


@priced.register(Equality)
@priced.register(cp.Zero)
def _zero(row: cp.Constraint, make: Make) -> Priced:
    return Priced([make(row.expr)], [row.expr], 1.0)


@priced.register
def _semidefinite(row: cp.PSD, make: Make) -> Priced:
    """The semidefinite cone is its own dual."""
    return Priced([make(row.expr, PSD=True)], [row.expr], -1.0)


@priced.register
def _second_order(row: cp.SOC, make: Make) -> Priced:
    """The second-order cone is its own dual."""
    t, x = map(make, row.args)
    return Priced([t, x], row.args, -1.0, cp.SOC(t, x, axis=row.axis))


@priced.register
def _exponential(row: cp.ExpCone, make: Make) -> Priced:
    """The dual of y·exp(x/y) ≤ z is −u·exp(v/u) ≤ e·w, which is (u − v, −u, w) in the same cone."""
    u, v, w = map(make, row.args)
    return Priced([u, v, w], row.args, -1.0, cp.ExpCone(u - v, -u, w))


@priced.register
def _power(row: cp.PowCone3D, make: Make) -> Priced:
    """The dual of x^α·y^(1−α) ≥ |z| is (u/α)^α·(v/(1 − α))^(1−α) ≥ |w|."""
    u, v, w = map(make, row.args)
    alpha = np.reshape(_exponents(row).value, u.shape)
    cone = cp.PowCone3D(u / alpha, v / (1 - alpha), w, alpha)
    return Priced([u, v, w], row.args, -1.0, cone)


@priced.register
def _many_sided_power(row: cp.PowConeND, make: Make) -> Priced:
    """The dual of Π xᵢ^αᵢ ≥ |z| is Π (uᵢ/αᵢ)^αᵢ ≥ |w|."""
    u, w = map(make, row.args)
    alpha = _exponents(row)
    return Priced([u, w], row.args, -1.0, cp.PowConeND(u / alpha, w, alpha, row.axis))


def _exponents(row: cp.PowCone3D | cp.PowConeND) -> cp.Expression:
    """cvxpy reads them once, so a dual would keep the values that they have now."""
    parameters = row.alpha.parameters()
    if parameters:
        name = parameters[0].name()
        raise InputError(f"The dual cannot follow the Parameter {name} in a power cone's exponent.")
    return row.alpha


def priced_in_any_form(row: cp.Constraint, make: Make) -> Priced:
    """For a row of cvxpy's own making, whose `dual_value` nobody will compare.

    It writes ‖z‖² ≤ 4ab as ‖(a − b, z)‖ ≤ a + b. Where a and b are in different units, the
    multipliers of a + b and a − b would cancel to rounding. So a, b and z get their own: u, v and
    w with ‖w‖² ≤ uv, for then ua + vb ≥ 2√(uv·ab) ≥ ‖w‖‖z‖.
    """
    parts = rotated_parts(row) if isinstance(row, cp.SOC) else None
    if parts is None:
        return priced(row, make)
    a, b, z = parts
    count = a.size
    z = unshaped(z) if count == 1 or z.size == count else z
    u, v, w = map(make, (a, b, z))
    return Priced([u, v, w], [a, b, z], -1.0, rotated_cone(u, reshaped(v, u.shape), 2 * w))


def rotated_cone(a: cp.Expression, b: cp.Expression, z: cp.Expression) -> cp.SOC:
    """‖z‖² ≤ 4ab and a, b ≥ 0, for each entry of a and b. z has a column for each."""
    count = a.size
    tail = cp.vstack([reshaped(a - b, (1, count)), reshaped(z, (z.size // count, count))])
    return cp.SOC(reshaped(a + b, (count,)), tail)


def approximated(row: cp.Constraint) -> list[cp.Constraint] | None:
    """The rows that define a cone which is a quadrature, such as `RelEntrConeQuad`."""
    if not isinstance(row, cp.RelEntrConeQuad | cp.OpRelEntrConeQuad):
        return None
    first, rest = ApproxCone2Cone.CANON_METHODS[type(row)](row, row.args)
    return [first, *rest]


def lowered(atom: Any) -> tuple[cp.Expression, list[cp.Constraint]]:
    """An expression t and rows, such that the atom is the least t that they allow.

    For a concave atom it is the greatest. An argument that is not affine gets a variable and a
    row of its own, so that it keeps its own rule.
    """
    reduction = Dcp2Cone(solver_context=SolverInfo(supported_constraints=_CONES))
    if not isinstance(atom, cp.atoms.atom.Atom):  # An indicator, or a partial minimum.
        return reduction.canonicalize_tree(atom, False)
    if type(atom) not in reduction.cone_canon_methods:
        raise InputError(f"cvxpy cannot write {type(atom).__name__} with cones, so it has no dual.")
    if isinstance(atom, cp.perspective) and atom.f.parameters():
        raise InputError("The dual cannot follow a Parameter within the function of a perspective.")
    if len(atom.args) == 1 and is_symmetric_unknown_to_cvxpy(atom.args[0]):
        atom = atom.copy([cp.symmetric_wrap(atom.args[0])])
    args = []
    rows = []
    for argument in atom.args:
        if argument.is_affine():
            args.append(argument)
            continue
        bound = cp.Variable(argument.shape)
        args.append(bound)
        rows.append(argument <= bound if argument.is_convex() else bound <= argument)
    expression, cones = reduction.canonicalize_expr(atom, args, False)
    return expression, rows + cones
