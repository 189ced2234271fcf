"""What a report is made of, whether it becomes a page or a workbook."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from robustnet.array_types import Mask
from robustnet.report.units import Kind, Units


class Entry(NamedTuple):
    """One line of a list of facts."""

    label: str
    text: str


class Column(NamedTuple):
    """One that `is_idle` says nothing here. The page leaves it out, and the workbook keeps it."""

    name: str
    kind: Kind
    values: Iterable[object]
    is_idle: bool = False


@dataclass(frozen=True)
class Table:
    """`shown` marks the rows that the page shows, if not all. `sheet` names it in a workbook."""

    title: str
    sheet: str
    units: Units
    columns: list[Column]
    note: str = ""
    shown: Mask | None = None

    def series(self, column: Column) -> pd.Series:
        return pd.Series(list(column.values), dtype=object if column.kind == "text" else float)


class Figure(NamedTuple):
    """`x` and `y` say what each axis measures, and `rows` how many named rows it could show."""

    draw: Callable[[Axes], object]
    caption: str
    x: Kind | None = None
    y: Kind | None = None
    rows: int = 0


@dataclass(frozen=True)
class Section:
    """A part of the report under its own title.

    Attributes:
        about: Its short name, for a workbook.
        meaning: What it is about, in a sentence or two.
        figures: Works them out when called. They are costly, and a workbook has none.
    """

    title: str
    about: str
    meaning: str
    units: Units
    findings: list[str]
    figures: Callable[[], list[Figure]] = list
    tables: list[Table] = field(default_factory=list)


@dataclass(frozen=True)
class Report:
    """`opening` has the findings that matter most. `record` says how to run it again."""

    title: str
    facts: list[Entry]
    notes: list[str]
    opening: Section
    cautions: list[str]
    sections: list[Section]
    assumptions: list[str]
    definitions: dict[str, str]
    record: list[Entry]
