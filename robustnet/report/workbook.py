"""The report's words and tables as a workbook."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from robustnet.io.tables.workbook_writer import OPENS_ESCAPE, write_workbook
from robustnet.report.parts import Report, Table

_LONGEST_TITLE = 31  # Excel's limit.


def write(path: Path, report: Report) -> None:
    said = [["title", report.title], *(["note", each] for each in report.notes)]
    said += [[each.about, words] for each in report.sections for words in each.findings]
    said += [["caution", each] for each in report.cautions]
    said += [["assumption", each] for each in report.assumptions]
    sheets: dict[str, list[list[Any]]] = {"Findings": [["About", "Statement"], *said]}
    formats = {title: ["General"] * 2 for title in ("Findings", "Definitions", "Inputs")}
    for section in (report.opening, *report.sections):
        for table in section.tables:
            title = _free_title(table.sheet, [*sheets, *formats])
            sheets[title], formats[title] = _rows(table), _formats(table)
    sheets["Definitions"] = [["Term", "Meaning"], *map(list, report.definitions.items())]
    sheets["Inputs"] = [["Input", "Value"], *map(list, [*report.facts, *report.record])]
    write_workbook(path, sheets, formats)


def _rows(table: Table) -> list[list[Any]]:
    def cell(value: Any) -> Any:
        is_number = isinstance(value, float)
        return (
            ""
            if is_number and np.isnan(value)
            else "infinite"
            if is_number and np.isinf(value)
            else value
        )

    columns = [map(cell, table.series(each).tolist()) for each in table.columns]
    headings = [table.units.heading(each.name, each.kind) for each in table.columns]
    return [headings, *map(list, zip(*columns, strict=True))]


def _formats(table: Table) -> list[str]:
    return [table.units.excel_format(table.series(each), each.kind) for each in table.columns]


def _free_title(wanted: str, taken: list[str]) -> str:
    """One that Excel allows, and that no other sheet has in any case."""
    plain = re.sub(r"[\\/*?:\[\]'\x00-\x1f]", " ", wanted)
    plain = OPENS_ESCAPE.sub(" ", plain)  # A title has no room for escapes.
    endings = ["", *(f" {number}" for number in range(2, len(taken) + 3))]
    titles = (plain[: _LONGEST_TITLE - len(end)].rstrip() + end for end in endings)
    return next(each for each in titles if each.casefold() not in map(str.casefold, taken))
