"""A conic program written in cvxpy again: as part of another problem, or for any other solver."""

import cvxpy as cp
import numpy as np

from robustnet.solvers.programs.conic import Cones


def within_cones(slack: cp.Expression, cones: Cones) -> list[cp.Constraint]:
    """That the slack lies in K."""
    constraints = []
    if cones.zero:
        constraints.append(slack[: cones.zero] == 0)
    if cones.nonneg:
        constraints.append(slack[cones.inequalities] >= 0)
    constraints += _within_second_order_cones(slack, cones)
    for start, side in zip(cones.edges[len(cones.soc) :], cones.psd, strict=False):
        constraints.append(_unpacked(slack[start : start + side * (side + 1) // 2], side) >> 0)
    if cones.exp:
        x = cones.exponential
        constraints.append(cp.ExpCone(slack[x], slack[x + 1], slack[x + 2]))
    if cones.p3d:
        u = cones.power
        constraints.append(cp.PowCone3D(slack[u], slack[u + 1], slack[u + 2], np.array(cones.p3d)))
    return constraints


def _within_second_order_cones(slack: cp.Expression, cones: Cones) -> list[cp.Constraint]:
    """Cones of one length and kind make one constraint, with a column for each."""
    constraints = []
    kinds = np.column_stack([cones.soc, cones.rotated]).astype(int)
    for length, is_rotated in np.unique(kinds, axis=0):
        starts = cones.edges[np.flatnonzero((kinds == (length, is_rotated)).all(axis=1))]
        rows = np.add.outer(starts, np.arange(length)).ravel()
        block = cp.reshape(slack[rows], (length, -1), "F")
        if is_rotated:
            tail = cp.vstack([block[:1] - block[1:2], block[2:]])
            constraints.append(cp.SOC(block[0] + block[1], tail))
        else:
            constraints.append(cp.SOC(block[0], block[1:]))
    return constraints


def _unpacked(triangle: cp.Expression, side: int) -> cp.Expression:
    """Clarabel lists the upper triangle by columns, with √2 times each entry off the diagonal."""
    columns, rows = np.tril_indices(side)
    places = np.empty((side, side), dtype=int)
    places[rows, columns] = np.arange(len(rows))
    places[columns, rows] = np.arange(len(rows))
    factors = np.where(np.eye(side, dtype=bool), 1.0, np.sqrt(0.5))
    return cp.multiply(factors, cp.reshape(triangle[places.ravel()], (side, side), "C"))
