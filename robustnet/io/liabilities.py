"""The liabilities table: a list or a matrix, whose direction is never guessed."""

import numpy as np
from scipy import sparse

from robustnet.errors import InputError, some
from robustnet.inputs import Array
from robustnet.io import vocabulary
from robustnet.io.tables.context import Context, Known
from robustnet.io.tables.findings import option
from robustnet.io.tables.numbers import number
from robustnet.io.tables.sheet import Sheet
from robustnet.io.tables.table import Table, find_header, missing_header
from robustnet.io.tables.trimming import drop_total_rows, matrix_columns
from robustnet.io.vocabulary import having

_NEEDS = (
    "debtor, creditor and amount, or be a matrix of banks whose top-left cell says who the rows "
    "are: 'debtor' or 'creditor'"
)


def read_liabilities(
    sheet: Sheet, banks: Known, rows: str | None, by_neva: bool, context: Context
) -> sparse.csr_array:
    """P̄. `rows` says who a matrix's rows are, where the file does not."""
    if (header := find_header(sheet, having("debtor", "creditor", "amount"))) is not None:
        table, form = Table(sheet, header, context), "a list"
        lines, debtors, creditors, amounts = _from_list(table, banks)
    else:
        table, stated = _find_matrix(sheet, banks, context)
        if stated and rows and stated != rows:
            raise InputError(
                f"{sheet.place(table.header_row)}: the file says that rows are {stated}s, but "
                f"rows={rows!r}."
            )
        rows = stated or rows or ("creditor" if by_neva and not table.header else None)
        if rows is None:
            raise InputError(
                f"{sheet.source} does not say who owes whom. Write 'debtor' or 'creditor' in its "
                f"top-left cell to say who the rows are, or pass {option('rows', 'debtor')}."
            )
        form = f"a matrix whose rows are {rows}s"
        lines, across, along, amounts = _from_matrix(table, banks)
        debtors, creditors = (across, along) if rows == "debtor" else (along, across)

    def fault(entry: int) -> str:
        rule = "A bank cannot owe itself."
        if amounts[entry] < 0:
            rule = "A liability cannot be negative: enter it the other way round."
        debtor, creditor = banks.labels[debtors[entry]], banks.labels[creditors[entry]]
        return f"{debtor!r} owes {creditor!r} {amounts[entry]:g}. {rule}"

    named = (debtors >= 0) & (creditors >= 0)
    entries = np.flatnonzero(named & ((amounts < 0) | ((debtors == creditors) & (amounts > 0))))
    faults = dict(zip(lines[entries].tolist(), entries.tolist(), strict=True))
    table.complain(list(faults), lambda row: fault(faults[row]))
    kept = named & (amounts > 0)
    shape = (len(banks.labels),) * 2
    result = sparse.coo_array(
        (amounts[kept], (debtors[kept], creditors[kept])), shape=shape
    ).tocsr()
    if repeats := np.count_nonzero(kept) - result.nnz:
        table.note_repeats(
            repeats, lines[kept], debtors[kept] * shape[0] + creditors[kept], "debtor and creditor"
        )
    if not len(table.rows) and not context.unguarded:
        context.findings.notices.append(f"{sheet.source} has no rows, so no bank owes another.")
    context.findings.read.append(f"{sheet.source}: {result.nnz:,} liabilities, as {form}")
    return result


def _from_list(table: Table, banks: Known) -> tuple[Array, Array, Array, Array]:
    debtor, creditor, amount = map(table.place_of, ("debtor", "creditor", "amount"))
    drop_total_rows(table, sorted([debtor, creditor]), [amount], banks.written)
    table.refuse_stray_cells()
    parties = table.positions(debtor, banks), table.positions(creditor, banks)
    return np.arange(len(table.rows)), *parties, table.numbers([amount])[:, 0]


def _find_matrix(sheet: Sheet, banks: Known, context: Context) -> tuple[Table, str | None]:
    """The matrix, and who its top-left cell says that the rows are."""

    def side(row: list[str]) -> str | None:
        cells = list(filter(None, row))
        words = (vocabulary.column_of(corner.split("\\")[0]) for corner in cells[:1] + cells[-1:])
        return next((word for word in words if word in ("debtor", "creditor")), None)

    def lists_banks(row: list[str]) -> bool:
        cells = [text for text in row[1:] if text]
        return bool(cells) and (banks.positions(cells, heading=True) >= 0).mean() >= 0.5

    if (
        find_header(sheet, lambda row: having("debtor", "creditor")(row) or having("amount")(row))
        is not None
    ):
        raise missing_header(sheet, _NEEDS, context)
    if (
        header := find_header(sheet, lambda row: side(row) and sum(map(bool, row)) > 1)
    ) is not None:
        table = Table(sheet, header, context)
        return table, side(table.header)
    bare = Table(sheet, -1, context)
    first = find_header(sheet, any)
    if first is not None and len(bare.rows) <= len(banks.labels):
        cells = [cell for cell in sheet.cells[first] if isinstance(cell, str) and cell.strip("- ")]
        numeric = all(not np.isnan([number(cell, mark) for mark in ".,"]).all() for cell in cells)
        if numeric:
            return bare, None
    if (header := find_header(sheet, lists_banks)) is None:
        raise missing_header(sheet, _NEEDS, context)
    return Table(sheet, header, context), None


def _from_matrix(table: Table, banks: Known) -> tuple[Array, Array, Array, Array]:
    if table.header:
        label, columns = matrix_columns(table, vocabulary.ROW_LABELS, banks.written, banks.written)
        across, along = table.positions(label, banks), table.header_positions(columns, banks)
        table.refuse_repeated_rows(across, banks)
        absent = np.setdiff1d(np.arange(len(banks.labels)), np.intersect1d(across, along))
        if absent.size:
            table.context.findings.notices.append(
                f"{table.sheet.source} lacks a row or a column for "
                f"{some(banks.labels[i] for i in absent)}: taken as zeros."
            )
    else:
        count = len(banks.labels)
        used = max(
            column + 1 for column in range(table.sheet.cells.shape[1]) if any(table.texts(column))
        )
        if len(table.rows) != count or used > count or table.sheet.cells.shape[1] < count:
            raise InputError(
                f"{table.sheet.source} has no header, so it must be {count} by {count}, in "
                "the order "
                f"of {banks.source}. It is {len(table.rows)} by {used}."
            )
        columns, across, along = list(range(count)), np.arange(count), np.arange(count)
    amounts = table.numbers(columns, blank_is_zero=True)
    lines, places = np.nonzero(amounts)
    return lines, across[lines], along[places], amounts[lines, places]
