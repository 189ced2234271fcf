"""The points of a program at which its objective is at most some level."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from robustnet.inputs import Array
from robustnet.solvers.programs.conic import Cones, ConicProgram
from robustnet.solvers.programs.prepared import Prepared
from robustnet.solvers.programs.scaling import Bounds
from robustnet.solvers.programs.variants import linear_objective

_ROUNDING = 1e-14  # Of the terms of a sum.
_LEAST_RISE = 1e-14  # Of a cone's head, as a part of its row's size.


def without_objective(program: ConicProgram) -> ConicProgram:
    return replace(program, cost=0 * program.cost, offset=0.0, quadratic=None)


def at_most(program: ConicProgram, level: float, free_rows: Array) -> ConicProgram:
    """The objective as a row. The equations keep their places, and `free_rows` may change later."""
    program = linear_objective(program)
    capped = _at_least_cost(program, level, free_rows)
    if capped is None:
        row = sparse.csr_array(program.cost[None])
        capped = program.with_inequalities(row, np.array([level - program.offset]))
    return _without_flat_cones(without_objective(capped), free_rows)


def _at_least_cost(program: ConicProgram, level: float, free_rows: Array) -> ConicProgram | None:
    """If the level is the least that the variables' bounds allow, each is fixed at its bound.

    A loss of 0 thus means that every debt is paid. As one long row, that is met only to rounding.
    """
    limits = program.limits.copy()
    limits[free_rows] = np.nan  # A bound that may change fixes nothing.
    with np.errstate(invalid="ignore"):
        lower, upper = Bounds(program).tightest(limits)
    priced = np.flatnonzero(program.cost)
    cheapest = np.where(program.cost > 0, lower, upper)[priced]
    if not np.isfinite(cheapest).all():
        return None
    terms = np.append(program.cost[priced] * cheapest, program.offset)
    if abs(level - terms.sum()) > _ROUNDING * np.abs(terms).sum():
        return None
    return program.with_bounds(priced, cheapest, cheapest)


def _without_flat_cones(program: ConicProgram, free_rows: Array) -> ConicProgram:
    """Replace each cone that can only be at its tip by equations, whatever the `free_rows` say.

    A limit of 0 on a sum of squares is such a cone, where solvers get only half of their digits.
    """
    while (flat := _flat_cones(program, free_rows)).any():
        cones, blocks = program.cones, np.flatnonzero(flat)
        block_of = np.repeat(np.arange(len(cones.edges) - 1), np.diff(cones.edges))
        gone = cones.linear + np.flatnonzero(np.isin(block_of, blocks))
        heads = np.intersect1d(gone, _heads(program)[0])
        zero = np.r_[: cones.zero, np.setdiff1d(gone, heads)]
        nonneg = np.r_[cones.zero : cones.linear, heads]
        order = np.r_[
            zero, nonneg, np.setdiff1d(np.arange(cones.linear, len(program.limits)), gone)
        ]
        soc, rotated = (
            tuple(np.array(each)[~flat].tolist()) for each in (cones.soc, cones.rotated)
        )
        cones = replace(cones, zero=len(zero), nonneg=len(nonneg), soc=soc, rotated=rotated)
        program = replace(
            program, rows=program.rows[order], limits=program.limits[order], cones=cones
        )
    return program


def _heads(program: ConicProgram) -> tuple[Array, Array]:
    """The rows t, u and v of the second-order cones, and whose they are."""
    cones, rotated = program.cones, np.flatnonzero(program.cones.rotated)
    blocks = np.arange(len(cones.soc))
    return np.append(cones.edges[blocks], cones.edges[rotated] + 1), np.append(blocks, rotated)


def _flat_cones(program: ConicProgram, free_rows: Array) -> Array:
    """A head that cannot be positive even with the cones and the `free_rows` left out is 0.

    A linear program gives each head a rise in [0, 1] that lies below it, and maximises the sum of
    the rises that are still in doubt. Heads that rise are cleared, until no further one does.
    """
    cones, (heads, owners) = program.cones, _heads(program)
    if not heads.size:
        return np.zeros(0, dtype=bool)
    prepared, open_ = Prepared(program), np.ones(len(heads), dtype=bool)
    kept = np.r_[np.setdiff1d(np.arange(cones.linear), free_rows), heads]
    rises = sparse.diags_array(prepared.row_sizes[heads], shape=(len(heads),) * 2)
    rises = sparse.vstack([sparse.csr_array((len(kept) - len(heads), len(heads))), rises])
    zero = cones.zero - len(free_rows)
    linear = Cones(zero, len(kept) - zero)
    rows = sparse.hstack([program.rows[kept], rises], format="csr")
    relaxed = ConicProgram(np.zeros(rows.shape[1]), rows, program.limits[kept], linear)
    ones, width = np.ones(len(heads)), len(program.cost)
    relaxed = relaxed.with_bounds(width + np.arange(len(heads)), 0 * ones, ones)
    while open_.any():
        rewarded = replace(relaxed, cost=np.append(np.zeros(width), -1.0 * open_))
        found = Prepared(rewarded, sizes=np.append(prepared.sizes, ones)).solve()
        risen = found.point[width:] > _LEAST_RISE if found.found else open_
        if not (risen & open_).any():
            break
        open_ = open_ & ~risen
    return np.isin(np.arange(len(cones.soc)), owners[open_])
