"""Programs derived from a conic program, each of which answers one more question about it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from robustnet.array_types import Floats
from robustnet.solvers.programs.bounds import finite_or_zero
from robustnet.solvers.programs.conic import ConicProgram
from robustnet.tolerances import ROUNDING


def with_column(program: ConicProgram, column: Floats) -> ConicProgram:
    """Minimise a new last variable, which has this column in G.

    The row that keeps it from being negative goes last among the linear ones.
    """
    rows = sparse.hstack([program.rows, sparse.csr_array(column[:, None])], format="csr")
    cost = np.append(np.zeros(len(program.cost)), 1.0)
    wider = replace(program, cost=cost, rows=rows, offset=0.0, quadratic=None)
    return wider.with_inequalities(sparse.csr_array(-cost[None]), np.zeros(1))


def homogenised(program: ConicProgram) -> ConicProgram:
    """Minimise γ ≥ 0 subject to γ·b + d − Gz ∈ K, where d, at first 0, takes the limits' place.

    If the program is feasible, then so it is for the limits b + t·d just up to t = 1/γ.
    (docs/proofs.md#the-gauge-of-the-domain)
    """
    at_zero = replace(program, limits=np.where(np.isfinite(program.limits), 0.0, np.inf))
    return with_column(at_zero, -finite_or_zero(program.limits))


def longest_step(program: ConicProgram, direction: Floats) -> ConicProgram:
    """Maximise t ≥ 0 subject to b + t·d − Gz ∈ K, as the least −t."""
    stepping = with_column(program, -finite_or_zero(direction))
    return replace(stepping, cost=-stepping.cost)


def linear_objective(program: ConicProgram) -> ConicProgram:
    """The same program, with a last variable w ≥ ½zᵀPz in place of that term.

    With P = RᵀR, that is the rotated cone (w, ½, Rz). (docs/proofs.md#the-set-of-no-loss)
    """
    if program.quadratic is None:
        return program
    width = len(program.cost)
    used = np.unique(program.quadratic.indices)
    root = _root(program.quadratic[used][:, used])
    pick = sparse.eye_array(width + 1, format="csr")
    no_entries = sparse.csr_array((1, width + 1))
    cone_rows = -sparse.vstack([pick[[width]], no_entries, root @ pick[used]], format="csr")
    cone_rows.eliminate_zeros()
    cone_limits = np.zeros(cone_rows.shape[0])
    cone_limits[1] = 0.5

    cones = program.cones
    rows = program.rows @ pick[:width]
    at = cones.edges[len(cones.soc)]  # After the other second-order cones.
    return replace(
        program,
        cost=np.append(program.cost, 1.0),
        rows=sparse.vstack([rows[:at], cone_rows, rows[at:]], format="csr"),
        limits=np.concatenate([program.limits[:at], cone_limits, program.limits[at:]]),
        cones=replace(cones, soc=(*cones.soc, len(cone_limits)), rotated=(*cones.rotated, True)),
        quadratic=None,
    )


def _root(matrix: sparse.csr_array) -> sparse.sparray:
    """R with RᵀR equal to a semidefinite matrix that has a positive diagonal."""
    scale = np.sqrt(matrix.diagonal())
    if matrix.nnz <= len(scale):
        return sparse.diags_array(scale)
    eigenvalues, axes = np.linalg.eigh(matrix.toarray() / np.outer(scale, scale))
    kept = eigenvalues > ROUNDING * eigenvalues[-1]
    return sparse.csr_array((axes[:, kept] * np.sqrt(eigenvalues[kept])).T * scale)
