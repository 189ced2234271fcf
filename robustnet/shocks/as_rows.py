"""Each shock set as cvxpy rows, for showing a worst case as one problem."""

from functools import singledispatch
from typing import TypeAlias

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.array_types import Floats
from robustnet.errors import InputError
from robustnet.shocks.bounded import Bounded, limits_of
from robustnet.shocks.custom import Custom
from robustnet.shocks.geometry import ShockSet
from robustnet.shocks.sets import Ball, Budget, Ellipsoid, Factors, as_shock_set, factors_of
from robustnet.solvers.expressions.inspection import listed_constraints
from robustnet.solvers.expressions.named import Named

Rows: TypeAlias = list[cp.Constraint]


@singledispatch
def rows_of(shocks: ShockSet, move: cp.Expression, eps: cp.Parameter, names: pd.Index) -> Rows:
    """That `move`, which has an entry for each of `names`, lies in the set of size `eps`."""
    raise InputError(f"{type(shocks).__name__} is not a set from rn.shocks.")


@rows_of.register
def _ball(shocks: Ball, move: cp.Expression, eps: cp.Parameter, names: pd.Index) -> Rows:
    if shocks.scale is None:
        return [cp.norm(move, shocks.p) <= eps]
    scale = cp.Constant(np.diag(shocks.bind(names).loadings), "scale")
    if scale.value.all():
        return [cp.norm(move / scale, shocks.p) <= eps]
    unscaled = cp.Variable(len(names), "u")
    return [move == cp.multiply(scale, unscaled), cp.norm(unscaled, shocks.p) <= eps]


@rows_of.register
def _budget(shocks: Budget, move: cp.Expression, eps: cp.Parameter, names: pd.Index) -> Rows:
    return [cp.norm_inf(move) <= eps, cp.norm1(move) <= shocks.k * eps]


@rows_of.register
def _ellipsoid(shocks: Ellipsoid, move: cp.Expression, eps: cp.Parameter, names: pd.Index) -> Rows:
    root = cp.Constant(shocks.bind(names).loadings, "covariance's root")
    standard = cp.Variable(root.shape[1], "u")
    return [move == root @ standard, cp.norm(standard) <= eps]


@rows_of.register
def _factors(shocks: Factors, move: cp.Expression, eps: cp.Parameter, names: pd.Index) -> Rows:
    factors = factors_of(shocks)
    loadings = cp.Constant(inputs.matrix(shocks.loadings, names, factors, "loadings"), "loadings")
    moves = cp.Variable(len(factors), "f")
    return [move == loadings @ moves, *rows_of(as_shock_set(shocks.base), moves, eps, factors)]


@rows_of.register
def _bounded(shocks: Bounded, move: cp.Expression, eps: cp.Parameter, names: pd.Index) -> Rows:
    rows = rows_of(as_shock_set(shocks.base), move, eps, names)
    limits = limits_of(shocks, names)
    if np.isfinite(limits.low).any():
        rows.append(move >= _shown(limits.low, "lower"))
    if np.isfinite(limits.high).any():
        rows.append(move <= _shown(limits.high, "upper"))
    return rows


def _shown(limits: Floats, name: str) -> cp.Constant | float:
    """One number if they are all the same, and otherwise a named vector."""
    return limits[0] if (limits == limits[0]).all() else cp.Constant(limits, name)


@rows_of.register
def _custom(shocks: Custom, move: cp.Expression, eps: cp.Parameter, names: pd.Index) -> Rows:
    what = "The custom set, given ε as a cvxpy Parameter so that it shows as a letter,"
    return listed_constraints(lambda: shocks.constraints(Named(move, names), eps), what)
