"""A conic program written in cvxpy again: as part of another problem, or for any other solver."""

from typing import Any

import cvxpy as cp
import numpy as np

from robustnet.solvers.programs.conic import Cones


def _within_curved_cones(rows: cp.Expression, cones: Cones) -> list[Any]:
    """That these rows, those after the linear ones, lie in their cones."""
    starts, constraints = cones.edges[:-1] - cones.linear, []
    kinds = np.column_stack([cones.soc, cones.rotated]).astype(int)
    for size, rotated in np.unique(kinds, axis=0):
        first = starts[np.flatnonzero((kinds == (size, rotated)).all(axis=1))]
        block = cp.reshape(rows[np.add.outer(first, np.arange(size)).ravel()], (size, -1), "F")
        head, tail = block[0], block[1:]
        if rotated:
            head = block[0] + block[1]
            tail = cp.vstack([block[:1] - block[1:2], block[2:]])
        constraints.append(cp.SOC(head, tail))
    starts = starts[len(cones.soc) :]
    for first, side in zip(starts, cones.psd, strict=False):
        constraints.append(_unpacked(rows[first : first + side * (side + 1) // 2], side) >> 0)
    starts = starts[len(cones.psd) :]
    if (first := starts[: cones.exp]).size:
        x, y, z = (rows[first + place] for place in range(3))
        constraints.append(cp.ExpCone(x, y, z))
    if (first := starts[cones.exp :]).size:
        x, y, z = (rows[first + place] for place in range(3))
        constraints.append(cp.PowCone3D(x, y, z, np.array(cones.p3d)))
    return constraints


def _unpacked(triangle: cp.Expression, side: int) -> cp.Expression:
    """Clarabel lists the upper triangle by columns, with √2 times each entry off the diagonal."""
    columns, rows = np.tril_indices(side)
    places = np.empty((side, side), dtype=int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    factors = np.where(np.eye(side, dtype=bool), 1.0, np.sqrt(0.5))
    return cp.multiply(factors, cp.reshape(triangle[places.ravel()], (side, side), "C"))


def within_cones(rows: cp.Expression, cones: Cones) -> list[Any]:
    """That all rows lie in their cones."""
    constraints = [rows[: cones.zero] == 0] if cones.zero else []
    constraints += [rows[cones.zero : cones.linear] >= 0] if cones.nonneg else []
    curved = [] if cones.are_linear else _within_curved_cones(rows[cones.linear :], cones)
    return constraints + curved
