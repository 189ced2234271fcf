"""Keep a problem with many rows short: copies of a row are shown once, and the rest is cut."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.wraps import Wrap

from robustnet.solvers.expressions.trees import nodes
from robustnet.typesetting.constants import fingerprint
from robustnet.typesetting.leaves import Name, is_leaf, name_of
from robustnet.typesetting.sheet import Row

_MOST_ROWS = 40
_MOST_OF_A_KIND = 3  # Among more rows than that.


@dataclass(eq=False)
class Shown:
    """A row that is shown.

    Attributes:
        copies: If it stands for a row in each of several blocks, their numbers. It is the first.
        varying: For each constant that differs between those, the constants by block.
        similar: How many more rows of its form are left out after it.
    """

    row: Row
    copies: tuple[str, ...] = ()
    varying: list[dict[str, cp.Constant]] = field(default_factory=list)
    similar: int = 0


def shortened(rows: list[Row]) -> tuple[list[Shown], int]:
    """The rows to show, and how many more are left out at the end."""
    trees = {row: _tree(row) for row in rows}
    shown = _with_copies_joined(trees)
    if len(shown) > _MOST_ROWS:
        shown = _with_few_of_a_kind(shown, trees)
    left_out = sum(max(len(each.copies), 1) + each.similar for each in shown[_MOST_ROWS:])
    return shown[:_MOST_ROWS], left_out


def _tree(row: Row) -> list[Any]:
    return nodes([row.constraint, *row.partners])


def _with_copies_joined(trees: dict[Row, list[Any]]) -> list[Shown]:
    """Rows are copies if they differ only in data and in one number, as in `payments[3]`."""
    families: dict[Hashable, dict[str, Row]] = defaultdict(dict)
    for row, tree in trees.items():
        copy = _copy_number(row, tree)
        form = row if copy is None else _exact_form(row, tree)
        families[row if copy in families.get(form, ()) else form][copy or ""] = row
    shown = []
    for family in families.values():
        first = next(iter(family.values()))
        if len(family) == 1:
            shown.append(Shown(first))
        else:
            varying = _varying({copy: trees[row] for copy, row in family.items()})
            shown.append(Shown(first, tuple(family), varying))
    return shown


def _copy_number(row: Row, tree: list[Any]) -> str | None:
    numbers = {name_of(node).copy for node in tree if is_leaf(node)}
    numbers = {each for each in numbers if each is not None and each.isdecimal()}
    return numbers.pop() if len(numbers) == 1 else None


def _exact_form(row: Row, tree: list[Any]) -> Hashable:
    """Equal for rows that are the same but for their constants and the number of their copy."""
    places = {id(node): place for place, node in enumerate(tree)}

    def form(node: Any) -> Hashable:
        if isinstance(node, cp.Constant) and is_leaf(node):
            return name_of(node).stem, node.shape
        if is_leaf(node):
            name = name_of(node)
            return (name.stem, node.shape) if (name.copy or "").isdecimal() else id(node)
        if not node.args:
            return id(node)
        settings = [] if isinstance(node, Wrap) else node.get_data()
        if isinstance(node, cp.Constraint):
            settings = settings[:-1]  # The last is its id.
        arguments = tuple(places[id(each)] for each in node.args)
        return type(node).__name__, _frozen(settings), arguments

    return Name.parsed(row.constraint.label).stem, *map(form, tree)


def _frozen(setting: Any) -> Hashable:
    if isinstance(setting, list | tuple):
        return tuple(map(_frozen, setting))
    if isinstance(setting, np.ndarray):
        return setting.shape, setting.tobytes()
    return None if isinstance(setting, cp.Expression) else repr(setting)


def _varying(trees: dict[str, list[Any]]) -> list[dict[str, cp.Constant]]:
    varying = []
    for in_one_place in zip(*trees.values(), strict=True):
        first = in_one_place[0]
        if not (isinstance(first, cp.Constant) and is_leaf(first)):
            continue
        distinct = {id(each): each for each in in_one_place}.values()
        has_number = (name_of(first).copy or "").isdecimal()
        if not has_number and len(set(map(fingerprint, distinct))) > 1:
            varying.append(dict(zip(trees, in_one_place, strict=True)))
    return varying


def _with_few_of_a_kind(shown: list[Shown], trees: dict[Row, list[Any]]) -> list[Shown]:
    counts: Counter[Hashable] = Counter()
    last_of_kind: dict[Hashable, Shown] = {}
    kept = []
    for each in shown:
        kind = tuple(map(type, trees[each.row]))
        counts[kind] += 1
        if counts[kind] <= _MOST_OF_A_KIND:
            kept.append(each)
            last_of_kind[kind] = each
        else:
            last_of_kind[kind].similar += max(len(each.copies), 1)
    return kept
