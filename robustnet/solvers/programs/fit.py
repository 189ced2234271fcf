"""Whether a point meets the rows by their own terms, or only beside sizes that were guessed high.

A limit of 1e12 that stands for "no limit" can make a variable look that large. A fund of 4 that it
draws on is then below the solver's tolerance, and below that of `check.py`.
"""

from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats
from robustnet.solvers.programs import membership, scaling
from robustnet.solvers.programs.bounds import finite_or_zero
from robustnet.solvers.programs.check import BELOW_LEAST_TERM
from robustnet.solvers.programs.conic import ConicProgram
from robustnet.solvers.programs.scaled import Scaled
from robustnet.tolerances import ROUNDING, SOLVER_ACCURACY, TINY


class Fit(NamedTuple):
    """The violation by the rows' own terms, and sizes at which the missed rows are resolved."""

    violation: float
    sizes: Floats


def fit_of(point: Floats, program: ConicProgram, scaled: Scaled) -> Fit:
    """Measure each linear row and each cone by its terms at the point, for the program's limits.

    A violation within `SOLVER_ACCURACY` is given as 0. `scaled` has its origin at 0.
    (docs/proofs.md#what-an-accepted-answer-proves)
    """
    cones = program.cones
    terms = scaled.magnitudes @ np.abs(point) + np.abs(finite_or_zero(program.limits))
    missed = np.abs(program.overshoot(point))
    if cones.are_linear and (missed <= SOLVER_ACCURACY * terms).all():
        return Fit(0.0, scaled.sizes)

    least = _least_terms(program, scaled)
    units = terms + least / BELOW_LEAST_TERM
    violations = missed / (units + TINY)
    if not cones.are_linear:
        units = scaling.row_sizes(program, units, np.zeros(len(point)))  # Ones that suit each cone.
        violations[cones.linear :] = cones.for_each_row(_distances(point, program, units))
    is_missed = violations > SOLVER_ACCURACY
    if not is_missed.any():
        return Fit(0.0, scaled.sizes)

    # No variable may outgrow the terms of a row that is missed.
    room = np.where(is_missed, np.maximum(units, least), np.inf)
    return Fit(float(violations.max()), _sizes_within(room, scaled))


def _distances(point: Floats, program: ConicProgram, units: Floats) -> Floats:
    slack = finite_or_zero(program.limits - program.rows @ point) / units
    shift = scaling.exponential_shift(program.cones, units)
    return membership.distances(program.cones, slack if shift is None else shift @ slack)


def _least_terms(program: ConicProgram, scaled: Scaled) -> Floats:
    """What a row is measured by if its terms at the point are all near 0.

    For a linear row it is the least of its limit and its terms at the sizes, rounding aside. For a
    curved one it is its least term, at sizes that outgrow no limit of a linear row.
    """
    cones = program.cones
    rounding = ROUNDING * scaled.cautious_row_sizes
    limits = np.where(np.abs(program.limits) > rounding, np.abs(program.limits), np.inf)
    limits[cones.linear :] = np.inf
    least = np.minimum(limits, np.maximum(scaled.least_terms, rounding))
    if cones.are_linear:
        return least

    entries = scaled.entries
    curved = np.full(len(least), np.inf)
    np.minimum.at(curved, entries.row, entries.data * _sizes_within(limits, scaled)[entries.col])
    # The rows x take their units from the rows that bound them.
    is_bounding = np.zeros(len(least), dtype=bool)
    is_bounding[cones.edges[len(cones.soc)] :] = True
    is_bounding[cones.heads] = True
    is_bounding[np.append(cones.exponential, cones.power + 2)] = False
    # Unless those are just 0, as in ‖x‖ ≤ 0.
    has_size = is_bounding & (np.isfinite(curved) | (program.limits != 0))
    cone_has_size = np.logical_or.reduceat(has_size, cones.edges[:-1])
    is_bounding[cones.linear :] |= cones.for_each_row(~cone_has_size)
    least[cones.linear :] = np.where(is_bounding, finite_or_zero(curved), 0.0)[cones.linear :]
    return least


def _sizes_within(room: Floats, scaled: Scaled) -> Floats:
    """The sizes, lowered until no term is larger than its row's `room`."""
    entries = scaled.entries
    sizes = scaled.sizes.copy()
    np.minimum.at(sizes, entries.col, room[entries.row] / entries.data)
    return sizes
