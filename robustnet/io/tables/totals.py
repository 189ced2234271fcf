"""Leave out the rows, the columns and the listed names that are totals of others."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from robustnet.errors import some
from robustnet.inputs import Array
from robustnet.io.tables import words
from robustnet.io.tables.context import Known
from robustnet.io.tables.findings import option
from robustnet.io.tables.sheet import text_of
from robustnet.io.tables.table import Table
from robustnet.matrices import Matrix

_OVERRULE = f"If it is a name, pass {option('totals', 'none')}."


def may_be_total(table: Table, label: str, known: Known | None = None) -> bool:
    if table.context.totals == "none":
        return False
    is_like = words.TOTAL.match(label) if table.sheet.is_ours else words.is_perhaps_total(label)
    return bool(is_like) and (known is None or label not in known)


def drop_total_rows(
    table: Table,
    labels: Sequence[int],
    columns: Sequence[int],
    known: Known | None = None,
    beside: int | None = None,
) -> None:
    """Leave out the rows that are labelled as totals, and a last one without a label that is one.

    Where the names are not yet `known`, a doubtful label must add up to be a total. The column
    `beside` the labels has names of another kind.
    """
    if len(table.rows) < 2 or table.context.totals == "none":
        return
    marked = np.zeros(len(table.rows), dtype=bool)
    for column in labels:
        codes, texts = table.distinct(column)
        new = np.arange(len(texts))
        new = new if known is None else new[known.positions_once(texts) < 0]
        if words.may_hold_a_total([texts[code] for code in new.tolist()]):
            marked |= np.isin(codes, [code for code in new if may_be_total(table, texts[code])])

    shown = [*labels] if beside is None else [*labels, beside]

    def names(row: int) -> list[str]:
        return list(filter(None, map(text_of, table.sheet.cells[table.rows[row], shown])))

    marked[-1] |= not names(-1)
    if not marked.any():
        return
    values, rows = table.parse(columns).values, np.flatnonzero(marked)
    edges, dropped = np.r_[-1, rows, len(marked)], []
    for number, row in enumerate(rows.tolist()):
        label, place = " ".join(names(row)), table.sheet.place(table.rows[row])
        is_grand = len(rows) == 1 and len(names(row)) == 1 and row in (0, len(marked) - 1)
        if known is not None and label and not is_grand:  # No bank has that name.
            dropped.append(row)
            continue
        runs = values[edges[number] + 1 : row], values[row + 1 : edges[number + 2]]
        adds_up = any(_adds_up(values[row], parts) for parts in (values[~marked], *runs))
        is_sure = words.is_surely_total(label)
        if adds_up and (is_sure or np.nan_to_num(values[row]).any()):
            dropped.append(row)
        elif is_sure:
            _complain(table, label, place, values[row], values[~marked])
            dropped.append(row)
        elif label and known is None:
            table.context.findings.notices.append(
                f"{place}: {label!r} is read as a name, since other rows do not add up to it."
            )
    if dropped:
        more = f", as are {len(dropped) - 1:,} more rows" * (len(dropped) > 1)
        place = table.sheet.place(table.rows[dropped[0]])
        table.context.findings.notices.append(f"{place}: left out as a total{more}.")
        table.rows = np.delete(table.rows, dropped)


def without_total_columns(table: Table, columns: list[int], known: Known) -> list[int]:
    """For columns of known names: less those that add up the others."""
    totals = [each for each in columns if may_be_total(table, table.header[each], known)]
    rest = [each for each in columns if each not in totals]
    for column in totals:
        label = table.header[column]
        place = f"{table.sheet.source}, column {label!r}"
        values = table.parse([column, *rest]).values.T
        if len(totals) == 1 and not _adds_up(values[0], values[1:]):
            _complain(table, label, place, values[0], values[1:])
        table.context.findings.notices.append(f"{place}: left out as a total.")
    return rest


def total_names(table: Table, names: list[str], amounts: Matrix, advice: str) -> Array:
    """Which of these names, each with a column of `amounts`, stand for sums of the others.

    A published total often exceeds the parts that are listed, so it need not add up.
    """
    doubtful = np.array([may_be_total(table, name) for name in names], dtype=bool)
    if doubtful.all():  # Then nothing is counted twice, unless one of them is the total of all.
        doubtful &= np.array(list(map(words.is_surely_total, names)), dtype=bool)
        doubtful &= not doubtful.all()
    amounts = sparse.csc_array(amounts)
    amounts.data = np.nan_to_num(amounts.data)
    is_total, sizes = doubtful.copy(), abs(amounts)
    parts = sizes[:, np.flatnonzero(~doubtful & (sizes.sum(axis=0) > 0))].tocoo()
    for place in np.flatnonzero(doubtful):
        stated = amounts[:, [place]].toarray()[:, 0]
        exceeded = np.unique(parts.col[np.abs(stated)[parts.row] < parts.data * (1 - 2e-3)])
        is_total[place] = (
            words.is_surely_total(names[place])
            or len(exceeded) < parts.shape[1]  # It covers some other column.
            or _adds_up(stated, amounts[:, np.flatnonzero(~doubtful)].T)
        )
    source, notices = table.sheet.source, table.context.findings.notices
    for mask, verdict in (
        (is_total, "left out as a total"),
        (doubtful & ~is_total, "read as a name"),
    ):
        if mask.any():
            listed = some(repr(names[place]) for place in np.flatnonzero(mask))
            notices.append(f"{source}, {listed}: {verdict}. {advice}")
    if bare := np.count_nonzero((sizes @ (1.0 * is_total) > 0) & (sizes @ (1.0 * ~is_total) == 0)):
        notices.append(f"{source}: {bare:,} of the banks have only a total, and so hold nothing.")
    return is_total


def _excess(stated: Array, parts: Matrix) -> Array:
    parts, count = parts if sparse.issparse(parts) else np.nan_to_num(parts), parts.shape[0]
    numbers = parts.data if sparse.issparse(parts) else parts
    whole = np.array_equal(numbers, np.round(numbers))  # Rounded parts need not add up exactly.
    rounding = whole * (count > 3) * np.sqrt(count) / 2
    return np.abs(stated - parts.sum(axis=0)) > 2e-3 * abs(parts).sum(axis=0) + rounding


def _adds_up(stated: Array, parts: Array) -> bool:
    return parts.shape[0] > 0 and not _excess(stated, parts).any()


def _complain(table: Table, label: str, place: str, stated: Array, parts: Array) -> None:
    first = _excess(stated, parts).argmax()
    table.context.findings.problems.append(
        f"{place}: {label!r} gives {stated[first]:g}, but the entries add up to "
        f"{np.nansum(parts[:, first]):g}. Correct or remove it. {_OVERRULE}"
    )
