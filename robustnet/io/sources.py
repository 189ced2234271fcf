"""Find a network's tables in a folder or a workbook."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

from robustnet.errors import InputError, some
from robustnet.io import vocabulary
from robustnet.io.tables.context import ColumnOf
from robustnet.io.tables.files.frames import BINARY_FILES, InMemory, read_binary_file, sheet_of
from robustnet.io.tables.files.text_files import read_text_file
from robustnet.io.tables.findings import Findings
from robustnet.io.tables.sheet import Sheet
from robustnet.io.tables.table import find_header
from robustnet.io.tables.words import key

WORKBOOKS = (".xlsx", ".xlsm")
_TABLE_FILES = (".csv", ".tsv", ".txt", ".xls", ".ods", *WORKBOOKS)
_NEARLY = 0.8  # The part of their letters that a misspelt name shares with a table's.


def table_files(folder: Path) -> list[Path]:
    """The files that could be tables, without hidden files and Excel's lock files."""
    visible = (path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~$")))
    return [path for path in visible if path.suffix.lower() in _TABLE_FILES and path.is_file()]


@dataclass(frozen=True)
class Loader:
    """How files are decoded, and where what that turns up is noted."""

    encoding: str | None
    decimal: str | None
    column_of: ColumnOf
    findings: Findings

    def sheets(
        self, path: Path | None, given: Mapping[str, Path | InMemory]
    ) -> dict[str, Sheet | None]:
        """Each table that is `given`, or else at the path. One that cannot be read is None."""
        try:
            found = {} if path is None else self._at(path, given)
            if "format" in found:
                found = {name: each and replace(each, is_ours=True) for name, each in found.items()}
            for table, source in given.items():
                found[table] = self.sheet(source, table, fits=self._has_header)
        except OSError as error:
            raise InputError(f"{error.filename} cannot be read: {error.strerror}.") from None
        if "banks" not in found:
            raise InputError(
                f"{path or 'This'} has no banks table. Name its file with banks= (--banks). "
                "`robustnet example DIR` writes a sample to follow."
            )
        return found

    def sheet(
        self,
        source: Path | InMemory,
        table: str,
        alias: str | None = None,
        fits: Callable[[Sheet], bool] | None = None,
    ) -> Sheet | None:
        """One table from a file or a DataFrame. None, and a problem, if it cannot be read.

        Of several sheets, it is the one named `table` or `alias`, or else the only one that `fits`.
        """
        try:
            if not isinstance(source, Path):
                return sheet_of(source, f"the {table} table")
            if not source.is_file():
                raise InputError(f"{source} is not a file.")
            self.findings.files.append(source)
            if source.suffix.lower() in BINARY_FILES:
                return read_binary_file(source)
            if source.suffix.lower() in WORKBOOKS:
                return self._one_worksheet(source, table, alias, fits)
            most_rows = vocabulary.MOST_BANKS if table == "banks" else None
            return read_text_file(
                source, self.encoding, self.decimal, self.findings, self.column_of, most_rows
            )
        except InputError as error:
            self.findings.problems.append(str(error))
            return None

    def _has_header(self, sheet: Sheet) -> bool:
        return find_header(sheet, lambda cells: any(map(self.column_of, cells))) is not None

    def _at(self, path: Path, given: Mapping[str, object]) -> dict[str, Sheet | None]:
        """The tables in a folder or a workbook, other than the `given`."""
        if path.is_dir():
            return self._in_folder(path, given)
        if not path.exists():
            raise InputError(
                f"{path} does not exist. Give a folder of CSV files or an xlsx workbook."
            )
        if path.suffix.lower() not in WORKBOOKS or not path.is_file():
            raise InputError(
                f"{path} is not a folder or an xlsx workbook. For CSV files, give their folder, or "
                "name each with banks=, liabilities= and holdings= (--banks and so on). A network "
                "in one table is both the banks and the liabilities."
            )
        return self._in_workbook(path, given)

    def _in_folder(self, folder: Path, given: Mapping[str, object]) -> dict[str, Sheet | None]:
        if (folder / vocabulary.SET_ASIDE).exists():
            raise InputError(
                f"{folder} is being overwritten, or that was cut short. Its earlier tables are "
                f"in {vocabulary.SET_ASIDE} within it."
            )
        named = {each.resolve() for each in given.values() if isinstance(each, Path)}
        stems = {
            file.name: file.stem for file in _candidates(folder) if file.resolve() not in named
        }
        chosen = _choose(stems, given, str(folder), self.findings)
        return {table: self.sheet(folder / name, table) for table, name in chosen.items()}

    def _in_workbook(self, path: Path, given: Collection[str]) -> dict[str, Sheet | None]:
        from robustnet.io.tables.files.workbooks import read_workbook

        def wanted(titles: list[str]) -> Iterable[str]:
            stems = {title: title for title in titles}
            return _choose(stems, given, path.name, self.findings).values()

        self.findings.files.append(path)
        sheets = read_workbook(path, wanted, self.findings)
        return {str(vocabulary.table_of(title)): sheet for title, sheet in sheets.items()}

    def _one_worksheet(
        self, path: Path, table: str, alias: str | None, fits: Callable[[Sheet], bool] | None
    ) -> Sheet:
        from robustnet.io.tables.files.workbooks import read_workbook

        def wanted(titles: list[str]) -> Iterable[str]:
            named = (
                [title for title in titles if table in (vocabulary.table_of(title), key(title))]
                or [title for title in titles if key(title) == alias]
                or titles
            )
            if len(named) > 1 and fits is not None:
                sheets = read_workbook(path, lambda titles: named, Findings())
                named = [title for title, sheet in sheets.items() if fits(sheet)]
                if len(named) == 1:
                    self.findings.notices.append(
                        f"{path.name}: of its sheets, only {named[0]!r} is read."
                    )
            if len(named) != 1:
                raise InputError(
                    f"{path.name} has several sheets. Name the one to read {alias or table!r}."
                )
            return named

        (sheet,) = read_workbook(path, wanted, self.findings).values()
        return sheet


def _candidates(folder: Path) -> list[Path]:
    """Parquet and the like count only for a main table with no other file, and never in ours."""
    files = table_files(folder)
    present = {vocabulary.table_of(file.stem) for file in files}
    lacking = set() if "format" in present else {"banks", "liabilities", "holdings"} - present
    rest = (
        file for file in sorted(folder.iterdir()) if file.suffix.lower() in (*BINARY_FILES, ".dat")
    )
    return files + [file for file in rest if vocabulary.table_of(file.stem) in lacking]


def _choose(
    stems: dict[str, str], given: Collection[str], where: str, findings: Findings
) -> dict[str, str]:
    """For each table that is not `given`, the file or the sheet that holds it.

    `stems` has the name of each file or sheet, with that name less any extension.
    """
    chosen: dict[str, str] = {}
    others = []
    for name, stem in stems.items():
        table = vocabulary.table_of(stem)
        if table is None:
            others.append(name)
        elif table in chosen:
            raise InputError(
                f"{where} has both {chosen[table]!r} and {name!r} for the {table}. Keep one."
            )
        elif table not in given:
            chosen[table] = name
    # A misspelt optional table would otherwise be passed over, and change the answer.
    absent = [table for table in vocabulary.OWN_COLUMNS if table not in (*chosen, *given)]
    for name in others:
        meant = _nearly_named(key(stems[name]), absent)
        if meant is not None:
            remedy = f"To read that, pass {meant}= (--{meant})."
            if meant == "assets":  # It has no option of its own.
                remedy = "Rename that."
            findings.problems.append(
                f"{where} has no table {meant}, but has {name!r}. {remedy} If it is something "
                "else, move it away."
            )
    if others:
        findings.notices.append(f"Not read, since no table has that name: {some(others)}.")
    return chosen


def _nearly_named(stem: str, tables: list[str]) -> str | None:
    """The table whose name is misspelt in `stem`, or begins it."""
    close = get_close_matches(stem, tables, n=1, cutoff=_NEARLY)
    return close[0] if close else next(filter(stem.startswith, tables), None)
