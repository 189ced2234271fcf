"""Write a report as one HTML page, or as a workbook."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from robustnet import inputs
from robustnet.errors import InputError
from robustnet.io.atomic import require_free, write_file
from robustnet.io.options import as_path
from robustnet.report import page, workbook
from robustnet.report.content import Request, distinct, report_on, titles_of
from robustnet.report.parts import Report
from robustnet.stress_test import StressTest


def write_report(
    tests: Any,
    path: str | PathLike[str],
    *,
    eps: Any = None,
    title: str | None = None,
    unit: str | None = None,
    note: Any = None,
    models: Any = None,
    scenarios: Any = None,
    reverse: float | None = None,
    budget: float | None = None,
    links: bool = False,
    limits: Any = None,
    by: Any = None,
    cross_check: bool = True,
    time_limit: float = 30,
    overwrite: bool = False,
) -> None:
    """Write a report for a reader who does not code: a page for .html, and a workbook for .xlsx.

    It opens with the findings of the first test. The arguments from `models` to `by` each add a
    section about that test, at the size of those findings.

    Args:
        tests: A `StressTest`, a list of them, or a dict of them by title.
        eps: The sizes of shock. By default, round ones up to each test's insolvency margin.
        unit: That of all amounts, such as "EUR m".
        note: Text to stand at the top, or a list of paragraphs: the date and source of the data.
        models: Those to compare with the test's own, as a list or a dict by name.
        scenarios: As for `StressTest.clear_scenarios`.
        reverse: A loss, for which to find the smallest shock.
        budget: An amount to spend on capital buffers.
        links: Whether to range over unknown links, within `limits` as in `worst_links`.
        by: A column of the network's `details`, such as the country, by which to add up the losses.
        time_limit: For each search.
    """
    options = {
        name: value
        for name, value in locals().items()
        if name not in ("tests", "path", "overwrite")
    }
    named, request, target = _named(tests), Request(**options), as_path(path)
    check_target(target, overwrite)
    titles = list(named) if isinstance(tests, Mapping) else titles_of(named)
    report, _ = report_on(named, titles, request, [], [])
    save(report, target, overwrite)


def check_target(path: Path, overwrite: bool) -> None:
    """Refuse a bad name before any work is done."""
    if path.suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise InputError(f"The report's name must end in .html or .xlsx, and {path.name} does not.")
    require_free(path, overwrite)


def save(report: Report, path: Path, overwrite: bool) -> None:
    if path.suffix.lower() == ".xlsx":
        write_file(path, lambda file: workbook.write(file, report), overwrite)
    else:
        html = page.render(report)
        write_file(path, lambda file: file.write_text(html, encoding="utf-8"), overwrite)


def _named(tests: Any) -> dict[str, StressTest]:
    listed = list(tests.values()) if isinstance(tests, Mapping) else inputs.listed(tests)
    if not listed or not all(isinstance(each, StressTest) for each in listed):
        raise InputError("tests must be a StressTest, or a list or a dict of at least one.")
    names = (
        map(str, tests) if isinstance(tests, Mapping) else (repr(each.shocks) for each in listed)
    )
    return dict(zip(distinct(list(names)), listed, strict=True))
