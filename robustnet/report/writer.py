"""Write the report as one HTML page, or its tables as a workbook."""

from pathlib import Path
from typing import Any

from robustnet.errors import InputError
from robustnet.io.atomic import require_free, write_file
from robustnet.io.tables.workbooks import write_workbook
from robustnet.report.content import Section, assumptions, section_of
from robustnet.report.overview import Overview
from robustnet.report.page import render


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse a bad name before any work is done."""
    if path.suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise InputError(f"The report's name must end in .html or .xlsx, and {path.name} does not.")
    require_free(path, overwrite)


def write_report(
    path: Path,
    source: str,
    notices: list[str],
    overviews: list[Overview],
    time_limit: float,
    overwrite: bool,
) -> None:
    """Write the page or the workbook, by the ending of `path`."""
    sections = [section_of(overview) for overview in overviews]
    network = overviews[0].test.network
    assumed = assumptions(network)
    if path.suffix.lower() == ".xlsx":
        write_file(
            path, lambda file: write_workbook(file, _sheets(sections, notices, assumed)), overwrite
        )
    else:
        page = render(source, network, sections, notices, assumed, time_limit)
        write_file(path, lambda file: file.write_text(page, encoding="utf-8"), overwrite)


def _sheets(
    sections: list[Section], notices: list[str], assumed: list[str]
) -> dict[str, list[list[Any]]]:
    findings = [["About", "Statement"]]
    for each in sections:
        findings += [[each.overview.shocks, words] for words in (*each.findings, *each.warnings)]
    findings += [["data", words] for words in notices] + [
        ["assumption", words] for words in assumed
    ]
    sheets = {"Findings": findings}
    for section in sections:
        for title, table in section.tables.items():
            rows = table.astype(object).to_numpy().tolist()
            sheets[f"{title} {section.overview.shocks}"] = [list(table), *rows]
    return sheets
