"""The error for a table whose header was not found, with a hint only where one is plausible."""

import re
from collections.abc import Sequence

from robustnet.errors import InputError, some
from robustnet.io import vocabulary
from robustnet.io.tables.context import Context
from robustnet.io.tables.findings import option
from robustnet.io.tables.numbers import is_number
from robustnet.io.tables.roles import Role, role_of
from robustnet.io.tables.sheet import Sheet, count_filled, texts_of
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
    widest = max(map(count_filled, rows), default=0)
    if not widest:
        return InputError(f"{sheet.source} is empty. It needs {needs}.")
    fewest = max(widest - 1, min(widest, 2))  # A header may lack its corner. A title has one cell.
    at = find_header(sheet, lambda row: count_filled(row) >= fewest) or 0
    table = Table(sheet, at, context)
    found = some((repr(text[:60]) for text in table.header if text), 30)
    if _is_data(table):
        return InputError(
            f"{sheet.place(at)}: the header is missing, since this line holds data ({found}). "
            f"Add a header above it. It must have {needs}."
        )
    return InputError(
        f"{sheet.place(at)}: the header must have {needs}, but has {found}.{_advice(table, wanted)}"
    )


def _advice(table: Table, wanted: Sequence[str]) -> str:
    lacking = [word for word in wanted if word not in map(vocabulary.meaning_of, table.header)]
    guess = _guess(table, lacking)
    unmatched = [word for word in lacking if word not in guess.values()]
    ratios = [text for place, text in enumerate(table.header) if table.is_in_percent(place)]
    advice = ""
    if guess:
        advice += f" Say which is which, as in {option('columns', guess)}."
    if unmatched:
        advice += (
            f" If a column holds the {unmatched[0]} under another header, name it in `columns` "
            f"(--column HEADER={unmatched[0]})."
        )
    if ratios:
        advice += f" A column in per cent, such as {ratios[0]!r}, is no amount of money."
    return advice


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

    def free_for(word: str) -> list[int]:
        return [at for at in roles if at not in guess and _could_hold(table, at, roles[at], word)]

    for word in lacking:
        cued = [at for at in free_for(word) if re.search(_CUES[word], spaced(table.header[at]))]
        if word in _NAMES:  # "Bank capital" names no bank.
            cued = [at for at in cued if not _suggests_an_amount(table.header[at])]
        if cued:
            guess[cued[0]] = word
    # Names stand first in a table, and its amounts last. Any column of numbers is not the equity.
    for word in lacking:
        left = free_for(word)
        if word in _NAMES:
            worded = [at for at in left if roles[at] in (Role.WORDS, Role.CODES)]
            leading = [at for at in left if at < len(lacking) - 1]
            left = [at for at in worded or leading if not _suggests_an_amount(table.header[at])][:1]
        if word not in guess.values() and word in (*_NAMES, "amount") and len(left) == 1:
            guess[left[0]] = word
    return {table.header[place]: guess[place] for place in sorted(guess)}


def _could_hold(table: Table, place: int, role: Role, word: str) -> bool:
    if word in _NAMES:  # Banks may be numbered.
        is_whole = all(map(str.isdecimal, table.texts(place)))
        return role in _NAME_ROLES or (role is Role.AMOUNTS and is_whole)
    is_ratio = table.is_in_percent(place) or _RATIO.search(spaced(table.header[place]))
    return role is Role.AMOUNTS and (word == "price" or not is_ratio)


def _suggests_an_amount(header: str) -> bool:
    return bool(
        re.search(f"{_CUES['amount']}|{_CUES['equity']}|assets|liabilities", spaced(header))
    )
