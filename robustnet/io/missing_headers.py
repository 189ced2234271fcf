"""The error for a table whose header was not found, with a hint only where one is plausible."""

import re
from collections.abc import Sequence

from robustnet.errors import InputError, some
from robustnet.io import vocabulary
from robustnet.io.tables.context import Context
from robustnet.io.tables.findings import option
from robustnet.io.tables.numbers import is_number
from robustnet.io.tables.roles import Role, role_of
from robustnet.io.tables.sheet import Sheet, texts_of
from robustnet.io.tables.table import TITLE_ROWS, Table, find_header
from robustnet.io.tables.words import spaced

# Words by which a header of the user's own shows what its column holds.
_CUES = {
    "bank": r"bank|institut|entity|\bname|\blei\b",
    "debtor": r"debtor|borrow|obligor|schuldner",
    "creditor": r"creditor|lend|gläubiger",
    "asset": r"asset|securit|instrument|class|isin",
    "amount": r"amount|value|exposure|weight|volume|betrag",
    "equity": r"equity|[ck]apital|cet ?1|tier|own funds|net worth",
    "net_external": r"\bnet\b",
    "external_assets": r"(external|outside) asset",
    "price": r"price|preis|close|kurs",
    "interbank_assets": r"lent|lending|claims|(ib|bank) assets|(loans|advances) to",
    "interbank_liabilities": r"borrow|(ib|bank) (liab|debt)|deposits (by|from)",
}
_NAMES = ("bank", "debtor", "creditor", "asset")
_RATIO = re.compile(r"\b(ratio|rate|quote|share of|return on)\b")
_NAME_ROLES = (Role.WORDS, Role.CODES, Role.ROW_NUMBERS)


def missing_header(sheet: Sheet, needs: str, wanted: Sequence[str], context: Context) -> InputError:
    """`needs` says in words what the header must have. `wanted` lists its columns' meanings."""
    rows = [texts_of(row) for row in sheet.cells[:TITLE_ROWS]]
    widest = max((sum(map(bool, row)) for row in rows), default=0)
    if not widest:
        return InputError(f"{sheet.source} is empty. It needs {needs}.")
    at = find_header(sheet, lambda row: sum(map(bool, row)) >= max(widest - 1, min(widest, 2))) or 0
    table = Table(sheet, at, context)
    found = some((repr(text[:60]) for text in table.header if text), 30)
    if _is_data(table):
        return InputError(
            f"{sheet.place(at)}: the header is missing, since this line holds data ({found}). "
            f"Add a header above it. It must have {needs}."
        )
    lacking = [word for word in wanted if word not in map(vocabulary.meaning_of, table.header)]
    advice = ""
    if guess := _guess(table, lacking):
        advice = f" Say which is which, as in {option('columns', guess)}."
    if unmatched := [word for word in lacking if word not in guess.values()]:
        advice += (
            f" If a column holds the {unmatched[0]} under another header, name it in `columns` "
            f"(--column HEADER={unmatched[0]})."
        )
    if ratios := [text for place, text in enumerate(table.header) if table.is_in_percent(place)]:
        advice += f" A column in per cent, such as {ratios[0]!r}, is no amount of money."
    return InputError(f"{sheet.place(at)}: the header must have {needs}, but has {found}.{advice}")


def _is_data(table: Table) -> bool:
    """Whether the supposed header has no known word, and numbers just where the next row has."""
    if any(map(vocabulary.meaning_of, table.header)) or not any(map(is_number, table.header)):
        return False
    below = texts_of(table.sheet.cells[table.rows[0]]) if len(table.rows) else table.header
    pairs = zip(table.header, below, strict=True)
    return all(is_number(above) == is_number(text) for above, text in pairs if above and text)


def _guess(table: Table, lacking: list[str]) -> dict[str, str]:
    """For the meanings that lack a column, a header that says so, or else the one that is left.

    A column must hold the right kind of cell, and have no other meaning.
    """
    roles = {
        place: role_of(table, place)
        for place, text in enumerate(table.header)
        if text and not vocabulary.meaning_of(text) and not is_number(text)
    }
    guess: dict[int, str] = {}

    def could_hold(place: int, word: str) -> bool:
        if place in guess:
            return False
        if word in _NAMES:  # Banks may be numbered.
            is_whole = all(map(str.isdecimal, table.texts(place)))
            return roles[place] in _NAME_ROLES or (roles[place] is Role.AMOUNTS and is_whole)
        is_ratio = table.is_in_percent(place) or _RATIO.search(spaced(table.header[place]))
        return roles[place] is Role.AMOUNTS and (word == "price" or not is_ratio)

    def suggests(place: int, word: str) -> bool:
        return bool(re.search(_CUES[word], spaced(table.header[place])))

    for word in lacking:
        cued = [place for place in roles if could_hold(place, word) and suggests(place, word)]
        if word in _NAMES:  # "Bank capital" names no bank.
            cued = [place for place in cued if not _suggests_an_amount(table.header[place])]
        if cued:
            guess[cued[0]] = word
    # Names stand first in a table, and its amounts last. Any column of numbers is not the equity.
    for word in lacking:
        left = [place for place in roles if could_hold(place, word)]
        if word in _NAMES:
            worded = [place for place in left if roles[place] in (Role.WORDS, Role.CODES)]
            leading = [place for place in left if place < len(lacking) - 1]
            left = [at for at in worded or leading if not _suggests_an_amount(table.header[at])][:1]
        if word not in guess.values() and word in (*_NAMES, "amount") and len(left) == 1:
            guess[left[0]] = word
    return {table.header[place]: guess[place] for place in sorted(guess)}


def _suggests_an_amount(header: str) -> bool:
    return bool(
        re.search(f"{_CUES['amount']}|{_CUES['equity']}|assets|liabilities", spaced(header))
    )
