"""From a problem, a statement or a dual to its page."""

from collections.abc import Mapping
from typing import Any, Protocol

import cvxpy as cp

from robustnet.errors import InputError, closest
from robustnet.solvers.expressions.attributes import signed_by
from robustnet.solvers.expressions.labels import align
from robustnet.solvers.expressions.trees import children, nodes
from robustnet.typesetting.column import Selected, lines_of
from robustnet.typesetting.formula import COMMA, Formula, joined
from robustnet.typesetting.leaves import Name, is_leaf, name_of
from robustnet.typesetting.names import chosen_symbol
from robustnet.typesetting.page import Page, laid_out
from robustnet.typesetting.rows import whole_row
from robustnet.typesetting.sheet import Column, Row, Sheet
from robustnet.typesetting.symbols import Symbols
from robustnet.typesetting.writer import Writer, abridged

_FOR_A_TEST = (
    " Typeset a model, such as `model = rn.problems.ClearingProblem(net)`, or its worst case as one"
    ' problem: `model.dual().over("l1")`.'
)


class HasProblem(Protocol):
    """A statement of `rn.problems`, or a dual."""

    @property
    def problem(self) -> cp.Problem: ...


def typeset(
    problem: cp.Problem | HasProblem, symbols: Mapping[str, str] | None = None, *, key: bool = True
) -> Page:
    r"""Set a problem as mathematics. A dual stands beside its primal, each row with its partner.

    A name such as "mu" or "x_1" becomes its letter, and any other stays text. What has no name
    gets a letter. Rows that differ only in a number, as with `payments[3]`, are shown once.

    Args:
        problem: A cvxpy problem, a statement of `rn.problems`, or a dual.
        symbols: Symbols by name, as letters or in LaTeX: `{"aid": "a", "fund": r"\mu"}`. A row's
            label names its multiplier. An expression's label makes an abbreviation.
        key: Whether to say beneath the problem what its symbols stand for.

    Returns:
        A `Page`. A notebook shows it typeset, `str` gives plain text, and `latex` is for a paper.

    Raises:
        InputError: Nothing has one of the names in `symbols`, two things are given one symbol,
            a symbol cannot be read, or it is for a row x ≥ 0, which shows no multiplier.

    Examples:
        >>> x, mu = cp.Variable(3, "x", nonneg=True), cp.Parameter(3, "mu")
        >>> print(rn.problems.typeset(cp.Problem(cp.Maximize(mu @ x), [cp.sum(x) == 1])))
        max  μᵀx
        s.t. 1ᵀx = 1
             x ≥ 0
    """
    sheet = _sheet_of(problem)
    selections = [Selected(column) for column in sheet.columns]
    keyed = _rows_for_the_key(sheet) if key else []
    roots = [root for each in selections for root in each.roots()]
    shown = nodes([*roots, *(row.constraint for row in keyed)], _parts)
    defaults = {name: chosen_symbol(each) for name, each in default_symbols(problem).items()}
    letters = Symbols(shown, _chosen(symbols, sheet), defaults, sheet.multipliers, sheet.helpers)
    for selected in selections:
        for constants in (each for shown in selected.rows for each in shown.varying):
            letters.vary(constants)
    writer = Writer(letters)
    columns = [lines_of(each, writer, has_labels=not sheet.multipliers) for each in selections]
    for row in keyed:
        multiplier = joined(writer.formulas(row.partners), COMMA)
        letters.key.name_row(row, multiplier, whole_row(row.constraint, writer))
    return laid_out(columns, letters.key.paragraphs() if key else [])


def default_symbols(owner: Any) -> Mapping[str, str]:
    """A statement or its problem may have `default_symbols`, by name. Unused ones are ignored."""
    found = getattr(owner, "default_symbols", None)
    return found or getattr(getattr(owner, "problem", None), "default_symbols", None) or {}


def _sheet_of(owner: Any) -> Sheet:
    """What has a `_sheet` method says itself what is to be shown."""
    if hasattr(owner, "_sheet"):
        return owner._sheet()
    problem = owner if isinstance(owner, cp.Problem) else getattr(owner, "problem", None)
    if not isinstance(problem, cp.Problem):
        refusal = (
            f"typeset needs a cvxpy Problem, a statement or a dual, not {type(owner).__name__}."
        )
        raise InputError(refusal + _FOR_A_TEST if hasattr(owner, "worst_case") else refusal)
    align([problem])
    rows = {id(row): Row(row) for row in problem.constraints}
    return Sheet([Column.of(problem.objective, list(rows.values()))])


def _rows_for_the_key(sheet: Sheet) -> list[Row]:
    """Those whose multiplier nothing else would explain: they have no label, and are not shown."""
    in_columns = {row for column in sheet.columns for row in column.rows}
    absent = (row for row in sheet.priced if row.partners and row not in in_columns)
    unlabelled = [row for row in absent if name_of(row.partners[0]).is_automatic]
    return [row for row in abridged(unlabelled) if row is not None]


def _chosen(symbols: Mapping[str, str] | None, sheet: Sheet) -> dict[str, Formula]:
    if symbols is None:
        return {}
    if not isinstance(symbols, Mapping):
        raise InputError(f"symbols must be a dict by name, not {type(symbols).__name__}.")
    roots = [column.objective for column in sheet.columns] + sheet.multipliers
    for row in (row for column in sheet.columns for row in column.rows):
        roots += [row.constraint, *row.partners]
    roots += [row.constraint for row in _rows_for_the_key(sheet)]
    known: set[str | None] = set()
    signs: set[str | None] = set()
    for node in nodes(roots, _parts):
        known.add(name_of(node).stem if is_leaf(node) else None)
        is_sign = isinstance(node, cp.Constraint) and signed_by(node) is not None
        (signs if is_sign else known).add(Name.parsed(getattr(node, "label", None)).stem)
    for name in symbols:
        if name in signs - known:
            raise InputError(
                f"symbols has {name!r}, but a row x ≥ 0 is shown without a multiplier: that is "
                "the slack in the dual's row for x."
            )
        if name is None or name not in known:
            hint = closest(name, known - {None})
            raise InputError(f"symbols has {name!r}, but nothing here has that name.{hint}")
    return {name: chosen_symbol(each) for name, each in symbols.items()}


def _parts(node: Any) -> list[Any]:
    """A leaf that stands for a formula has that as its `source`."""
    source = getattr(node, "source", None)
    return [*children(node), source] if isinstance(source, cp.Expression) else children(node)
