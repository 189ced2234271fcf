"""Bounds on the shortfalls that are affine in the point, while the deficits stay in their ranges.

There each shortfall clip(z, 0, p̄) lies between lines in the bank's own deficit z. One linear solve
carries those through the network.

An affine function of the point is a row here: its slopes, and then its constant.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from robustnet.array_types import Floats, Mask
from robustnet.clearing.linear import solve
from robustnet.search.eisenberg_noe.shortfalls import (
    BanksAtRisk,
    DeficitRanges,
    Objective,
    ShortfallSearch,
)
from robustnet.shocks.regions.base import Region
from robustnet.tolerances import TIE

# More of each makes a bound tighter, and slower. Any number gives a valid one.
_CHOICES = 12  # Of a line for each bank, at one point.
_BOUNDS_MIXED = 12
_MIX_OPTIONS = {"ftol": 1e-9, "maxiter": 20}  # For SLSQP, on values scaled to 1.


class UpperBound(NamedTuple):
    """A row for each bank, and the point at which they make the objective greatest."""

    shortfalls: Floats
    peak: Floats


def values_at(rows: Floats, point: Floats) -> Floats:
    return rows @ np.append(point, 1.0)


def greatest_in(region: Region, row: Floats) -> float:
    return float(region.support(row[None, :-1])[0] + row[-1])


def objective_row(objective: Objective, shortfalls: Floats) -> Floats:
    """From rows above the shortfalls, one above the objective."""
    return objective.weights @ shortfalls + np.append(objective.tilt, objective.offset)


def deficit_rows(at_risk: BanksAtRisk, shortfalls: Floats) -> Floats:
    """From rows on one side of the shortfalls x, rows on that side of the deficits Aᵀx − r."""
    return at_risk.ledger.passed_on(shortfalls.T).T - _worth_rows(at_risk)


def upper_shortfalls(search: ShortfallSearch, ranges: DeficitRanges, point: Floats) -> UpperBound:
    """Rows above the shortfalls (docs/proofs.md#chords-bound-the-shortfalls).

    A bank that may pay nothing has two lines, and which is lower depends on the point. So it takes
    the bound that is lowest at `point`, then at that bound's peak, and so on. Any mix of those is
    a bound too, and a mix is lower where the peak lies on a ridge.
    """
    has_choice = (ranges.high > search.at_risk.ledger.owed).any()
    bounds: list[Floats] = []
    excesses = np.empty((0, len(point) + 1))  # Of each bound's objective over the cutoff.
    for _ in range(_BOUNDS_MIXED if has_choice else 1):
        shortfalls = _lowest_at(search.at_risk, ranges, point)
        excess = objective_row(search.objective, shortfalls)
        excess[-1] -= search.cutoff
        if (excesses == excess).all(axis=1).any():
            break
        bounds.append(shortfalls)
        excesses = np.vstack([excesses, excess])
        mix = _lowest_mix(search.region, excesses)
        point = search.region.extreme((mix @ excesses)[None, :-1])[0]
        if values_at(mix @ excesses, point) <= 0:
            break
    return UpperBound(np.tensordot(mix, bounds, 1), point)


def lower_shortfalls(at_risk: BanksAtRisk, ranges: DeficitRanges, likely: Mask) -> Floats:
    """Rows below the shortfalls (docs/proofs.md#chords-bound-the-shortfalls).

    The banks that fail or are `likely` to get a chord, and the rest a constant.
    """
    owed = at_risk.ledger.owed
    start = np.maximum(ranges.low, 0.0)
    bottom = np.minimum(start, owed)
    top = np.clip(ranges.high, 0.0, owed)
    has_chord = (ranges.high > start) & ((ranges.low >= 0) | likely)
    slope = np.divide(top - bottom, ranges.high - start, out=np.zeros(len(owed)), where=has_chord)
    return _through_network(at_risk, slope, bottom - slope * start, bottom)


def _lowest_at(at_risk: BanksAtRisk, ranges: DeficitRanges, point: Floats) -> Floats:
    """Upper rows, from each bank's chord or its constant: whichever is lower at this point."""
    ledger = at_risk.ledger
    top = np.clip(ranges.high, 0.0, ledger.owed)
    foot = np.minimum(ranges.low, 0.0)
    chord = np.divide(top, top - foot, out=np.zeros(len(top)), where=top > 0)
    pays_nothing = ranges.low >= ledger.owed
    may_pay_nothing = ranges.high > ledger.owed
    worth = at_risk.worths(point)
    is_constant = pays_nothing
    for _ in range(_CHOICES):
        slope = np.where(is_constant, 0.0, chord)
        level = np.where(is_constant, top, -chord * foot)
        shortfalls = _through_network(at_risk, slope, level, top)
        deficit = ledger.passed_on(values_at(shortfalls, point)) - worth
        previous = is_constant
        is_constant = pays_nothing | (may_pay_nothing & (deficit > ledger.owed))
        if np.array_equal(previous, is_constant):
            break
    return shortfalls


def _through_network(
    at_risk: BanksAtRisk, slope: Floats, level: Floats, constant: Floats
) -> Floats:
    """The rows x that solve x = slope ∘ (Aᵀx − r) + level.

    That is singular if a whole closed group has slope 1, so one member takes its `constant` line.
    """
    ledger = at_risk.ledger
    slope = slope.copy()
    level = level.copy()
    for group in ledger.groups_within(slope > 1 - TIE):
        member = group[np.argmax(ledger.owed[group])]
        slope[member] = 0.0
        level[member] = constant[member]
    right = -slope[:, None] * _worth_rows(at_risk)
    right[:, -1] += level
    return solve(ledger.shares.T * slope[:, None], right)


def _worth_rows(at_risk: BanksAtRisk) -> Floats:
    return np.column_stack([at_risk.exposure, at_risk.ledger.worth])


def _lowest_mix(region: Region, rows: Floats) -> Floats:
    """About the mix of these rows whose peak over the region is lowest."""
    even = np.full(len(rows), 1 / len(rows))
    if len(rows) == 1:
        return even

    def at_peak(mix: Floats) -> Floats:
        """Each row's value where the mix peaks. That is the gradient of the peak."""
        return values_at(rows, region.extreme((mix @ rows)[None, :-1])[0])

    unit = np.abs(at_peak(even)).max() or 1.0

    def peak_and_gradient(mix: Floats) -> tuple[float, Floats]:
        gradient = at_peak(mix) / unit
        return float(mix @ gradient), gradient

    found = minimize(
        peak_and_gradient,
        even,
        method="SLSQP",
        jac=True,
        bounds=Bounds(0, 1),
        constraints={"type": "eq", "fun": lambda mix: mix.sum() - 1, "jac": np.ones_like},
        options=_MIX_OPTIONS,
    )
    mix = np.maximum(found.x, 0.0)  # Whatever the solver did, the result must be a mix.
    return mix / mix.sum()
