"""Tell a compiled program's rows by the names of the constraints that they came from."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from robustnet.array_types import Floats, Indices, Mask
from robustnet.errors import InputError, some
from robustnet.solvers.expressions.trees import written
from robustnet.solvers.programs.compiled import Compiled

Item = TypeVar("Item")

_MOST_CONSTRAINTS_SHOWN = 8
_MOST_BANKS_SHOWN = 3


def distinct(pairs: Iterable[tuple[str, Item]]) -> dict[str, Item]:
    """A dict that loses nothing: a name that is taken gets a number."""
    result: dict[str, Item] = {}
    for name, each in pairs:
        free = name
        count = 1
        while free in result:
            count += 1
            free = f"{name} ({count})"
        result[free] = each
    return result


def require_dcp(parts: Mapping[str, cp.Minimize | cp.Maximize | cp.Constraint]) -> None:
    """Name the first objective or row that is not convex."""
    for name, part in parts.items():
        if not part.is_dcp():
            raise InputError(f"This is not convex by cvxpy's rules, at {name}: {written(part)}")


def name_rows(constraints: Iterable[object]) -> dict[str, cp.Constraint]:
    """Each constraint once, by its label or, without one, by its last place in the list."""
    named = {
        id(row): (getattr(row, "label", None) or f"constraints[{place}]", row)
        for place, row in enumerate(constraints)
        if isinstance(row, cp.Constraint)
    }
    return distinct(named.values())


def conflict(
    groups: dict[int, Indices],
    multipliers: Floats,
    rows: dict[str, cp.Constraint],
    banks: pd.Index,
    shown: dict[str, cp.Constraint] | None = None,
) -> str:
    """The constraints that take part in a proof of infeasibility, as `shown` writes them."""
    if not len(multipliers):
        return ""
    lines = []
    for name, row in rows.items():
        takes_part = multipliers[groups.get(row.id, [])] != 0
        if takes_part.any():
            is_by_bank = takes_part.shape == (len(banks),)
            where = f", for {some(banks[takes_part], _MOST_BANKS_SHOWN)}" if is_by_bank else ""
            lines.append(f"{name}{where}: {written((shown or {}).get(name, row))}")
    if len(lines) > _MOST_CONSTRAINTS_SHOWN:
        lines[_MOST_CONSTRAINTS_SHOWN:] = [f"and {len(lines) - _MOST_CONSTRAINTS_SHOWN:,} more"]
    return "\n  ".join([" These cannot all hold:", *lines]) if lines else ""


def all_row_groups(
    compiled: Compiled, rows: dict[str, cp.Constraint], variables: list[cp.Variable]
) -> dict[str, Indices]:
    """Every row under a name. cvxpy's helpers are named for the constraint that they serve."""
    program = compiled.program
    unnamed = compiled.row_groups()
    named = {name: unnamed.pop(row.id) for name, row in rows.items() if row.id in unnamed}
    variable_of = np.full(len(program.cost), "", dtype=object)  # A helper variable has no name.
    for variable in variables:
        variable_of[compiled.columns(variable)] = variable.name()

    families = _families(program.rows, [*named.values(), *unnamed.values()], variable_of == "")
    served: dict[int, str] = {}
    for name, family in zip(named, families, strict=False):
        served.setdefault(family, name)

    helpers = []
    for group, family in zip(unnamed.values(), families[len(named) :], strict=True):
        touched = set(variable_of[program.rows[group].indices])
        if len(touched) == 1 and "" not in touched and group[-1] < program.cones.linear:
            helpers.append((f"bounds of {touched.pop()}", group))
        else:
            helpers.append((f"helper of {served.get(family, 'the loss')}", group))
    return distinct([*named.items(), *helpers])


def _families(rows: sparse.csr_array, groups: list[Indices], is_helper: Mask) -> Indices:
    """A number for each group of rows. Groups that helper variables link get the same one."""
    group_of = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    places = group_of, np.concatenate(groups)
    members = sparse.csr_array((np.ones(len(group_of)), places), shape=(len(groups), rows.shape[0]))
    uses = members @ abs(rows[:, is_helper])
    return connected_components(uses @ uses.T, directed=False)[1]
