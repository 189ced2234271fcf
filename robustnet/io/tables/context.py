"""What tables that are read together share: the options, and the names that they may refer to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from robustnet.argument_types import Name
from robustnet.array_types import Indices
from robustnet.errors import closest
from robustnet.inputs import plainly_spaced
from robustnet.io.tables import words
from robustnet.io.tables.findings import Findings
from robustnet.io.tables.sheet import Sheet

# From a header to the column that it stands for, such as from "Lender" to "creditor", or to None.
ColumnOf: TypeAlias = Callable[[str], str | None]


@dataclass
class Context:
    """What is the same for all tables of one reading.

    Attributes:
        decimal: The decimal mark, if the user has said it.
        totals: "none" if no row or column is to be taken for a total.
        sheets: All of them, since one may settle the decimal mark of another.
        unguarded: For tables that we wrote, from a cell to the name that it stands for.
    """

    findings: Findings
    column_of: ColumnOf
    decimal: str | None = None
    totals: str = "auto"
    sheets: dict[str, Sheet] = field(default_factory=dict)
    unguarded: Callable[[str], Name] | None = None

    def name_in(self, cell: str) -> Name:
        return cell if self.unguarded is None else self.unguarded(cell)


class Known:
    """The names that one table introduces, and others may refer to.

    Attributes:
        kind: What they name, such as "bank".
        source: The table that introduces them.
        labels: The names themselves.
        written: How files spell them.
    """

    def __init__(self, kind: str, texts: list[str], source: str, context: Context) -> None:
        self.kind = kind
        self.source = source
        texts = words.all_composed(texts)
        self.labels: Sequence[Name] = list(map(context.name_in, texts))
        self.written = pd.Index(texts, dtype=object)
        self._folded: dict[Callable[[str], str], pd.Index] = {}

    def positions(self, texts: list[str], heading: bool = False) -> Indices:
        """Where each name stands, or -1. In a heading, case and spacing are free."""
        found = _places(self.written, words.all_composed(texts))
        missing = np.flatnonzero(found < 0)
        if missing.size:
            fold = words.heading_key if heading else plainly_spaced
            found[missing] = _places(self._folded_by(fold), [fold(texts[each]) for each in missing])
        return found

    def __contains__(self, text: str) -> bool:
        return bool(self.positions([text])[0] >= 0)

    def unknown(self, text: str) -> str:
        """The fault of a cell that holds none of the names."""
        if not text:
            return f"the {self.kind} is left blank."
        return f"the {self.kind} {text!r} is not in {self.source}.{closest(text, self.labels)}"

    def _folded_by(self, fold: Callable[[str], str]) -> pd.Index:
        """The names in a looser spelling. Those that become equal in it match nothing."""
        if fold not in self._folded:
            loose = self.written.map(fold)
            self._folded[fold] = loose.where(~loose.duplicated(keep=False))
        return self._folded[fold]


def _places(index: pd.Index, wanted: list[str]) -> Indices:
    """Like `get_indexer`, but a name that stands twice is found where it stands first."""
    if index.is_unique:
        return index.get_indexer(pd.Index(wanted, dtype=object))
    first = np.flatnonzero(~index.duplicated())
    among_first = _places(index[first], wanted)
    return np.where(among_first >= 0, first[among_first], -1)
