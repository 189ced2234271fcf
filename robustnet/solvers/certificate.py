"""Complementary slackness and the duality gap of a solved problem, row by row."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet.solvers.programs.compiled import Compiled
from robustnet.solvers.programs.conic import ConicProgram, Solution


class Slackness(NamedTuple):
    """The primal value, the dual value, and each row's slack, multiplier and their product."""

    primal: float
    dual: float
    rows: pd.DataFrame


def tabulate(
    problem: cp.Problem,
    compiled: Compiled,
    solution: Solution,
    rows: dict[str, cp.Constraint],
    axes_of: Callable[[str, tuple[int, ...]], tuple[pd.Index, ...] | None],
) -> Slackness:
    """For these rows. Over all rows, cvxpy's helpers too, the products add up to the duality gap.

    That is so up to the residual of the multipliers. (docs/proofs.md#the-certificate-of-a-solve)
    """
    program = compiled.program
    slack = program.limits - program.rows @ solution.point
    products = np.where(np.isfinite(program.limits), slack, 0.0) * solution.multipliers
    groups = compiled.row_groups()
    tables = {}
    for name, row in rows.items():
        own = groups.get(row.id, np.empty(0, dtype=int))
        table = pd.DataFrame(
            {"slack": slack[own], "multiplier": solution.multipliers[own], "product": products[own]}
        )
        if len(own) and own[0] >= program.cones.linear:  # In a cone only the products' sum is 0.
            table = pd.DataFrame({"product": [table["product"].sum()]}, columns=table.columns)
        axes = axes_of(name, row.shape) if len(table) == row.size else None
        tables[name] = table.set_axis(_labels(axes, len(table)))
    whole = pd.concat(tables, names=["row", "bank"]).astype(float) + 0.0
    sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
    return Slackness(sign * solution.value, sign * dual_value(program, solution), whole)


def dual_value(program: ConicProgram, solution: Solution) -> float:
    """offset − bᵀy − ½zᵀPz, a lower bound on the optimum where the multipliers have no residual.

    (docs/proofs.md#the-certificate-of-a-solve)
    """
    has_limit = np.isfinite(program.limits)
    priced_limits = program.limits[has_limit] @ solution.multipliers[has_limit]
    quadratic_term = (program.gradient(solution.point) - program.cost) @ solution.point / 2
    return float(program.offset - priced_limits - quadratic_term)


def _labels(axes: tuple[pd.Index, ...] | None, count: int) -> pd.Index:
    """One for each entry, in cvxpy's order: the first axis runs fastest."""
    if axes is None:
        return pd.Index([""]) if count == 1 else pd.RangeIndex(count)
    *periods, debts = axes
    if isinstance(debts, pd.MultiIndex):
        debts = pd.Index([f"{debtor} → {creditor}" for debtor, creditor in debts])
    if periods:
        return pd.Index([f"{debt}, period {period}" for debt in debts for period in periods[0]])
    return debts
