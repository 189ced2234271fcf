"""The report as one HTML page that needs no network."""

from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from robustnet.display import printable
from robustnet.report.images import image
from robustnet.report.parts import Report, Table

MOST_ROWS = 2000  # More make the page slow to open and to sort.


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


def _safe_text(value: Any) -> Any:
    """Lines stay lines. Other control characters, which a file may not hold, are spelled out."""
    return "\n".join(map(printable, value.split("\n"))) if type(value) is str else value


def _laid_out(table: Table) -> dict[str, Any]:
    """The headings, and each row's cells: their text, and the number that they sort by."""
    columns, units = [each for each in table.columns if not each.is_idle], table.units
    count = len(table.series(columns[0]))
    rows = np.arange(count) if table.shown is None else np.flatnonzero(table.shown)
    cells = []
    for column in columns:
        values = table.series(column).iloc[rows[:MOST_ROWS]]
        keys = [None] * len(values) if column.kind == "text" else values.fillna(-np.inf).tolist()
        cells.append(list(zip(units.column(values, column.kind), keys, strict=True)))
    more = (
        f"The first {MOST_ROWS:,} of {len(rows):,} rows. The workbook form of this report has them "
        "all."
    )
    return {
        "headings": [
            (units.heading(each.name, each.kind), each.kind != "text") for each in columns
        ],
        "rows": list(zip(*cells, strict=True)),
        "note": f"{table.note} {more * (len(rows) > MOST_ROWS)}".strip(),
    }
