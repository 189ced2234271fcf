"""Whether numbers that are given as price moves look like something else.

These are rules of thumb, on the numbers alone. Files and Python arguments share them: a file is
refused on a clear suspicion, and anything else gets a notice. Every table here has a row for each
period or scenario and a column for each asset, in parts of the price, with NaN for a gap.
"""

import re
from collections.abc import Hashable, Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from robustnet.array_types import Floats
from robustnet.errors import notice, some
from robustnet.tolerances import ROUNDED_IN_FILES, TIE

# No asset gains a half in a typical period without ever falling, and by nearly as much each time.
_LEAST_LEVEL = 0.5
_STEADY_STEP = 0.25
# Nor does it typically gain this much, in any way.
_SURELY_A_LEVEL = 20.0
# A log return can be below −1 in a crash, but a crash stands out from the typical return.
_TYPICAL_BESIDE_A_CRASH = 0.1
# A typical daily move of 20% is a yearly volatility of nearly 500%. Half of that draws a notice.
_MOST_DAILY_MOVE = 0.2
_DAILY_STEP = 4.0  # Days, so as to span a long weekend.
# A scenario may take a price below zero or treble it, but hardly most prices, or far below.
_GREATEST_RISE = 3.0
_DEEPEST_FALL = -5.0
# Scenarios in which nothing falls and the typical price gains this much may be levels around 1.
_NEAR_TODAY = 0.75
# The mean square of a column's steps, over its variance (von Neumann's ratio), is about 2 for
# independent rows, with a standard deviation of 2/√rows. For a random walk it is about 6/rows.
_DRIFTING = 0.5
_INDEPENDENT = 1.2
_ENOUGH_ROWS = 20
# Gross returns have a median this close to 1.
_NEAR_ONE = 0.05
# A split at least halves a price, give or take that day's move, and dwarfs its usual moves.
_LEAST_JUMP = 1.8
_JUMP_OVER_TYPICAL = 20.0
_TODAY = re.compile(r"(today|now|spot|current|start(ing point)?)('s)?( (level|price)s?)?", re.I)

CORRELATIONS = (
    "The covariance looks like a table of correlations, which would make every standard deviation "
    "100%. Multiply each entry by the standard deviations of its row and its column."
)


class Suspicion(NamedTuple):
    """What the numbers look like, and why. One that is not `clear` has innocent explanations."""

    kind: Literal["levels", "percent", "drift"]
    evidence: str
    is_clear: bool = True

    def __str__(self) -> str:
        things = {
            "levels": "prices or index levels",
            "percent": "percentages",
            "drift": "yields, prices or cumulative returns",
        }
        return f"{things[self.kind]} ({self.evidence})"


def suspect_returns(returns: pd.DataFrame, step: float | None) -> Suspicion | None:
    """For returns that are `step` days apart, where that is known."""
    return next(_suspicions_on_returns(returns, step), None)


def _suspicions_on_returns(returns: pd.DataFrame, step: float | None) -> Iterator[Suspicion]:
    """The most telling come first."""
    table = returns.to_numpy(float)
    columns = _moving_columns(returns)
    if not (table <= 0).any():
        for name, values in columns:
            if _are_levels(values):
                yield Suspicion("levels", f"{name!r} is always {values.min():g} or more")
    for name, values in columns:
        typical = _typical(values)
        if values.min() < -1 and typical > _TYPICAL_BESIDE_A_CRASH:
            yield Suspicion("percent", f"{name!r} would fall by {-values.min():,.0%}")
        if typical > 1:
            evidence = f"{name!r} would typically move by {typical:,.0%}"
            yield Suspicion("levels" if _are_levels(values) else "percent", evidence)
    if step is not None and step <= _DAILY_STEP and len(table) >= _ENOUGH_ROWS:
        typical = _typical(table)
        if typical > _MOST_DAILY_MOVE / 2:
            evidence = f"a price would typically move by {typical:.0%} a day"
            yield Suspicion("percent", evidence, is_clear=typical > _MOST_DAILY_MOVE)
    for name, values in columns:
        if _step_ratio(values) < _DRIFTING:
            yield Suspicion("drift", f"{name!r} changes little from row to row", is_clear=False)
    largest = np.nanmax(np.abs(table), initial=0.0)
    if largest > 1:
        yield Suspicion("percent", f"there is a return of {largest:,.0%}", is_clear=False)


def _moving_columns(returns: pd.DataFrame) -> list[tuple[Hashable, Floats]]:
    """Each column that is not all 0, by its name and without its gaps."""
    return [
        (name, values[~np.isnan(values)])
        for name, values in zip(returns.columns, returns.to_numpy(float).T, strict=True)
        if np.nan_to_num(values).any()
    ]


def doubts_on_prices(prices: pd.DataFrame, subject: str) -> list[str]:
    """Notices for a history, oldest first and without gaps, that may not be one of prices."""
    columns = prices.to_numpy().T
    are_near_one = np.abs(np.median(columns, axis=1) - 1) < _NEAR_ONE
    if are_near_one.all() and all(_step_ratio(values) > _INDEPENDENT for values in columns):
        return [
            f"{subject} is read as prices, but its numbers scatter around 1 as gross returns do. "
            "If that is what they are, subtract 1 and give them as returns."
        ]
    jumps = []
    for name, values in zip(prices.columns, columns, strict=True):
        steps = np.abs(np.diff(np.log(values)))
        at = steps.argmax()
        if steps[at] > max(np.log(_LEAST_JUMP), _JUMP_OVER_TYPICAL * _typical(steps)):
            row = prices.index[at + 1]
            jumps.append(f"{name!r} from {values[at]:g} to {values[at + 1]:g} at {row}")
    if not jumps:
        return []
    return [
        f"{subject} has a jump, which counts as a return: {some(jumps)}. Is it a split, a new "
        "base or a slip?"
    ]


def row_of_today(names: pd.Index) -> int | None:
    """The first whose name says that it holds today's levels."""
    return next((row for row, name in enumerate(names) if _TODAY.fullmatch(str(name))), None)


def suspect_scenarios(scenarios: Floats, names: pd.Index, by_amount: bool) -> Suspicion | None:
    """Moves that were given `by_amount` can be of any size, and are never taken for percentages."""
    table = np.nan_to_num(scenarios)
    moves = table[table != 0]
    if not moves.size:
        return None
    typical = _typical(moves)
    are_all_rises = bool((moves > 0).all())
    if are_all_rises and _opens_with_today(table):
        return Suspicion("levels", "nothing falls, and the first row could be today's prices")
    today = row_of_today(names)
    if are_all_rises and today is not None and table[today].any() and len(table) > 1:
        return Suspicion("levels", f"nothing falls, and the row {names[today]!r} is not zero")
    rises = f"nothing falls, and a price would typically rise by {typical:,.0%}"
    if are_all_rises and typical >= _SURELY_A_LEVEL:
        return Suspicion("levels", rises)
    if not by_amount:
        is_extreme = (moves < -1 - TIE) | (moves > _GREATEST_RISE)
        if is_extreme.mean() > 0.5 or moves.min() <= _DEEPEST_FALL:
            return Suspicion("percent", _largest_move(moves))
    if are_all_rises and moves.size > 1 and typical >= _NEAR_TODAY:
        return Suspicion("levels", rises, is_clear=False)
    if not by_amount and moves.max() > _GREATEST_RISE:
        return Suspicion("percent", _largest_move(moves), is_clear=False)
    return None


def is_correlation(covariance: Floats) -> bool:
    """Whether every variance is 1. The identity is taken as meant."""
    is_identity = np.array_equal(covariance, np.eye(len(covariance)))
    return not is_identity and np.allclose(np.diag(covariance), 1, rtol=ROUNDED_IN_FILES, atol=0.0)


def doubts_on_variances(variances: Floats, assets: pd.Index) -> list[str]:
    """A notice, if the variance of a return makes its standard deviation exceed the whole price."""
    deviations = np.sqrt(np.abs(variances))
    if deviations.max(initial=0.0) <= 1 + ROUNDED_IN_FILES:
        return []
    return [
        f"By the covariance, {str(assets[deviations.argmax()])!r} has a standard "
        f"deviation of {deviations.max():,.0%} of its price. If it was estimated from returns in "
        "per cent, divide it by 10,000. One of price levels cannot be used."
    ]


def review_scenarios(shocks: Floats, prices: Floats, names: pd.Index, assets: pd.Index) -> None:
    """Give a notice for shocks that look like something else, or take a price below zero."""
    parts = shocks / prices
    suspicion = suspect_scenarios(parts, names, by_amount=bool((prices != 1).any()))
    if suspicion is not None:
        remedy = {
            "levels": "A scenario holds the changes from today's prices.",
            "percent": "A fall of 2% is written as -0.02.",
        }
        notice(f"The scenarios look like {suspicion}. {remedy[suspicion.kind]}")
    is_below_zero = parts < -1 - TIE
    if is_below_zero.any():
        notice(
            f"A price goes below zero in the scenario {some(names[is_below_zero.any(axis=1)])}: "
            f"that of {some(assets[is_below_zero.any(axis=0)])}. If prices cannot be negative, "
            "the loss may be overstated."
        )


def _typical(moves: Floats) -> float:
    """The median size of those that are neither gaps nor zero."""
    sizes = np.abs(moves[np.nan_to_num(moves) != 0])
    return float(np.median(sizes)) if sizes.size else 0.0


def _step_ratio(values: Floats) -> float:
    """Von Neumann's ratio. NaN, which passes no comparison, if the values are too few or equal."""
    if len(values) < _ENOUGH_ROWS or np.ptp(values) <= TIE:
        return np.nan
    return float(np.mean(np.diff(values) ** 2) / np.var(values))


def _are_levels(values: Floats) -> bool:
    if values.min() <= 0 or np.median(values) < _LEAST_LEVEL:
        return False
    steps = np.abs(np.diff(np.log(values)))
    is_steady = steps.size > 0 and np.median(steps) <= _STEADY_STEP
    return bool(is_steady or np.median(values) >= _SURELY_A_LEVEL)


def _opens_with_today(table: Floats) -> bool:
    """Whether the first row is all 1 or all 100, and the others stay near it."""
    today = table[0, table.any(axis=0)]
    others = _typical(table[1:])
    return any(np.allclose(today, base) and 0.5 < others / base < 2 for base in (1, 100))


def _largest_move(moves: Floats) -> str:
    if moves.min() < -1:
        return f"a price would fall by {-moves.min():,.0%}"
    return f"a price would rise by {moves.max():,.0%}"
