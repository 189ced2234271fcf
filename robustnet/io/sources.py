"""Find a network's tables in a folder or a workbook."""

from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from robustnet.errors import InputError, some
from robustnet.io import vocabulary
from robustnet.io.tables.findings import Findings
from robustnet.io.tables.sheet import Sheet
from robustnet.io.tables.text_files import read_text_file
from robustnet.io.tables.words import key

WORKBOOKS = (".xlsx", ".xlsm")
_TABLE_FILES = (".csv", ".tsv", ".txt", ".xls", ".ods", *WORKBOOKS)


def table_files(folder: Path) -> list[Path]:
    """The files that could be tables, without hidden files and Excel's lock files."""
    visible = (path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$")))
    return [path for path in visible if path.suffix.lower() in _TABLE_FILES and path.is_file()]


def load_sheets(
    path: Path, encoding: str | None, decimal: str | None, findings: Findings
) -> dict[str, Sheet | None]:
    """Each table that is there. One that cannot be read is None, and reported."""
    if path.is_dir():
        if (path / vocabulary.SET_ASIDE).exists():
            raise InputError(
                f"{path} is being overwritten, or that was cut short. Its earlier tables are "
                f"in {vocabulary.SET_ASIDE} within it."
            )
        files = {file.name: file for file in table_files(path)}
        chosen = _choose({name: file.stem for name, file in files.items()}, str(path), findings)
        return {
            table: load_sheet(files[name], table, encoding, decimal, findings)
            for table, name in chosen.items()
        }
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a folder of CSV files or an xlsx workbook.")
    if path.suffix.lower() not in WORKBOOKS or not path.is_file():
        raise InputError(
            f"{path} is not a folder or an xlsx workbook. For CSV files, give their folder."
        )
    from robustnet.io.tables.workbooks import read_workbook

    sheets = read_workbook(
        path,
        lambda titles: _choose({title: title for title in titles}, path.name, findings).values(),
    )
    return {str(vocabulary.table_of(title)): sheet for title, sheet in sheets.items()}


def load_sheet(
    path: Path, table: str, encoding: str | None, decimal: str | None, findings: Findings
) -> Sheet | None:
    """One table from its own file."""

    def only(titles: list[str]) -> Iterable[str]:
        named = [title for title in titles if vocabulary.table_of(title) == table] or titles
        if len(named) != 1:
            raise InputError(f"{path.name} has several sheets. Name the one to read {table!r}.")
        return named

    with findings.gathering():
        if not path.is_file():
            raise InputError(f"{path} is not a file.")
        if path.suffix.lower() not in WORKBOOKS:
            most = vocabulary.MOST_BANKS if table == "banks" else None
            return read_text_file(path, encoding, decimal, findings, vocabulary.column_of, most)
        from robustnet.io.tables.workbooks import read_workbook

        return next(iter(read_workbook(path, only).values()))
    return None


def _choose(stems: dict[str, str], where: str, findings: Findings) -> dict[str, str]:
    """For each table, the file or the sheet that holds it."""
    chosen: dict[str, str] = {}
    others = []
    for name, stem in stems.items():
        if (table := vocabulary.table_of(stem)) is None:
            others.append(name)
        elif chosen.setdefault(table, name) != name:
            raise InputError(
                f"{where} has both {chosen[table]!r} and {name!r} for the {table}. Keep one."
            )
    absent = [
        table for table in ("banks", "liabilities", "holdings", "assets") if table not in chosen
    ]
    for name in others:
        stem = key(stems[name])
        # A misspelt optional table would otherwise be passed over, and change the answer.
        for table in (
            get_close_matches(stem, absent, 1, 0.8)
            or [each for each in absent if stem.startswith(each)][:1]
        ):
            findings.problems.append(
                f"{where} has no table {table}, but has {name!r}. Rename that, or move it away."
            )
    if others:
        findings.notices.append(f"Not read, since no table has that name: {some(others)}.")
    if "banks" not in chosen:
        raise InputError(
            f"{where} has no banks table. `robustnet example DIR` writes a sample to follow."
        )
    return chosen
