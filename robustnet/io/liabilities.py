"""The liabilities table: a list or a matrix, whose direction is never guessed."""

import numpy as np
from scipy import sparse

from robustnet.errors import InputError, some
from robustnet.inputs import Array
from robustnet.io import vocabulary
from robustnet.io.missing_headers import missing_header
from robustnet.io.tables.context import Context, Known
from robustnet.io.tables.findings import option
from robustnet.io.tables.grids import is_bare, label_column, read_grid, without_placeholders
from robustnet.io.tables.numbers import is_number
from robustnet.io.tables.roles import refuse_mixtures, refuse_stray_cells
from robustnet.io.tables.sheet import Sheet, texts_of
from robustnet.io.tables.table import Table, find_header
from robustnet.io.tables.totals import drop_total_rows, without_total_columns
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
    if not len(table.rows) and not sheet.is_ours:
        context.findings.notices.append(f"{sheet.source} has no rows, so no bank owes another.")
    context.findings.read.append(f"{sheet.source}: {result.nnz:,} liabilities, as {form}")
    return result


def _from_list(table: Table, banks: Known) -> tuple[Array, Array, Array, Array]:
    debtor, creditor, amount = map(table.place_of, ("debtor", "creditor", "amount"))
    drop_total_rows(table, sorted([debtor, creditor]), [amount], banks)
    refuse_stray_cells(table)
    debtors, creditors = table.positions(debtor, banks), table.positions(creditor, banks)
    if len(table.header) > 3:
        pairs = np.where(
            (debtors >= 0) & (creditors >= 0), debtors * len(banks.labels) + creditors, -1
        )
        refuse_mixtures(table, pairs, [debtor, creditor, amount], sums=True)
    return np.arange(len(table.rows)), debtors, creditors, table.amounts([amount])[:, 0]


def _find_matrix(sheet: Sheet, banks: Known, context: Context) -> tuple[Table, str | None]:
    """The matrix, and who its top-left cell says that the rows are."""

    def side(row: list[str]) -> str | None:
        cells = list(filter(None, row))
        words = (vocabulary.column_of(corner.split("\\")[0]) for corner in cells[:1] + cells[-1:])
        return next((word for word in words if word in ("debtor", "creditor")), None)

    def lists_banks(row: list[str]) -> bool:
        known = banks.positions(list(filter(None, row[1:])), heading=True) >= 0
        # A row that begins with a bank is data, unless there are no row names at all.
        is_data = row[0] in banks and not (
            known.all() and len(set(row) - {""}) == len(banks.labels)
        )
        # So is one with an amount beside banks that have names, as in a list.
        is_amount = np.array([is_number(text) for text in row[1:] if text], dtype=bool)
        is_data = is_data or bool(is_amount.any() and not is_amount[known].any())
        return known.size > 0 and known.mean() >= 0.5 and (not is_data or bool(side(row)))

    def heads_a_list(row: list[str]) -> bool:
        return sum(map(bool, row)) > 2 and (
            having("debtor", "creditor")(row) or having("amount")(row)
        )

    first, listed = find_header(sheet, any), find_header(sheet, heads_a_list)
    if first is not None and listed is None:
        header = find_header(sheet, lambda row: side(row) and lists_banks(row))
        if header is not None:
            return (table := Table(sheet, header, context)), side(table.header)
        bare = Table(sheet, -1, context)
        if len(bare.rows) <= len(banks.labels) and is_bare(texts_of(sheet.cells[first])):
            return bare, None
        if (header := find_header(sheet, lists_banks)) is not None:
            return Table(sheet, header, context), None
        if (unnamed := without_placeholders(sheet)) is not None:
            return Table(unnamed, -1, context), None
    error = missing_header(sheet, _NEEDS, ("debtor", "creditor", "amount"), context)
    raise InputError(f"{error} Check who owes whom: the debtor owes the creditor.")


def _from_matrix(table: Table, banks: Known) -> tuple[Array, Array, Array, Array]:
    source, notices, count = table.sheet.source, table.context.findings.notices, len(banks.labels)
    known = np.flatnonzero(banks.positions(table.header, heading=True) >= 0).tolist()
    label = label_column(table, banks, vocabulary.ROW_LABELS)
    if label is None and 0 not in known and table.header and table.header[0]:
        label = 0
    across, columns, left_out = read_grid(table, banks, label, known)
    for column, role in left_out.items():
        notices.append(
            f"{source}: the column {table.header[column]!r} holds {role.value}, and is left out."
        )
    if not table.header:
        if len(columns) > count or table.sheet.cells.shape[1] < count:
            raise InputError(
                f"{source} has no header, so it must be {count} by {count}, in the order of "
                f"{banks.source}. It is {len(table.rows)} by {len(columns)}."
            )
        columns, along = list(range(count)), across
    else:
        columns = without_total_columns(table, columns, banks)
        along = table.header_positions(columns, banks)
        if label is None:
            if len(along) != count:
                raise InputError(
                    f"{source} does not name its rows, so it needs a column for each bank."
                )
            across = along
            if (along != np.arange(count)).any():
                notices.append(f"{source}: its rows are taken in the order of its columns.")
    if (absent := np.setdiff1d(np.arange(count), np.intersect1d(across, along))).size:
        notices.append(
            f"{source} lacks a row or a column for {some(banks.labels[i] for i in absent)}: "
            "taken as zeros."
        )
    table.refuse_ratios(columns, banks)
    amounts = table.numbers(columns, blank_is_zero=True, void=across[:, None] == along)
    lines, places = np.nonzero(amounts)
    return lines, across[lines], along[places], amounts[lines, places]
