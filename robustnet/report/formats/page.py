"""The report as one HTML page that needs no network."""

from importlib.resources import files
from typing import NamedTuple

import numpy as np
from jinja2 import Environment, StrictUndefined

from robustnet.array_types import Indices
from robustnet.display import printable
from robustnet.report.formats.images import image
from robustnet.report.parts import Column, Report, Table

MOST_ROWS = 2000  # More make the page slow to open and to sort.


class _Heading(NamedTuple):
    text: str
    is_number: bool


class _Cell(NamedTuple):
    """`key` is the number that it sorts by. Text has none."""

    text: str
    key: float | None


class _LaidOut(NamedTuple):
    """A table as the template needs it."""

    headings: list[_Heading]
    rows: list[tuple[_Cell, ...]]
    note: str


def render(report: Report) -> str:
    """Fill the template. All text is escaped."""
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_safe_text,
    )
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(report=report, image=image, laid_out=_laid_out)


def _safe_text(value: object) -> object:
    """Lines stay lines. Other control characters, which a file may not hold, are spelled out."""
    return "\n".join(map(printable, value.split("\n"))) if type(value) is str else value


def _laid_out(table: Table) -> _LaidOut:
    """Without the columns that say nothing, and with the rows that are to be shown."""
    columns = [each for each in table.columns if not each.is_idle]
    count = len(table.series(columns[0]))
    rows = np.arange(count) if table.shown is None else np.flatnonzero(table.shown)
    note = table.note
    if len(rows) > MOST_ROWS:
        note += (
            f" The first {MOST_ROWS:,} of {len(rows):,} rows. The workbook form of this report has "
            "them all."
        )
    headings = [
        _Heading(table.units.heading(each.name, each.kind), each.kind != "text") for each in columns
    ]
    by_column = [_cells(table, column, rows[:MOST_ROWS]) for column in columns]
    return _LaidOut(headings, list(zip(*by_column, strict=True)), note.strip())


def _cells(table: Table, column: Column, rows: Indices) -> list[_Cell]:
    values = table.series(column).iloc[rows]
    keys = [None] * len(values) if column.kind == "text" else values.fillna(-np.inf).tolist()
    return list(map(_Cell, table.units.column(values, column.kind), keys))
