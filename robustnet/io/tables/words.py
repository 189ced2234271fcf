"""When two spellings are the same word, and which words mean a total."""

import re
import unicodedata

from robustnet.inputs import Name

TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|totale|totaal|sum|summe|gesamt|somme|all banks)\b", re.I
)


def key(word: object) -> str:
    """A header or a file name without its case and spacing. A guarding apostrophe stays."""
    return re.sub(r"[\s_\-.]+", "", unicodedata.normalize("NFKC", str(word)).casefold())


def same(name: Name) -> str:
    """What names are matched by: accents compare equal however they are stored."""
    return unicodedata.normalize("NFC", str(name))


def all_same(texts: list[str]) -> list[str]:
    return texts if "".join(texts).isascii() else list(map(same, texts))
