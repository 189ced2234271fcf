"""Leave out the rows, the columns and the listed names that are totals of others.

A label alone seldom settles it, since a bank or an asset may be called "Total". So a label is
surely a total's, perhaps one, or none (see `words`), and the numbers decide the doubtful cases.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from robustnet.array_types import Floats, Mask
from robustnet.errors import some
from robustnet.io.tables import words
from robustnet.io.tables.context import Known
from robustnet.io.tables.findings import option
from robustnet.io.tables.sheet import texts_of
from robustnet.io.tables.table import Table
from robustnet.matrices import Matrix

# How far a total may miss its entries, as a part of their sizes: tables are published rounded.
_PUBLISHED_ROUNDING = 2e-3
_FEW_ENTRIES = 3  # So many whole numbers are taken as exact. More may each have been rounded.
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

    Args:
        labels: The columns with names.
        columns: Those with amounts.
        known: The names, if another table gave them. If not, a doubtful label must add up.
        beside: A column with names of another kind.
    """
    if len(table.rows) < 2 or table.context.totals == "none":
        return
    name_columns = [*labels] if beside is None else [*labels, beside]

    def names_in(row: int) -> list[str]:
        return list(filter(None, texts_of(table.sheet.cells[table.rows[row], name_columns])))

    is_suspect = np.any([_labelled_as_totals(table, column, known) for column in labels], axis=0)
    if not names_in(-1):
        is_suspect[-1] = True
    if not is_suspect.any():
        return
    values = table.parse(columns).values
    entries = values[~is_suspect]
    suspects = np.flatnonzero(is_suspect).tolist()
    fences = [-1, *suspects, len(values)]
    dropped = []
    for previous, row, following in zip(fences, suspects, fences[2:], strict=False):
        names = names_in(row)
        is_grand_total = len(suspects) == 1 and len(names) == 1 and row in (0, len(values) - 1)
        # It is none of the known names, so only a grand total is worth checking.
        is_subtotal = known is not None and bool(names) and not is_grand_total
        runs = [values[previous + 1 : row], values[row + 1 : following]]
        if is_subtotal or _is_total(table, row, " ".join(names), values[row], entries, runs):
            dropped.append(row)
        elif names and known is None:
            table.findings.notices.append(
                f"{table.place(row)}: {' '.join(names)!r} is read as a name, since other rows do "
                "not add up to it."
            )
    if dropped:
        more = f", as are {len(dropped) - 1:,} more rows" if len(dropped) > 1 else ""
        table.findings.notices.append(f"{table.place(dropped[0])}: left out as a total{more}.")
        table.rows = np.delete(table.rows, dropped)


def _labelled_as_totals(table: Table, column: int, known: Known | None) -> Mask:
    """The rows whose label is none of the known names, and may be that of a total."""
    labels = table.coded(column)
    if known is None:
        unknown = list(range(len(labels.texts)))
    else:
        unknown = np.flatnonzero(known.positions(labels.texts) < 0).tolist()
    is_total = np.zeros(len(labels.texts), dtype=bool)
    if words.may_hold_a_total([labels.texts[code] for code in unknown]):
        is_total[unknown] = [may_be_total(table, labels.texts[code]) for code in unknown]
    return is_total[labels.codes]


def _is_total(
    table: Table, row: int, label: str, stated: Floats, entries: Floats, runs: list[Floats]
) -> bool:
    """Whether a row sums all `entries`, or one of the `runs` of rows just above and below it.

    One that is surely labelled as a total is one in any case, and a problem if it does not add up.
    """
    adds_up = any(_adds_up(stated, parts) for parts in (entries, *runs))
    if not words.is_surely_total(label):
        return adds_up and bool(np.nan_to_num(stated).any())  # Zeros add up by chance.
    if not adds_up:
        _complain(table, label, table.place(row), stated, entries)
    return True


def without_total_columns(table: Table, columns: list[int], known: Known) -> list[int]:
    """For columns of known names: less those that add up the others."""
    totals = [each for each in columns if may_be_total(table, table.header[each], known)]
    rest = [each for each in columns if each not in totals]
    for column in totals:
        label = table.header[column]
        place = f"{table.source}, column {label!r}"
        values = table.parse([column, *rest]).values.T
        if len(totals) == 1 and not _adds_up(values[0], values[1:]):
            _complain(table, label, place, values[0], values[1:])
        table.findings.notices.append(f"{place}: left out as a total.")
    return rest


def total_names(table: Table, names: list[str], amounts: Matrix, advice: str) -> Mask:
    """Which of these names, each with a column of `amounts`, stand for sums of the others.

    A published total often exceeds the parts that are listed, so it need not add up.
    """
    is_suspect = np.array([may_be_total(table, name) for name in names], dtype=bool)
    if is_suspect.all():  # Then nothing is counted twice, unless one of them is the total of all.
        is_suspect = np.array(list(map(words.is_surely_total, names)), dtype=bool)
        if is_suspect.all():
            is_suspect[:] = False
    amounts = sparse.csc_array(amounts)
    amounts.data = np.nan_to_num(amounts.data)
    others = amounts[:, np.flatnonzero(~is_suspect)]
    is_total = np.zeros(len(names), dtype=bool)
    for place in np.flatnonzero(is_suspect):
        stated = amounts[:, [place]].toarray()[:, 0]
        is_total[place] = (
            words.is_surely_total(names[place])
            or _covers_a_column(stated, others)
            or _adds_up(stated, others.T)
        )

    notices = table.findings.notices
    verdicts = {"left out as a total": is_total, "read as a name": is_suspect & ~is_total}
    for verdict, applies in verdicts.items():
        if applies.any():
            listed = some(repr(names[place]) for place in np.flatnonzero(applies))
            notices.append(f"{table.source}, {listed}: {verdict}. {advice}")
    has_a_total = abs(amounts) @ is_total.astype(float) > 0
    has_a_part = abs(amounts) @ (~is_total).astype(float) > 0
    count = np.count_nonzero(has_a_total & ~has_a_part)
    if count:
        notices.append(
            f"{table.source}: {count:,} of the banks have only a total, and so hold nothing."
        )
    return is_total


def _covers_a_column(stated: Floats, columns: sparse.csc_array) -> bool:
    """Whether some column, not of zeros alone, is in no row larger than `stated`."""
    sizes = abs(columns)
    sizes = sizes[:, np.flatnonzero(sizes.sum(axis=0) > 0)].tocoo()
    is_larger = np.abs(stated)[sizes.row] < sizes.data * (1 - _PUBLISHED_ROUNDING)
    return len(np.unique(sizes.col[is_larger])) < sizes.shape[1]


def _adds_up(stated: Floats, parts: Matrix) -> bool:
    """Whether the rows of `parts` add up to the row `stated`."""
    return parts.shape[0] > 0 and not _is_off(stated, parts).any()


def _is_off(stated: Floats, parts: Matrix) -> Mask:
    """For each column, whether its sum misses the stated one by more than rounding explains."""
    if not sparse.issparse(parts):
        parts = np.nan_to_num(parts)
    allowed = _PUBLISHED_ROUNDING * abs(parts).sum(axis=0)
    numbers = parts.data if sparse.issparse(parts) else parts
    count = parts.shape[0]
    if count > _FEW_ENTRIES and np.array_equal(numbers, np.round(numbers)):
        allowed = allowed + np.sqrt(count) / 2  # Errors of up to 1/2 each, which partly cancel.
    return np.abs(stated - parts.sum(axis=0)) > allowed


def _complain(table: Table, label: str, place: str, stated: Floats, parts: Floats) -> None:
    first = _is_off(stated, parts).argmax()
    table.findings.problems.append(
        f"{place}: {label!r} gives {stated[first]:g}, but the entries add up to "
        f"{np.nansum(parts[:, first]):g}. Correct or remove it. {_OVERRULE}"
    )
