"""What the tables of one network share: the options, and the names that they may refer to."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from robustnet.errors import closest
from robustnet.inputs import Array, Name
from robustnet.io import names
from robustnet.io.findings import Findings
from robustnet.io.sheet import Sheet


@dataclass
class Context:
    """What holds for all tables of one network."""

    findings: Findings
    decimal: str | None = None
    totals: str = "auto"
    sheets: dict[str, Sheet] = field(default_factory=dict)
    written_by_us: bool = False

    def name(self, text: str) -> Name:
        return names.unguarded(text) if self.written_by_us else text


class Known:
    """The banks or the assets that other tables may refer to. `written` is how files spell them."""

    def __init__(self, kind: str, texts: list[str], source: str, context: Context) -> None:
        self.kind, self.source, texts = kind, source, names.all_same(texts)
        self.labels: Sequence[Name] = (
            list(map(context.name, texts)) if context.written_by_us else texts
        )
        self.written = pd.Index(texts, dtype=object)

    def positions(self, texts: list[str], heading: bool = False) -> Array:
        """Where each name stands, or -1. In a heading, case and spacing are free."""
        found = _places(self.written, names.all_same(texts))
        if heading and (found < 0).any():
            loose = self.written.map(names.key)
            found = np.where(
                found < 0,
                _places(loose.where(~loose.duplicated(keep=False)), list(map(names.key, texts))),
                found,
            )
        return found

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
