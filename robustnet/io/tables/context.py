"""What tables that are read together share: the options, and the names that they may refer to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from robustnet.argument_types import Name
from robustnet.errors import closest
from robustnet.inputs import Array, plainly_spaced
from robustnet.io.tables import words
from robustnet.io.tables.findings import Findings
from robustnet.io.tables.sheet import Sheet

ColumnOf = Callable[[str], str | None]


@dataclass
class Context:
    """`column_of` says which column a header stands for; `unguarded`, which name a cell does."""

    findings: Findings
    column_of: ColumnOf
    decimal: str | None = None
    totals: str = "auto"
    sheets: dict[str, Sheet] = field(default_factory=dict)
    unguarded: Callable[[str], Name] | None = None  # For tables that we wrote.


class Known:
    """The names that other tables may refer to. `written` is how files spell them."""

    def __init__(self, kind: str, texts: list[str], source: str, context: Context) -> None:
        self.kind, self.source, texts = kind, source, words.all_same(texts)
        self.labels: Sequence[Name] = list(map(context.unguarded or str, texts))
        self.written = pd.Index(texts, dtype=object)
        self._asked: dict[int, tuple[list[str], Array]] = {}
        self._folded: dict[Callable[[str], str], pd.Index] = {}

    def positions(self, texts: list[str], heading: bool = False) -> Array:
        """Where each name stands, or -1. In a heading, case and spacing are free."""
        found = _places(self.written, words.all_same(texts))
        if (missing := np.flatnonzero(found < 0)).size:
            fold = words.heading_key if heading else plainly_spaced
            if fold not in self._folded:
                loose = self.written.map(fold)
                self._folded[fold] = loose.where(~loose.duplicated(keep=False))
            found[missing] = _places(self._folded[fold], [fold(texts[each]) for each in missing])
        return found

    def positions_once(self, texts: list[str]) -> Array:
        """The same for a long list that is asked about again."""
        if id(texts) not in self._asked:
            self._asked[id(texts)] = texts, self.positions(texts)
        return self._asked[id(texts)][1]

    def __contains__(self, text: str) -> bool:
        return bool(self.positions([text])[0] >= 0)

    def unknown(self, text: str) -> str:
        if not text:
            return f"the {self.kind} is left blank."
        return f"the {self.kind} {text!r} is not in {self.source}.{closest(text, self.labels)}"


def _places(index: pd.Index, wanted: list[str]) -> Array:
    """Like `get_indexer`, but a name that stands twice is no error here."""
    if index.is_unique:
        return index.get_indexer(pd.Index(wanted, dtype=object))
    first = np.flatnonzero(~index.duplicated())
    return np.append(first, -1)[_places(index[first], wanted)]
