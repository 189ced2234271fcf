"""Tell a compiled program's rows by the names of the constraints that they came from."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from robustnet.errors import InputError, some
from robustnet.inputs import Array
from robustnet.solvers.expressions.trees import written
from robustnet.solvers.programs.compiled import Compiled


def distinct(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A dict that loses nothing: a name that is taken gets a number."""
    result: dict[str, Any] = {}
    for name, each in pairs:
        free, count = name, 1
        while free in result:
            count += 1
            free = f"{name} ({count})"
        result[free] = each
    return result


def require_dcp(parts: dict[str, Any]) -> None:
    """Name the first objective or row that is not convex."""
    for name, part in parts.items():
        if not part.is_dcp():
            raise InputError(f"This is not convex by cvxpy's rules, at {name}: {written(part)}")


def name_rows(constraints: list[Any]) -> dict[str, cp.Constraint]:
    """Each constraint by its label or, without one, by its place in the list."""
    rows = {id(row): (place, row) for place, row in enumerate(constraints)}.values()
    named = ((row, getattr(row, "label", None) or f"constraints[{at}]") for at, row in rows)
    return distinct((name, row) for row, name in named if isinstance(row, cp.Constraint))


def conflict(
    groups: dict[int, Array],
    multipliers: Array,
    rows: dict[str, cp.Constraint],
    banks: pd.Index,
    shown: dict[str, cp.Constraint] | None = None,
) -> str:
    """The constraints that take part in a proof of infeasibility, as `shown` writes them."""
    lines = []
    for name, row in rows.items() if len(multipliers) else ():
        if (involved := multipliers[groups.get(row.id, [])] != 0).any():
            by_bank = involved.shape == (len(banks),)
            where = f", for {some(banks[involved], 3)}" if by_bank else ""
            lines.append(f"\n  {name}{where}: {written((shown or {}).get(name, row))}")
    more = f"\n  and {len(lines) - 8:,} more" * (len(lines) > 8)
    return " These cannot all hold:" + "".join(lines[:8]) + more if lines else ""


def all_row_groups(
    compiled: Compiled, rows: dict[str, cp.Constraint], variables: list[cp.Variable]
) -> dict[str, Array]:
    """Every row under a name. cvxpy's helpers are named for the constraint that they serve."""
    program, groups = compiled.program, compiled.row_groups()
    named = {name: groups.pop(row.id) for name, row in rows.items() if row.id in groups}
    owners = np.full(len(program.cost), "", dtype=object)
    for variable in variables:
        owners[compiled.columns(variable)] = variable.name()
    # Rows that share a helper variable, or a cone, belong together.
    links = abs(program.rows[:, owners == ""])
    every = [*named.values(), *groups.values()]
    members = np.repeat(np.arange(len(every)), list(map(len, every))), np.concatenate(every)
    by_group = sparse.csr_array(
        (np.ones(len(members[0])), members), shape=(len(every), links.shape[0])
    )
    links = by_group @ links
    part = connected_components(links @ links.T, directed=False)[1]
    served = dict(zip(part[: len(named)][::-1], reversed(named), strict=True))
    helpers = []
    for place, group in enumerate(groups.values(), len(named)):
        touched = set(owners[program.rows[group].indices])
        if len(touched) == 1 and "" not in touched and group[-1] < program.cones.linear:
            helpers.append((f"bounds of {touched.pop()}", group))
        else:
            helpers.append((f"helper of {served.get(part[place], 'the loss')}", group))
    return distinct([*named.items(), *helpers])
