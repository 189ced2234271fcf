"""When two spellings are the same word, and which words mean a total."""

import re
import unicodedata

from robustnet.argument_types import Name

# Frozen with the format: a name that begins so is guarded when written, and no other is.
TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|totale|totaal|sum|summe|gesamt|somme|all banks)\b", re.I
)


_SUM = (
    "(grand |sub ?|sous )?(totals?|totale|totali|totaux|totales|totaal|totalt|tot|sum|sums|summe"
    "|summa|suma|somme|soma|gesamt|insgesamt|gesamtsumme|gesamtergebnis|zwischensumme|razem|ogółem"
    "|celkem|összesen|yhteensä|toplam|i alt|aggregate|overall"
    "|итого|всего|σύνολο|合计|总计|合計|総計)"
)
_OF_ALL = (
    "(of|all|no breakdown|general|général|assets?|holdings?|exposures?|amounts?|banks|countries"
    "|sectors|classes|maturities|counterparties|currencies|portfolios?|positions)"
)
_SURELY_TOTAL = re.compile(rf"({_OF_ALL} )*({_SUM}|all|no breakdown)( {_OF_ALL})*")
_PERHAPS_TOTAL = re.compile(rf"\b{_SUM}\b(?! (return|energies|s ?[ae])\b)|^all ")
# Each label in ASCII that is perhaps a total holds one of these.
_FRAGMENTS = "tot|sum|som|samt|all|razem|celkem|toplam|alt|aggregate|breakdown|_t"
ERROR_CELL = re.compile(r"#(N/A|NV|NULL!|DIV/0!|VALUE!|REF!|NAME\?|NUM!|SPILL!|CALC!|WERT!|BEZUG!)")


def spaced(text: str) -> str:
    """In lower case, with one space between words: "TotalAssets_2" becomes "total assets 2"."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()))


def is_surely_total(label: str) -> bool:
    return label == "_T" or bool(_SURELY_TOTAL.fullmatch(spaced(label)))  # _T is SDMX's code.


def is_perhaps_total(label: str) -> bool:
    """Such as "Total bonds", which might also be a name."""
    return bool(_PERHAPS_TOTAL.search(spaced(label))) or is_surely_total(label)


def may_hold_a_total(labels: list[str]) -> bool:
    """A quick look at many labels at once. If it says no, none of them is perhaps a total."""
    joined = "\n".join(labels).lower()
    return not joined.isascii() or any(each in joined for each in _FRAGMENTS.split("|"))


def key(word: object) -> str:
    """A header or a file name without its case and spacing. A guarding apostrophe stays."""
    return re.sub(r"[\s_\-.]+", "", unicodedata.normalize("NFKC", str(word)).casefold())


def heading_key(word: str) -> str:
    """The same for a name. R turns any other sign into a point, and puts an X before a digit."""
    return re.sub(r"^x(?=\d)|[^\w'+]", "", key(word))


def composed(name: Name) -> str:
    """What names are matched by: accents compare equal however they are stored."""
    return unicodedata.normalize("NFC", str(name))


def all_composed(texts: list[str]) -> list[str]:
    return texts if "".join(texts).isascii() else list(map(composed, texts))
