"""Programs derived from a conic program, each of which answers one more question about it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from robustnet.inputs import Array
from robustnet.solvers.programs.conic import ConicProgram


def with_column(program: ConicProgram, column: Array) -> ConicProgram:
    """Minimise s ≥ 0, a new last variable that has this column in G."""
    rows = sparse.hstack([program.rows, sparse.csr_array(column[:, None])], format="csr")
    cost = np.append(0 * program.cost, 1.0)
    wider = replace(program, cost=cost, rows=rows, offset=0.0, quadratic=None)
    return wider.with_inequalities(sparse.csr_array(-cost[None]), np.zeros(1))


def loosened(program: ConicProgram, row_sizes: Array) -> tuple[ConicProgram, sparse.csr_array]:
    """Minimise the part of its size by which each row must give way.

    That is above 0 just if the program is infeasible, and the multipliers then show which rows
    conflict. Also returns the matrix that turns the program's limits into its own.
    """
    cones, count = program.cones, len(program.limits)
    gives, heads = np.arange(count) < cones.linear, cones.edges[: len(cones.soc)]
    gives[heads] = gives[heads[np.flatnonzero(cones.rotated)] + 1] = True
    identity = sparse.eye_array(count, format="csr")
    twice = sparse.vstack([-identity[: cones.zero], identity], format="csr")  # For equations.
    cones = replace(cones, zero=0, nonneg=cones.linear + cones.zero)
    split = replace(program, rows=twice @ program.rows, limits=twice @ program.limits, cones=cones)
    gap = sparse.csr_array((1, count))
    spread = sparse.vstack([twice[: cones.linear], gap, twice[cones.linear :]], format="csr")
    return with_column(split, -(abs(twice) @ (row_sizes * gives))), spread


def homogenised(program: ConicProgram) -> ConicProgram:
    """Minimise s subject to s·b + d − Gz ∈ K, where d, at first 0, takes the place of the limits.

    If the program is feasible, then so it is for the limits b + t·d just up to t = 1 / s.
    """
    binding = np.isfinite(program.limits)
    moved = replace(program, limits=np.where(binding, 0.0, np.inf))
    return with_column(moved, -np.where(binding, program.limits, 0.0))


def longest_step(program: ConicProgram, direction: Array) -> ConicProgram:
    """Maximise t ≥ 0 subject to b + t·d − Gz ∈ K, as the least −t."""
    stepping = with_column(program, -np.where(np.isfinite(direction), direction, 0.0))
    return replace(stepping, cost=-stepping.cost)


def linear_objective(program: ConicProgram) -> ConicProgram:
    """The same program, with ½zᵀPz as one more variable that a cone holds up."""
    if program.quadratic is None:
        return program
    used, width = np.unique(program.quadratic.indices), len(program.cost)
    block = program.quadratic[used][:, used]
    root = sparse.diags_array(np.sqrt(block.diagonal()))
    if block.nnz > len(used):
        scale = np.sqrt(block.diagonal())
        spread, axes = np.linalg.eigh(block.toarray() / np.outer(scale, scale))
        kept = spread > 1e-13 * spread[-1]
        root = sparse.csr_array((axes[:, kept] * np.sqrt(spread[kept])).T * scale)
    columns = sparse.eye_array(width + 1, format="csr")
    cone = sparse.vstack([columns[[width]], 0 * columns[[0]], root @ columns[used]], format="csr")
    cone.eliminate_zeros()
    cones, rows = program.cones, program.rows @ columns[:width]
    at, sides = cones.edges[len(cones.soc)], np.eye(1, cone.shape[0], 1)[0] / 2
    return replace(
        program,
        cost=np.append(program.cost, 1.0),
        rows=sparse.vstack([rows[:at], -cone, rows[at:]], format="csr"),
        limits=np.concatenate([program.limits[:at], sides, program.limits[at:]]),
        cones=replace(cones, soc=(*cones.soc, len(sides)), rotated=(*cones.rotated, True)),
        quadratic=None,
    )
