"""The lines of one problem: its objective, its rows, and what its variables range over."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext

import cvxpy as cp

from robustnet.solvers.expressions.attributes import bound_in, signed_by
from robustnet.typesetting.algebra import signed_terms
from robustnet.typesetting.constants import space
from robustnet.typesetting.formula import COMMA, DOTS, NOTHING, Formula, enclosed, joined, plain
from robustnet.typesetting.names import words
from robustnet.typesetting.page import Line, broken
from robustnet.typesetting.repeats import Shown, shortened
from robustnet.typesetting.rows import (
    AT_LEAST,
    AT_MOST,
    EQUALS,
    SEMIDEFINITE,
    WITHIN,
    pieces_of,
    unknowns_first,
)
from robustnet.typesetting.sheet import Column, Row
from robustnet.typesetting.writer import Writer, abridged

_MOST_UNKNOWNS_LISTED = 6
_SUBJECT_TO = Formula(r"\text{s.t.}", "s.t.")
_MORE = Formula(r"\vdots\quad ", "⋮  ")
_SETS = {
    "boolean": Formula(r"\{0, 1\}", "{0, 1}"),
    "integer": Formula(r"\mathbb{Z}", "ℤ"),
    "complex": Formula(r"\mathbb{C}", "ℂ"),
    "hermitian": Formula(r"\mathbb{H}", "ℍ"),
    "imag": Formula(r"\mathrm{i}\mathbb{R}", "iℝ"),
}


class Selected:
    """The parts of a problem that are shown."""

    def __init__(self, column: Column) -> None:
        self.column = column
        is_sign = {
            row: not row.partners and signed_by(row.constraint) is not None for row in column.rows
        }
        self.rows, self.left_out = shortened([row for row in column.rows if not is_sign[row]])
        self.signs, self.signs_left_out = shortened([row for row in column.rows if is_sign[row]])

    def roots(self) -> list[object]:
        """All that may need a symbol."""
        rows = [each.row for each in self.rows + self.signs]
        partners = [x for row in rows for x in row.partners]
        constraints = [row.constraint for row in rows]
        return [self.column.objective, *constraints, *partners, *self.column.unknowns]


def lines_of(selected: Selected, writer: Writer, has_labels: bool) -> list[Line]:
    """With `has_labels`, a row that has no partner is marked by its label."""
    objective = selected.column.objective
    goal = signed_terms(writer.terms(objective.expr))
    rows = _rows(selected, writer, has_labels) + _signs(selected, writer) + _sets(selected, writer)
    rows += _ranges(selected, writer)
    if rows:
        rows[0] = rows[0]._replace(head=_SUBJECT_TO)
    return _objective(selected.column, goal, writer) + rows


def _objective(column: Column, goal: list[Formula], writer: Writer) -> list[Line]:
    """In LaTeX a few unknowns stand beneath min or max.

    If a Parameter is among them, nobody could guess that, so they are listed in any case.
    """
    sense = "min" if isinstance(column.objective, cp.Minimize) else "max"
    letters = list(dict.fromkeys(map(writer.symbols.letter_of, column.unknowns)))
    listed = joined(letters, COMMA)
    is_short = len(letters) <= _MOST_UNKNOWNS_LISTED
    beneath = rf"\underset{{{listed.latex}}}{{\{sense}}}"
    head = Formula(beneath if is_short else rf"\{sense}", sense)
    lines = broken(head, goal)
    if not any(isinstance(each, cp.Parameter) for each in column.unknowns):
        return lines
    if is_short:
        return [*lines, Line(Formula("", "over"), Formula("", listed.text))]
    return [*lines, Line(words("over"), listed)]


def _rows(selected: Selected, writer: Writer, has_labels: bool) -> list[Line]:
    lines: list[Line] = []
    lower_bounds = _lower_bounds_to_join(selected)
    for shown in selected.rows:
        row = shown.row
        if any(shown is each for each in lower_bounds.values()):
            continue
        with _as_any_copy(shown, writer):
            pieces = (unknowns_first if row.is_derived else pieces_of)(row.constraint, writer)
            tag = _tag(row, writer, has_labels)
        lower = lower_bounds.get(shown)
        if lower:
            with _as_any_copy(lower, writer):
                pieces = [joined([writer.formula(lower.row.constraint.args[0]), AT_MOST]), *pieces]
        lines += broken(NOTHING, pieces, tag)
        if shown.similar:
            lines.append(_more(shown.similar, " of this form"))
    selected.signs = [each for each in selected.signs if each not in lower_bounds.values()]
    if selected.left_out:
        lines.append(_more(selected.left_out))
    return lines


def _lower_bounds_to_join(selected: Selected) -> dict[Shown, Shown]:
    """For 0 ≤ p ≤ p̄: an upper bound, and the lower one to put before it. Neither has a mark."""
    ends: dict[tuple[int, int], Shown] = {}
    for shown in selected.rows + selected.signs:
        row = shown.row.constraint
        bound = bound_in(row) if len(row.args) == 2 else None
        if bound and not (shown.row.partners or row.label or shown.similar):
            ends.setdefault((bound[0].id, bound[2]), shown)
    pairs = ((upper, ends.get((key, -1))) for (key, side), upper in ends.items() if side > 0)
    return {upper: lower for upper, lower in pairs if lower and lower.copies == upper.copies}


def _tag(row: Row, writer: Writer, has_labels: bool) -> Formula:
    if row.partners:
        return enclosed(joined(writer.formulas(row.partners), COMMA))
    if has_labels and row.constraint.label:
        return enclosed(writer.symbols.of_row(row.constraint.label))
    return NOTHING


def _signs(selected: Selected, writer: Writer) -> list[Line]:
    """λ, μ, β ≥ 0 on one line."""
    by_relation: dict[Formula, list[Formula]] = {AT_LEAST: [], SEMIDEFINITE: []}
    for shown in selected.signs:
        row = shown.row.constraint
        letters = by_relation[SEMIDEFINITE if isinstance(row, cp.PSD) else AT_LEAST]
        with _as_any_copy(shown, writer):
            letters.append(writer.formula(signed_by(row)))
        if shown.similar or (selected.signs_left_out and shown is selected.signs[-1]):
            letters.append(DOTS)
    return [
        Line(body=joined([joined(letters, COMMA), relation, plain("0")]))
        for relation, letters in by_relation.items()
        if letters
    ]


def _sets(selected: Selected, writer: Writer) -> list[Line]:
    """z ∈ {0, 1}³, and the like."""
    by_set: dict[Formula, list[cp.Expression]] = {}
    for x in selected.column.unknowns:
        for kind, field in _SETS.items():
            where = x.attributes[kind]
            if where is not False:
                entries = x if where is True else x[tuple(map(list, where))]
                by_set.setdefault(space(field, entries.shape), []).append(entries)
    return [
        Line(body=joined([joined(writer.formulas(members), COMMA), WITHIN, members_set]))
        for members_set, members in filter(None, abridged(list(by_set.items())))
    ]


def _ranges(selected: Selected, writer: Writer) -> list[Line]:
    """for k = 0, …, 7."""
    lines = []
    for copies in dict.fromkeys(each.copies for each in selected.rows + selected.signs):
        if not copies:
            continue
        numbers = [int(each) for each in copies]
        listed = [DOTS if each is None else plain(each) for each in abridged(copies)]
        if len(copies) > 3 and numbers == list(range(numbers[0], numbers[-1] + 1)):
            listed = [plain(copies[0]), Formula(r"\dots", "…"), plain(copies[-1])]
        parts = [words("for "), _index(copies, writer), EQUALS, joined(listed, COMMA)]
        lines.append(Line(body=joined(parts)))
    return lines


def _as_any_copy(shown: Shown, writer: Writer) -> AbstractContextManager[None]:
    if not shown.copies:
        return nullcontext()
    return writer.symbols.any_copy(shown.copies[0], _index(shown.copies, writer), shown.varying)


def _index(copies: tuple[str, ...], writer: Writer) -> Formula:
    return writer.symbols.spare(("index", copies), "kjilmn")


def _more(count: int, which: str = "") -> Line:
    rows = "row" if count == 1 else "rows"
    return Line(body=joined([_MORE, words(f"{count:,} more {rows}{which}")]))
