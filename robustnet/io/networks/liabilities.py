"""The liabilities table: a list or a matrix, whose direction is never guessed."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from robustnet.array_types import Floats, Indices
from robustnet.errors import InputError, some
from robustnet.io import vocabulary
from robustnet.io.networks.missing_headers import missing_header
from robustnet.io.tables.context import Context, Known
from robustnet.io.tables.findings import option
from robustnet.io.tables.grids import Grid, is_bare, label_column, read_grid, without_placeholders
from robustnet.io.tables.numbers import is_number
from robustnet.io.tables.roles import refuse_mixtures, refuse_stray_cells
from robustnet.io.tables.sheet import Sheet, count_filled, texts_of
from robustnet.io.tables.table import NO_HEADER, Table, find_header
from robustnet.io.tables.totals import drop_total_rows, without_total_columns
from robustnet.io.vocabulary import having

_NEEDS = (
    "debtor, creditor and amount, or be a matrix of banks whose top-left cell says who the rows "
    "are: 'debtor' or 'creditor'"
)


class _Entries(NamedTuple):
    """For each liability, its row in the table, its two banks (-1 if unknown) and its amount."""

    rows: Indices
    debtors: Indices
    creditors: Indices
    amounts: Floats


class _Axes(NamedTuple):
    """The columns of a matrix that hold amounts, and the bank of each row and of each of those."""

    columns: list[int]
    row_banks: Indices
    column_banks: Indices


def read_liabilities(
    sheet: Sheet, banks: Known, rows: str | None, by_neva: bool, context: Context
) -> sparse.csr_array:
    """P̄. `rows` says who a matrix's rows are, where the file does not."""
    header = find_header(sheet, having("debtor", "creditor", "amount"))
    if header is not None:
        table = Table(sheet, header, context)
        form = "a list"
        entries = _from_list(table, banks)
    else:
        table = _find_matrix(sheet, banks, context)
        side = _side_of_rows(table, banks, rows, by_neva)
        form = f"a matrix whose rows are {side}s"
        entries = _from_matrix(table, banks, side)
    _refuse_impossible(table, entries, banks)
    liabilities = _added_up(table, entries, len(banks.labels))
    if not len(table.rows) and not sheet.is_ours:
        context.findings.notices.append(f"{sheet.source} has no rows, so no bank owes another.")
    context.findings.read.append(f"{sheet.source}: {liabilities.nnz:,} liabilities, as {form}")
    return liabilities


def _refuse_impossible(table: Table, entries: _Entries, banks: Known) -> None:
    """Negative amounts, and debts to oneself. One of each row is reported."""
    is_named = (entries.debtors >= 0) & (entries.creditors >= 0)
    is_to_itself = (entries.debtors == entries.creditors) & (entries.amounts > 0)
    wrong = np.flatnonzero(is_named & ((entries.amounts < 0) | is_to_itself))
    entry_in = dict(zip(entries.rows[wrong].tolist(), wrong.tolist(), strict=True))

    def fault(row: int) -> str:
        entry = entry_in[row]
        debtor = banks.labels[entries.debtors[entry]]
        creditor = banks.labels[entries.creditors[entry]]
        rule = "A liability cannot be negative: enter it the other way round."
        if is_to_itself[entry]:
            rule = "A bank cannot owe itself."
        return f"{debtor!r} owes {creditor!r} {entries.amounts[entry]:g}. {rule}"

    table.complain(list(entry_in), fault)


def _added_up(table: Table, entries: _Entries, count: int) -> sparse.csr_array:
    kept = (entries.debtors >= 0) & (entries.creditors >= 0) & (entries.amounts > 0)
    debtors = entries.debtors[kept]
    creditors = entries.creditors[kept]
    summed = sparse.coo_array((entries.amounts[kept], (debtors, creditors)), (count, count)).tocsr()
    if summed.nnz < len(debtors):
        table.note_repeats(entries.rows[kept], debtors * count + creditors, "debtor and creditor")
    return summed


def _from_list(table: Table, banks: Known) -> _Entries:
    debtor, creditor, amount = map(table.place_of, ("debtor", "creditor", "amount"))
    drop_total_rows(table, sorted([debtor, creditor]), [amount], banks)
    refuse_stray_cells(table)
    debtors = table.positions(debtor, banks)
    creditors = table.positions(creditor, banks)
    pairs = np.where((debtors >= 0) & (creditors >= 0), debtors * len(banks.labels) + creditors, -1)
    refuse_mixtures(table, pairs, [debtor, creditor, amount], sums=True)
    return _Entries(np.arange(len(table.rows)), debtors, creditors, table.amounts([amount])[:, 0])


def _find_matrix(sheet: Sheet, banks: Known, context: Context) -> Table:
    """Its header lists the banks, or is made up, or is not there at all."""
    first = find_header(sheet, any)
    if first is not None and find_header(sheet, _heads_a_list) is None:
        header = find_header(sheet, lambda row: _stated_side(row, banks))
        if header is not None:
            return Table(sheet, header, context)
        bare = Table(sheet, NO_HEADER, context)
        if len(bare.rows) <= len(banks.labels) and is_bare(texts_of(sheet.cells[first])):
            return bare
        header = find_header(sheet, lambda row: _lists_banks(row, banks))
        if header is not None:
            return Table(sheet, header, context)
        unnamed = without_placeholders(sheet)
        if unnamed is not None:
            return Table(unnamed, NO_HEADER, context)
    error = missing_header(sheet, _NEEDS, ("debtor", "creditor", "amount"), context)
    raise InputError(f"{error} Check who owes whom: the debtor owes the creditor.")


def _heads_a_list(row: list[str]) -> bool:
    """Whether it has some of a list's header, so that the table is a faulty list and no matrix."""
    return count_filled(row) > 2 and (having("debtor", "creditor")(row) or having("amount")(row))


def _corner_word(row: list[str]) -> str | None:
    """The word "debtor" or "creditor" at either end of a row. In "a \\ b", the rows are a."""
    texts = list(filter(None, row))
    words = (vocabulary.column_of(corner.split("\\")[0]) for corner in texts[:1] + texts[-1:])
    return next((word for word in words if word in ("debtor", "creditor")), None)


def _stated_side(row: list[str], banks: Known) -> str | None:
    """Who the rows are, if this is the header of a matrix and says so."""
    word = _corner_word(row)
    return word if word and _lists_banks(row, banks) else None


def _lists_banks(row: list[str], banks: Known) -> bool:
    """Whether it is the header of a matrix: banks for the most part, and no row of data."""
    texts = list(filter(None, row[1:]))
    is_bank = banks.positions(texts, heading=True) >= 0
    if not texts or is_bank.mean() < 0.5:
        return False
    if _corner_word(row):
        return True
    # A row that begins with a bank is data, unless there are no row names at all.
    is_all_banks = is_bank.all() and len(set(row) - {""}) == len(banks.labels)
    if row[0] in banks and not is_all_banks:
        return False
    # So is one with an amount beside banks that have names, as in a list.
    is_amount = np.array(list(map(is_number, texts)), dtype=bool)
    return bool(is_amount[is_bank].any() or not is_amount.any())


def _side_of_rows(table: Table, banks: Known, asked: str | None, by_neva: bool) -> str:
    """Whether a matrix's rows are "debtor" or "creditor": by the file, the user, or NEVA's rule."""
    stated = _stated_side(table.header, banks)
    if stated and asked and stated != asked:
        raise InputError(
            f"{table.sheet.place(table.header_row)}: the file says that rows are {stated}s, but "
            f"rows={asked!r}."
        )
    side = stated or asked
    if side:
        return side
    if by_neva and not table.header:
        return "creditor"
    raise InputError(
        f"{table.source} does not say who owes whom. Write 'debtor' or 'creditor' in its "
        f"top-left cell to say who the rows are, or pass {option('rows', 'debtor')}."
    )


def _from_matrix(table: Table, banks: Known, side_of_rows: str) -> _Entries:
    axes = _axes(table, banks)
    in_both = np.intersect1d(axes.row_banks, axes.column_banks)
    absent = np.setdiff1d(np.arange(len(banks.labels)), in_both)
    if absent.size:
        table.findings.notices.append(
            f"{table.source} lacks a row or a column for {some(banks.labels[i] for i in absent)}: "
            "taken as zeros."
        )
    table.refuse_ratios(axes.columns, banks)
    diagonal = axes.row_banks[:, None] == axes.column_banks
    amounts = table.numbers(axes.columns, blank_is_zero=True, void=diagonal)
    rows, places = np.nonzero(amounts)
    of_rows = axes.row_banks[rows]
    of_columns = axes.column_banks[places]
    if side_of_rows == "debtor":
        return _Entries(rows, of_rows, of_columns, amounts[rows, places])
    return _Entries(rows, of_columns, of_rows, amounts[rows, places])


def _axes(table: Table, banks: Known) -> _Axes:
    of_banks = np.flatnonzero(banks.positions(table.header, heading=True) >= 0).tolist()
    label = label_column(table, banks, vocabulary.ROW_LABELS)
    if label is None and table.header and table.header[0] and 0 not in of_banks:
        label = 0
    grid = read_grid(table, banks, label, of_banks)
    if not table.header:
        return _axes_without_header(table, banks, grid)
    for column, role in grid.left_out.items():
        table.findings.notices.append(
            f"{table.source}: the column {table.header[column]!r} holds {role.value}, and is left "
            "out."
        )
    columns = without_total_columns(table, grid.columns, banks)
    column_banks = table.header_positions(columns, banks)
    if label is not None:
        return _Axes(columns, grid.rows, column_banks)
    if len(columns) != len(banks.labels):
        raise InputError(
            f"{table.source} does not name its rows, so it needs a column for each bank."
        )
    if (column_banks != np.arange(len(columns))).any():
        table.findings.notices.append(
            f"{table.source}: its rows are taken in the order of its columns."
        )
    return _Axes(columns, column_banks, column_banks)


def _axes_without_header(table: Table, banks: Known, grid: Grid) -> _Axes:
    count = len(banks.labels)
    if len(grid.columns) > count or table.sheet.cells.shape[1] < count:
        raise InputError(
            f"{table.source} has no header, so it must be {count} by {count}, in the order of "
            f"{banks.source}. It is {len(table.rows)} by {len(grid.columns)}."
        )
    return _Axes(list(range(count)), grid.rows, grid.rows)
