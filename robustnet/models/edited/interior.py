"""Whether the curved cones of a program have room to spare, which is Slater's condition."""

from dataclasses import replace

import numpy as np

from robustnet.array_types import Floats
from robustnet.solvers.programs.conic import OPTIMAL, Cones
from robustnet.solvers.programs.prepared import Prepared
from robustnet.solvers.programs.variants import with_column
from robustnet.tolerances import EXACT


def has_interior(prepared: Prepared) -> bool:
    """Does some solution lie well within every curved cone?

    If so, a solver that misses the cones by a little finds the program's margin to within a
    little. If not, it can be far out (docs/proofs.md#an-interior-keeps-a-margin-accurate).
    """
    program = prepared.program
    e = _inward(program.cones, prepared.row_sizes)
    # Maximise θ ≤ 1 subject to b − Gz − θe ∈ K, as the least s = 1 − θ.
    deepest = with_column(replace(program, limits=program.limits - e), -e)
    found = Prepared(deepest, sizes=np.append(prepared.sizes, 1.0)).solve()
    return found.status == OPTIMAL and 1 - found.value - found.gap > EXACT


def _inward(cones: Cones, sizes: Floats) -> Floats:
    """A point within each curved cone, of the size of its rows. It is 0 in the linear rows."""
    e = np.zeros(len(sizes))
    firsts = cones.edges[:-1]

    # ‖x‖ ≤ t, and |x| at most a geometric mean of u and v.
    u = firsts[cones.means.places]
    heads = np.concatenate([cones.heads, u, u + 1])
    e[heads] = sizes[heads]

    # A matrix is its upper triangle, column by column.
    for first, side in zip(firsts[len(cones.soc) :], cones.psd, strict=False):
        diagonal = first + np.cumsum(np.arange(1, side + 1)) - 1
        e[diagonal] = sizes[diagonal]

    # y·exp(x/y) < z holds for x < 0 and 0 < y ≤ z.
    x = cones.exponential
    e[x] = -sizes[x]
    e[x + 1] = np.minimum(sizes[x + 1], sizes[x + 2])
    e[x + 2] = sizes[x + 2]
    return e
