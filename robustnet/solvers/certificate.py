"""Complementary slackness and the duality gap of a solved problem, row by row."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet.solvers.programs.compiled import Compiled
from robustnet.solvers.programs.conic import Solution


def tabulate(
    problem: cp.Problem,
    compiled: Compiled,
    solution: Solution,
    rows: dict[str, cp.Constraint],
    axes_of: Callable[[str, tuple[int, ...]], tuple[pd.Index, ...] | None],
) -> tuple[float, float, pd.DataFrame]:
    """The primal value, the dual value that the multipliers prove, and the table of rows."""
    program, point, multipliers = compiled.program, solution.point, solution.multipliers
    binding = np.isfinite(program.limits)
    curvature = (program.gradient(point) - program.cost) @ point / 2
    dual = program.offset - program.limits[binding] @ multipliers[binding] - curvature
    slack, groups, tables = program.limits - program.rows @ point, compiled.row_groups(), {}
    for name, row in rows.items():
        own = groups.get(row.id, np.empty(0, dtype=int))
        table = pd.DataFrame({"slack": slack[own], "multiplier": multipliers[own]})
        table["product"] = table["slack"].where(binding[own], 0.0) * table["multiplier"]
        if len(own) and own[0] >= program.cones.linear:  # In a cone only the products' sum is 0.
            table = pd.DataFrame({"product": [table["product"].sum()]}, columns=table.columns)
        axes = axes_of(name, row.shape) if len(table) == row.size else None
        tables[name] = table.set_axis(_entries(axes, len(table)))
    sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
    whole = pd.concat(tables, names=["row", "bank"]).astype(float) + 0.0
    return sign * solution.value, sign * float(dual), whole


def _entries(axes: tuple[pd.Index, ...] | None, count: int) -> pd.Index:
    """One label for each entry, in cvxpy's order: the first axis runs fastest."""
    if axes is None:
        return pd.Index([""]) if count == 1 else pd.RangeIndex(count)
    *periods, debts = axes
    if isinstance(debts, pd.MultiIndex):
        debts = pd.Index([f"{debtor} → {creditor}" for debtor, creditor in debts])
    if periods:
        return pd.Index([f"{debt}, period {period}" for debt in debts for period in periods[0]])
    return debts
