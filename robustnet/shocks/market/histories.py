"""From a history of prices or of returns, with its dates and its gaps, to complete returns.

A history has a row for each period, labelled by its date if it has one, and a column of floats
for each asset, with NaN for a gap.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.argument_types import TableLike
from robustnet.errors import InputError, some
from robustnet.shocks.market import dates, moves

# What publishers write where there is no number.
_GAP = re.compile(r"[-–—.:]*|n[./]?a\.?|#n/a( n/a)?|#nv|<na>|nan|null|none|nd|holiday|closed", re.I)
_DATE_HEADER = re.compile(
    r"(.*[\W_])?(date|datum|fecha|data|day|week|month|quarter|year|period|time|timestamp)s?"
    r"|unnamed: 0|",
    re.I,
)
FEWEST_RETURNS = 2  # For a sample covariance.
FEWEST_PRICES = FEWEST_RETURNS + 1
_ROWS_FOR_A_STEP = 100  # The first so many show how far apart the dates are.


@dataclass(frozen=True)
class Returns:
    """Returns without gaps. `account` says where they came from, and `notices` what was assumed."""

    table: pd.DataFrame
    account: str
    notices: list[str]


class DateColumns(NamedTuple):
    """The date of each row, and the positions of the columns that hold them."""

    labels: list[object]
    places: list[int]


class _CompleteRows(NamedTuple):
    table: pd.DataFrame
    notices: list[str]


def is_gap(cell: object) -> bool:
    return isinstance(cell, str) and bool(_GAP.fullmatch(cell.strip()))


def find_dates(table: pd.DataFrame) -> DateColumns | None:
    """The dates that stand among these columns: in one, or as a year, a month and a day."""
    headers = [str(name).strip(" <>").lower() for name in table.columns]
    if {"year", "month"} <= set(headers):
        places = [headers.index(word) for word in ("year", "month", "day") if word in headers]
        parts = table.iloc[:, places].to_numpy(object)
        joined = [" ".join(str(each).removesuffix(".0") for each in row) for row in parts]
        if dates.are_dates(joined):
            return DateColumns(list(joined), places)
    found = []
    for place, header in enumerate(headers):
        column = table.iloc[:, place]
        # A price can be 2031, but hardly 20310131.
        if _DATE_HEADER.fullmatch(header) or not _holds_prices(column):
            labels = column.tolist()
            if dates.are_dates(labels):
                found.append(DateColumns(labels, [place]))
    # Of a year and a day, the day tells more rows apart.
    return max(found, key=lambda each: len(set(each.labels)), default=None)


def as_history(given: TableLike, what: str) -> pd.DataFrame:
    """The user's table as a history. Its dates may be its index, or stand among its columns."""
    if not isinstance(given, pd.DataFrame):
        numbers = inputs.floats(given, what)
        if numbers.ndim != 2:
            raise InputError(f"{what} needs a row for each period and a column for each asset.")
        return pd.DataFrame(numbers)
    table: pd.DataFrame = given
    found = None if _is_dated(table) else find_dates(table)
    if found is not None:
        others = np.delete(np.arange(table.shape[1]), found.places)
        table = table.iloc[:, others].set_axis(pd.Index(found.labels, dtype=object))
    if not all(isinstance(kind, np.dtype) and kind.kind in "fiu" for kind in table.dtypes):
        table = table.astype(object)
        table = table.mask(table.isna() | table.map(is_gap), np.nan)
    return pd.DataFrame(inputs.floats(table, what), table.index, table.columns)


def returns_of_prices(history: pd.DataFrame, subject: str) -> Returns:
    """Simple returns between the dates on which every asset has a price.

    A return spans any gap before it, so that no move is lost and all assets cover the same days.
    """
    complete = _without_gaps(history, FEWEST_PRICES, subject)
    prices = complete.table
    notices = complete.notices
    _require(prices, np.isfinite(prices) & (prices > 0), f"In {subject}, the price", "above zero")
    if _is_dated(prices):
        sorting = dates.oldest_first(prices.index.tolist(), subject)
        prices = prices.iloc[sorting.order]
        notices += sorting.notices
        span = f"from {_shown(prices.index[0])} to {_shown(prices.index[-1])}"
    else:
        if not isinstance(history.index, pd.RangeIndex):
            notices.append(
                f"{subject} has no dates in a known spelling, such as 2031-01-31, so its first row "
                "is taken to be the oldest."
            )
        span = "with the oldest taken to be first"
    notices += moves.doubts_on_prices(prices.set_axis(list(map(_shown, prices.index))), subject)
    levels = prices.to_numpy()
    table = pd.DataFrame(levels[1:] / levels[:-1] - 1, prices.index[1:], prices.columns)
    account = f"{len(table):,} returns between {len(prices):,} rows of prices, {span}"
    return Returns(table, account + _count_left_out(history, prices), notices)


def complete_returns(history: pd.DataFrame, subject: str) -> Returns:
    """The periods in which every asset has a return. Their order does not matter."""
    rows = history
    if len(history) > 1:  # The oldest row of returns that were worked out from prices is blank.
        is_blank = history.isna().all(axis=1).to_numpy()
        if is_blank[0]:
            rows = history.iloc[1:]
        elif is_blank[-1] and dates.is_later(history.index[0], history.index[-1]):
            rows = history.iloc[:-1]
    complete = _without_gaps(rows, FEWEST_RETURNS, subject)
    table = complete.table
    notices = complete.notices
    _require(table, np.isfinite(table), f"In {subject}, the return", "finite")
    if table.index.has_duplicates and _is_dated(table):
        repeated = some(map(_shown, table.index[table.index.duplicated()].unique()))
        notices.append(f"{subject} has several rows for a date, and each counts: {repeated}.")
    account = f"{len(table):,} returns{_span(table)}{_count_left_out(history, table)}"
    return Returns(table, account, notices)


def step_of(history: pd.DataFrame) -> float | None:
    """The usual number of days from row to row, if the rows have dates."""
    if not _is_dated(history):
        return None
    return dates.days_between(
        [label for label in history.index[:_ROWS_FOR_A_STEP] if dates.is_date(label)]
    )


def _without_gaps(history: pd.DataFrame, fewest: int, subject: str) -> _CompleteRows:
    is_missing = history.isna()
    complete = history[~is_missing.any(axis=1).to_numpy()]
    counts = is_missing.sum().sort_values(ascending=False, kind="stable")
    gaps = some(f"{count:,} in {name!r}" for name, count in counts.items() if count)
    if len(complete) < fewest or not history.shape[1]:
        cause = f" Its gaps are: {gaps}." if counts.any() else ""
        raise InputError(
            f"{subject} needs a column for each asset and at least {fewest} rows without gaps, "
            f"but has {len(complete)}.{cause}"
        )
    if len(complete) == len(history):
        return _CompleteRows(complete, [])
    left_out = len(history) - len(complete)
    words = f"{subject}: left out {left_out:,} of {len(history):,} rows for gaps: {gaps}."
    return _CompleteRows(complete, [words])


def _require(table: pd.DataFrame, is_fine: pd.DataFrame, what: str, rule: str) -> None:
    if not is_fine.to_numpy().all():
        rows = pd.Index(list(map(_shown, table.index)), name="row")
        axes = [rows, table.columns.rename("asset")]
        inputs.require(is_fine.to_numpy(), table.to_numpy(), axes, what, rule)


def _is_dated(history: pd.DataFrame) -> bool:
    return dates.are_dates(history.index.tolist())


def _holds_prices(column: pd.Series) -> bool:
    """Whether it has numbers, other than those that spell out a day."""
    sample = column.iloc[dates.sample_of_rows(len(column))].astype(str)
    is_number = pd.to_numeric(sample, errors="coerce").notna()
    return bool((is_number & ~sample.str.fullmatch(r"(19|20)\d{6}")).any())


def _shown(label: object) -> str:
    return re.sub(r"[ T]00:00:00$", "", str(label))


def _span(returns: pd.DataFrame) -> str:
    """Their first and last date. Returns need no dates, so nothing is said if those are unclear."""
    if not _is_dated(returns):
        return ""
    labels = returns.index.unique().tolist()
    try:
        order = dates.oldest_first(labels, "").order
    except InputError:
        return ""
    return f", from {_shown(labels[order[0]])} to {_shown(labels[order[-1]])}"


def _count_left_out(given: pd.DataFrame, kept: pd.DataFrame) -> str:
    count = len(given) - len(kept)
    rows = "row" if count == 1 else "rows"
    return f", without {count:,} {rows} with gaps" if count else ""
