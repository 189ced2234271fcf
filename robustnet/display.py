"""How networks and results print in a terminal and in a notebook."""

import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from html import escape
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from robustnet.errors import SPELLED_OUT, some
from robustnet.tolerances import TIE

Fact: TypeAlias = tuple[str, object]

_ROWS_SHOWN = 12
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


class Summary(NamedTuple):
    title: str
    facts: list[Fact]


class _Excerpt(NamedTuple):
    """The first rows of a table, as text, and a note on the rest."""

    table: pd.DataFrame
    note: str


class Displayed(ABC):
    """Prints as a title, a few facts and perhaps a short table."""

    @abstractmethod
    def _summary(self) -> Summary: ...

    def _table(self) -> pd.DataFrame | None:
        return None

    def _shown(self) -> _Excerpt | None:
        table = self._table()
        if table is None or table.empty:
            return None
        hidden = len(table) - _ROWS_SHOWN
        note = f"{hidden:,} more rows in to_frame()" if hidden > 0 else ""
        return _Excerpt(table.head(_ROWS_SHOWN).map(text), note)

    def __repr__(self) -> str:
        title, facts = self._summary()
        width = max((len(label) for label, _ in facts), default=0)
        lines = [title, *(f"  {label:<{width}}  {text(value)}" for label, value in facts)]
        excerpt = self._shown()
        if excerpt is not None:
            lines += [f"  {line}" for line in [*table_lines(excerpt.table), excerpt.note] if line]
        return for_console("\n".join(lines))

    def _repr_html_(self) -> str:
        title, facts = self._summary()
        cell = 'style="text-align:left;padding:1px 12px 1px 0"'
        rows = "".join(
            f"<tr><th {cell}>{escape(label)}</th><td {cell}>{escape(text(value))}</td></tr>"
            for label, value in facts
        )
        excerpt = self._shown()
        more = ""
        if excerpt is not None:
            more = excerpt.table.reset_index().to_html(index=False, border=0)
            more += f"<small>{excerpt.note}</small>"
        body = f"<strong>{escape(title)}</strong><table>{rows}</table>{more}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def text(value: object) -> str:
    """A value as people read it: six digits, thousands marked, long lists cut short."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        number = float(value) + 0.0
        if not np.isfinite(number):
            return "-" if np.isnan(number) else "infinite"
        return f"{number:,.0f}" if 1e5 <= abs(number) < 1e15 else f"{number:,.6g}"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, tuple):
        return printable(some(value, most=4))
    return "-" if value is None else printable(str(value))


def printable(words: str) -> str:
    """Users' text with control characters spelled out, so that it cannot steer a terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], words)


def for_console(words: str) -> str:
    """The text with what standard output cannot show, such as ε on Windows, spelled out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return words.encode(encoding, SPELLED_OUT).decode(encoding)


def table_lines(table: pd.DataFrame) -> list[str]:
    """A table of text, index first, with words to the left and numbers to the right."""
    labels = (text(each if isinstance(each, float) else str(each)) for each in table.index)
    columns = [[str(table.index.name or ""), *labels]]
    columns += [[str(name).replace("_", " "), *table[name]] for name in table.columns]
    for column in columns:
        numeric = all(not set(cell) - set("0123456789+-.,e%") for cell in column[1:])
        width = max(map(len, column))
        column[:] = [cell.rjust(width) if numeric else cell.ljust(width) for cell in column]
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def moves(shock: pd.Series, spell: Callable[[float], str] = "{:+.6g}".format) -> str:
    """A shock in a few words, the largest moves first."""
    size = shock.abs().to_numpy()
    negligible = TIE * size.max(initial=0)
    largest_first = np.argsort(-size, kind="stable")
    moved = shock.iloc[largest_first[: np.count_nonzero(size > negligible)]]
    if len(moved) == len(shock) > 1 and np.ptp(moved.to_numpy()) <= negligible:
        return f"every asset {spell(moved.iloc[0])}"
    return some((f"{name} {spell(move)}" for name, move in moved.items()), most=3)
