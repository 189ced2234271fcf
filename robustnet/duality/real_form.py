"""A problem with complex numbers, as one in their real and imaginary parts."""

from typing import Any

import cvxpy as cp
from cvxpy.reductions.complex2real.complex2real import Complex2Real

from robustnet.duality.data import Computed, imaginary_part, real_part
from robustnet.solvers.programs.rows import distinct


def real_form(
    problem: cp.Problem, rows: dict[str, cp.Constraint]
) -> tuple[cp.Problem, dict[str, cp.Constraint]]:
    """The problem and its rows by name. What was real stays the very same object.

    A variable z becomes "Re z" and "Im z". An equation keeps its name for its real part.
    """
    if not _has_complex_numbers(problem):
        return problem, rows
    parts = {id(each): _in_parts(each) for each in problem.parameters() if each.is_complex()}
    complex_rows = {name: row for name, row in rows.items() if _has_complex_numbers(row)}
    is_complex = _has_complex_numbers(problem.objective)
    objective = problem.objective.tree_copy(parts) if is_complex else cp.Minimize(0)
    copies = [row.tree_copy(parts) for row in complex_rows.values()]
    reduction = Complex2Real()
    real, inverse = reduction.apply(cp.Problem(objective, copies))

    for z, halves in reduction.canon_methods._variables.items():
        for prefix, half in zip(("Re", "Im"), halves, strict=True):
            if half is not None:
                half._name = f"{prefix} {z.name()}"
    made = {row.id: row for row in real.constraints}
    pairs = []
    for name, row in rows.items():
        if name not in complex_rows:
            pairs.append((name, row))
            continue
        for its_name, key in ((name, row.id), (f"Im {name}", inverse.real2imag.get(row.id))):
            if key in made:
                pairs.append((its_name, made.pop(key)))
    rows = distinct([*pairs, *(("real form", row) for row in made.values())])
    return cp.Problem(real.objective if is_complex else problem.objective, [*rows.values()]), rows


def _has_complex_numbers(item: Any) -> bool:
    leaves = (*item.variables(), *item.parameters(), *item.constants())
    return any(leaf.is_complex() for leaf in leaves)


def _in_parts(parameter: cp.Parameter) -> cp.Expression:
    """cvxpy would make two Parameters that do not follow this one."""
    real = Computed(parameter, real_part, parameter.shape)
    whole = real + 1j * Computed(parameter, imaginary_part, parameter.shape)
    return cp.hermitian_wrap(whole) if parameter.is_hermitian() and parameter.ndim == 2 else whole
