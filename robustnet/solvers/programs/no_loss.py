"""The points of a program at which its objective is at most some level.

At the least level that set is thin, and as one plain row it is met only to rounding, or to half of
the digits. Two exact rewritings help: fixing variables at their bounds, and replacing flat cones.
Both hold for any limits of the `free_rows`, the equations through which the shock comes in later.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from robustnet.array_types import Indices, Mask
from robustnet.solvers.programs.bounds import Bounds
from robustnet.solvers.programs.conic import OPTIMAL, Cones, ConicProgram
from robustnet.solvers.programs.prepared import Prepared
from robustnet.solvers.programs.scaled import Scaled
from robustnet.solvers.programs.variants import linear_objective
from robustnet.tolerances import LEAST_ROUNDING


def without_objective(program: ConicProgram) -> ConicProgram:
    return replace(program, cost=np.zeros(len(program.cost)), offset=0.0, quadratic=None)


def at_most(program: ConicProgram, level: float, free_rows: Indices) -> ConicProgram:
    """A program without an objective, which is feasible just where this one's can reach the level.

    The equations and the variables keep their places. (docs/proofs.md#the-set-of-no-loss)
    """
    program = linear_objective(program)
    capped = _fixed_at_least_cost(program, level, free_rows)
    if capped is None:
        row = sparse.csr_array(program.cost[None])
        capped = program.with_inequalities(row, np.array([level - program.offset]))
    capped = without_objective(capped)

    # The equations that replace one cone can flatten the next, as under a square of a norm.
    while True:
        is_flat = _flat_cones(capped, free_rows)
        if not is_flat.any():
            return capped
        capped = _as_linear_rows(capped, is_flat)


def _fixed_at_least_cost(
    program: ConicProgram, level: float, free_rows: Indices
) -> ConicProgram | None:
    """If the level is the least that the bounds allow, each variable with a cost is at its bound.

    A loss of 0 thus means that every debt is paid. (docs/proofs.md#the-set-of-no-loss)
    """
    limits = program.limits.copy()
    limits[free_rows] = np.nan  # A bound that may change fixes nothing.
    with np.errstate(invalid="ignore"):
        lower, upper = Bounds(program).tightest(limits)
    costly = np.flatnonzero(program.cost)
    cheapest = np.where(program.cost > 0, lower, upper)[costly]
    if not np.isfinite(cheapest).all():
        return None
    terms = np.append(program.cost[costly] * cheapest, program.offset)
    if abs(level - terms.sum()) > LEAST_ROUNDING * np.abs(terms).sum():
        return None
    return program.with_fixed(costly, cheapest)


def _flat_cones(program: ConicProgram, free_rows: Indices) -> Mask:
    """The second-order cones with a head (t, u or v) that is 0 at every feasible point.

    A head is shown to be 0 on a larger set, without the curved cones and the `free_rows`. There a
    linear program lifts all the heads that are still in question. Those that rise drop out. Once
    none rises, their greatest sum is 0, and so is each. (docs/proofs.md#flat-cones)
    """
    cones = program.cones
    if not cones.soc:
        return np.zeros(0, dtype=bool)
    scaled = Scaled(program)
    lifting = _with_lifts(scaled, free_rows)
    width = len(program.cost)
    sizes = np.append(scaled.sizes, np.ones(len(cones.heads)))

    may_be_zero = np.ones(len(cones.heads), dtype=bool)
    while may_be_zero.any():
        cost = np.append(np.zeros(width), np.where(may_be_zero, -1.0, 0.0))
        highest = Prepared(replace(lifting, cost=cost), sizes=sizes).solve()
        if highest.status != OPTIMAL:  # Nothing is shown, and it is never wrong to keep a cone.
            return np.zeros(len(cones.soc), dtype=bool)
        has_risen = may_be_zero & (highest.point[width:] > LEAST_ROUNDING)
        if not has_risen.any():
            break
        may_be_zero &= ~has_risen

    cone_of_head = np.append(np.arange(len(cones.soc)), np.flatnonzero(cones.rotated))
    return np.isin(np.arange(len(cones.soc)), cone_of_head[may_be_zero])


def _with_lifts(scaled: Scaled, free_rows: Indices) -> ConicProgram:
    """The linear rows that are not free, and for each head a last variable, its lift, in [0, 1].

    Each head is at least its lift times its size.
    """
    program = scaled.program
    heads = program.cones.heads
    linear = np.setdiff1d(np.arange(program.cones.linear), free_rows)
    lifts = sparse.diags_array(scaled.row_sizes[heads], shape=(len(heads),) * 2)
    no_lifts = sparse.csr_array((len(linear), len(heads)))
    kept = np.append(linear, heads)
    rows = sparse.hstack([program.rows[kept], sparse.vstack([no_lifts, lifts])], format="csr")

    equations = program.cones.zero - len(free_rows)
    cones = Cones(zero=equations, nonneg=len(kept) - equations)
    lifting = ConicProgram(np.zeros(rows.shape[1]), rows, program.limits[kept], cones)
    columns = len(program.cost) + np.arange(len(heads))
    return lifting.with_bounds(columns, np.zeros(len(heads)), np.ones(len(heads)))


def _as_linear_rows(program: ConicProgram, is_flat: Mask) -> ConicProgram:
    """In each flat cone x = 0, and the heads need only not be negative.

    (docs/proofs.md#flat-cones)
    """
    cones = program.cones
    curved = np.arange(cones.linear, len(program.limits))
    is_replaced = np.isin(np.arange(len(cones.edges) - 1), np.flatnonzero(is_flat))
    replaced = curved[cones.for_each_row(is_replaced)]
    equations = np.append(np.arange(cones.zero), np.setdiff1d(replaced, cones.heads))
    inequalities = np.append(
        np.arange(cones.zero, cones.linear), np.intersect1d(replaced, cones.heads)
    )
    order = np.concatenate([equations, inequalities, np.setdiff1d(curved, replaced)])
    cones = replace(
        cones,
        zero=len(equations),
        nonneg=len(inequalities),
        soc=tuple(np.array(cones.soc)[~is_flat].tolist()),
        rotated=tuple(np.array(cones.rotated)[~is_flat].tolist()),
    )
    return replace(program, rows=program.rows[order], limits=program.limits[order], cones=cones)
