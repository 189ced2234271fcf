"""Per cent and basis points, as a header or a title states them."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import NamedTuple

from robustnet.argument_types import Name


class Unit(NamedTuple):
    """`whole` is the number that stands for all of something."""

    name: str
    whole: float


class SplitLabel(NamedTuple):
    """A label without its unit, and that unit. If it states none, the label itself and None."""

    name: str
    unit: Unit | None


class BareLabels(NamedTuple):
    """Labels without their units, and for each the number that stands for all: 1 without a unit."""

    names: list[Name]
    wholes: list[float]


PERCENT = Unit("per cent", 100.0)
# In capitals, BP is a company. _PCH is FRED's per cent change.
_SPELLINGS = {
    PERCENT: r"%|per[ -]?cent(?:ages?|o)?(?: points?)?|pct|(?<=_)pch"
    r"|(?<=\()p\.?p\.?(?=\))|prozent|pour ?cent(?:age)?|por ciento|p[eo]rcentual[ei]?",
    Unit("per mille", 1000.0): r"‰|per mille",
    Unit("basis points", 10_000.0): r"‱|basis[ _]?points?|basispunkten?|points? de base|bps"
    r"|(?-i:[bB]p|b\.p\.)",
}
UNITS = tuple(_SPELLINGS)
_LETTER = r"[^\W\d_]"
# A unit's word touches no other letter. A sign such as % may.
PATTERNS = {
    unit: re.compile(rf"(?:(?<!{_LETTER})|(?=[%‰‱]))(?:{words})(?:(?!{_LETTER})|(?<=[%‰‱]))", re.I)
    for unit, words in _SPELLINGS.items()
}
# "99%" and "200 bp" are numbers, and state no unit. The 1 of "Tier 1 %" or of
# "Table 1 Percentage changes" is no such number, nor is the year of "2031 %".
_ENDS_IN_NUMBER = re.compile(r"\d\s*$")
_ENDS_IN_NAME = re.compile(
    r"\b((cet|tier|at|t)[ _]?[12]\s*|(table|chart|figure|annex) [\w.]+\s+)$", re.I
)
_ENDS_IN_YEAR = re.compile(r"\b(19|20)\d\d\s+$")
# Words that name a unit only to say that it is not used. "To two decimals" does not.
_DENIAL = re.compile(
    r"\b(fractions?|multiply)\b|(^|\b(as|in|are) |[(:] ?)decimal|\bnot (in )?(per|%|basis|bp)", re.I
)
# Idle words may stand beside a unit without changing what the column holds. After the unit, so may
# words that say what the change is measured from.
_IDLE = r"in|en|changes?|chg|returns?|moves?|shocks?|price|daily|weekly|monthly|yearly|annual"
_REFERENCE = (
    r"deviation|growth|total|from|of|on|the|baseline|start(?:ing)?|point|level|today|previous"
    r"|period|day|week|month|quarter(?:ly)?|year|pts|[dwmqy][/o-][dwmqy]"
)
_AFTER_UNIT = re.compile(rf"(?:[\W_2]|{_IDLE}|{_REFERENCE})*", re.I)
_LAST_IDLE_WORD = re.compile(rf"(?<!{_LETTER})(?:{_IDLE})$", re.I)
_SEPARATORS = " _,:;([/-"


def units_in(text: str) -> set[Unit]:
    """Those that a title or a header states anywhere, as in "Returns in % of the price"."""
    text = unicodedata.normalize("NFKC", text)
    if _DENIAL.search(text):
        return set()
    return {
        unit
        for unit, pattern in PATTERNS.items()
        for found in pattern.finditer(text)
        if not _ends_in_number(text[: found.start()], unit)
    }


def is_ratio(header: str) -> bool:
    """Whether a column is in per cent or the like. Bare letters, as in "Banca BPS", are a name."""
    return bool(units_in(re.sub(r"(^|[ _])bps?\b|^pct$", "", header, flags=re.I)))


def split_unit(text: str, is_name: Callable[[str], bool] | None = None) -> SplitLabel:
    """The name and the unit in a label such as "bonds (% change)".

    With `is_name`, what is left must pass that test.
    """
    plain = unicodedata.normalize("NFKC", text)
    for unit, pattern in PATTERNS.items():
        for found in pattern.finditer(plain):
            before = plain[: found.start()]
            after = plain[found.end() :]
            # A known name may end in a number, so then only "2%" is a quantity, and "2 %" is not.
            is_quantity = before[-1:].isdigit() if is_name else _ends_in_number(before, unit)
            if is_quantity or not _AFTER_UNIT.fullmatch(after):
                continue
            names = _without_idle_words(before)
            name = next(filter(is_name, names), None) if is_name else names[-1]
            if name is not None:
                return SplitLabel(name, unit)
    return SplitLabel(text, None)


def without_units(labels: Iterable[Name], known: Iterable[Name] | None) -> BareLabels:
    """Take the unit off each label of a user's table.

    Only a label that leaves a `known` name is split. If none are known, any is.
    """
    known_names = set(() if known is None else known)

    def is_name(text: str) -> bool:
        return bool(text) if known is None else text in known_names

    bare = BareLabels(names=[], wholes=[])
    for label in labels:
        if isinstance(label, str) and label not in known_names:
            split = split_unit(label, is_name)
            bare.names.append(split.name)
            bare.wholes.append(split.unit.whole if split.unit else 1.0)
        else:
            bare.names.append(label)
            bare.wholes.append(1.0)
    return bare


def _ends_in_number(text: str, unit: Unit) -> bool:
    if unit == PERCENT and _ENDS_IN_YEAR.search(text):
        return False
    return bool(_ENDS_IN_NUMBER.search(text)) and not _ENDS_IN_NAME.search(text)


def _without_idle_words(text: str) -> list[str]:
    """The text, and what is left as each idle word is taken off its end."""
    names = [text.rstrip(_SEPARATORS)]
    while True:
        found = _LAST_IDLE_WORD.search(names[-1])
        if found is None:
            return names
        names.append(names[-1][: found.start()].rstrip(_SEPARATORS))
