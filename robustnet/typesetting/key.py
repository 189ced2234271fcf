"""The key beneath a problem: what its symbols stand for, where they do not say so themselves."""

from collections.abc import Hashable

from robustnet.typesetting.formula import Formula, joined
from robustnet.typesetting.names import words


class Key:
    """An entry is made once for its owner, in the order in which the page needs them."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, Formula] = {}
        self._multipliers: dict[Hashable, Formula] = {}

    def note(self, owner: Hashable, entry: Formula) -> None:
        self._entries.setdefault(owner, entry)

    def explain(self, owner: Hashable, symbol: Formula, meaning: Formula) -> None:
        self.note(owner, joined([symbol, words(": "), meaning]))

    def name_row(self, owner: Hashable, multiplier: Formula, row: Formula) -> None:
        self._multipliers.setdefault(owner, joined([multiplier, words(" for "), row]))

    def paragraphs(self) -> list[list[Formula]]:
        multipliers = list(self._multipliers.values())
        if multipliers:
            multipliers[0] = joined([words("multipliers: "), multipliers[0]])
        return [each for each in (list(self._entries.values()), multipliers) if each]
