"""The program that confirms a solver's "unbounded"."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from robustnet.inputs import Array
from robustnet.solvers.programs.conic import ConicProgram


def steepest_ray(program: ConicProgram, sizes: Array) -> ConicProgram:
    """Minimise qᵀd subject to −Gd ∈ K, Pd = 0 and |d| ≤ sizes.

    With z, every z + t·d for t ≥ 0 is feasible, and its objective is that of z plus t·qᵀd. So a
    feasible program is unbounded if this optimum is below 0. Integers are left out: a rational
    ray meets whole numbers again and again.
    """
    limits = np.where(np.isfinite(program.limits), 0.0, np.inf)
    ray = ConicProgram(program.cost, program.rows, limits, program.cones)
    if program.quadratic is not None:
        curved = program.quadratic[np.flatnonzero(np.diff(program.quadratic.indptr))]
        ray = replace(
            ray,
            rows=sparse.vstack([curved, ray.rows], format="csr"),
            limits=np.append(np.zeros(curved.shape[0]), limits),
            cones=replace(ray.cones, zero=ray.cones.zero + curved.shape[0]),
        )
    return ray.with_bounds(np.arange(len(sizes)), -sizes, sizes)
