"""Which rows of a history are periods, and what their dates are."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from robustnet.errors import some
from robustnet.io.tables.table import Table
from robustnet.io.tables.words import is_surely_total, key
from robustnet.shocks.market.dates import are_dates
from robustnet.shocks.market.histories import find_dates

_SUMMARIES = ("mean", "average", "median", "std", "stdev", "min", "max")


class Periods(NamedTuple):
    """The date of each row, and the columns that hold them."""

    dates: list[str]
    columns: list[int]


def leave_out_summaries(table: Table, label: int) -> None:
    """Rows such as "Mean" are no periods. Nor are any words that follow the last date."""
    names = table.texts(label)
    end = len(names)
    while end and names[end - 1] and not any(map(str.isdigit, names[end - 1])):
        end -= 1
    if not are_dates(names[:end]):
        end = len(names)
    rows = [
        row
        for row, name in enumerate(names)
        if row >= end or is_surely_total(name) or key(name) in _SUMMARIES
    ]
    if rows:
        table.findings.notices.append(
            f"{table.source}: left out, as no period: {some(names[row] for row in rows)}."
        )
        table.rows = np.delete(table.rows, rows)


def periods_of(table: Table, assets: list[int], others: list[int], label: int | None) -> Periods:
    """From the columns other than the `assets`. Without dates, each row goes by its line."""
    found = dates_among(table, others)
    if found is not None:
        _refuse_other_calendars(table, assets, others)
        return found
    if label is not None and _count_time(table.texts(label)):
        return Periods(table.texts(label), [label])
    return Periods([f"line {table.sheet.line_of(row)}" for row in table.rows.tolist()], [])


def dates_among(table: Table, columns: list[int]) -> Periods | None:
    texts = pd.DataFrame({place: table.texts(place) for place in columns}, dtype=object)
    found = find_dates(texts.set_axis([table.header[place] for place in columns], axis=1))
    if found is None:
        return None
    return Periods(list(map(str, found.labels)), [columns[place] for place in found.places])


def _refuse_other_calendars(table: Table, assets: list[int], others: list[int]) -> None:
    """Series that stand side by side, each after its own dates, must agree on them."""
    before_assets = [place - 1 for place in assets if place - 1 in others]
    calendars = list(filter(are_dates, map(table.texts, before_assets)))
    differing = [
        row for row, dates in enumerate(zip(*calendars, strict=True)) if len(set(dates)) > 1
    ]
    table.complain(
        differing[:1],
        lambda row: "the assets have dates of their own, which differ. Give each date one row.",
    )


def _count_time(labels: list[str]) -> bool:
    """Whether they are whole numbers, such as years, that could be dates and run one way."""
    if not (all(map(str.isdecimal, labels)) and are_dates(labels)):
        return False
    return len(set(np.sign(np.diff(list(map(int, labels)))))) == 1
