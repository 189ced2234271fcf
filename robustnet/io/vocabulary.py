"""The words of a network's files, and how a written name is kept from being taken for one."""

import re
from collections.abc import Callable
from numbers import Integral
from urllib.parse import unquote

from robustnet.argument_types import Name
from robustnet.errors import InputError
from robustnet.io.tables.words import TOTAL, composed, key

FORMAT_VERSION = 2  # It adds external_liabilities. A network without them is written as version 1.
MOST_BANKS = 2_000_000  # Far above real use. A longer table is refused at once.
# While a folder is being overwritten, its earlier tables wait in this folder within it.
SET_ASIDE = ".robustnet-earlier-tables"

# Each table and each column, with the names that files may give it.
TABLES = {
    "banks": ("banks", "balance_sheets"),
    "liabilities": ("liabilities", "exposures", "exposures_list", "exposures_table"),
    "holdings": ("holdings",),
    "assets": ("assets",),
    "format": ("robustnet_format",),
}
COLUMNS = {
    "bank": ("bank", "banks", "bank_name"),
    "net_external": ("net_external",),
    "external_assets": ("external_assets", "external_asset"),
    "external_liabilities": ("external_liabilities",),
    "equity": ("equity",),
    "debtor": ("debtor", "debtors", "borrower", "borrowers"),
    "creditor": ("creditor", "creditors", "lender", "lenders"),
    "amount": ("amount",),
    "asset": ("asset",),
    "price": ("price",),
}
# The ways to give a bank's outside position c̄, each with the columns that it takes.
POSITIONS = {
    "net_external": ("net_external",),
    "external_assets": ("external_assets", "external_liabilities"),
    "equity": ("equity",),
}
# Further columns of the banks table that have a meaning. Their names are not guarded.
STATED = ("total_assets", "interbank_assets", "interbank_liabilities")
OWN_COLUMNS = {
    "banks": ("bank", "net_external", "external_assets", "external_liabilities", "equity", *STATED),
    "liabilities": ("debtor", "creditor", "amount"),
    "holdings": ("bank", "asset", "amount"),
    "assets": ("asset", "price"),
}
ROW_LABELS = ("bank", "debtor", "creditor")  # What may stand above the banks of a matrix.

_COLUMN_OF = {word.replace("_", ""): column for column, words in COLUMNS.items() for word in words}
_STATED = {key(word): word for word in STATED}
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,14}")
# Space at either end is trimmed on reading, and a workbook cannot hold the rest as they are.
_FRAGILE = re.compile(
    r"^\s|\s$|[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)|x(?=005F_)"
)


def column_of(header: object) -> str | None:
    """The column that a header stands for."""
    return _COLUMN_OF.get(key(header))


def meaning_of(header: object) -> str | None:
    """The same, or one of the further columns that have a meaning."""
    return column_of(header) or _STATED.get(key(header))


def having(*columns: str) -> Callable[[list[str]], bool]:
    """A test for a header with all these columns."""
    return lambda row: set(columns) <= set(map(column_of, row))


def table_of(name: str) -> str | None:
    """The table that a file or a sheet stands for."""
    return next((table for table, words in TABLES.items() if key(name) in map(key, words)), None)


def guarded(name: Name, in_csv: bool) -> str | int:
    """A name as it is written: behind an apostrophe if it could be read as anything else."""
    is_whole = isinstance(name, Integral) and not isinstance(name, bool)
    if is_whole and _WHOLE_NUMBER.fullmatch(str(name)):
        return int(str(name))
    if not isinstance(name, str):
        raise InputError(f"The name {name!r} cannot be written: use text or a whole number.")
    is_risky = (
        name.startswith("'")  # It would pass for a guarded name,
        or (in_csv and name.startswith(("=", "+", "-", "@")))  # a formula,
        or column_of(name) is not None  # a header,
        or TOTAL.match(name)  # a total,
        or _WHOLE_NUMBER.fullmatch(name)  # or a number.
        or name != composed(name)  # Or reading would change it.
        or _FRAGILE.search(name)
    )
    return guard(name) if is_risky else name


def guard(text: str) -> str:
    """An apostrophe, and then the text with its fragile characters percent-encoded."""

    def encoded(match: re.Match[str]) -> str:
        return "".join(f"%{byte:02X}" for byte in match[0].encode(errors="surrogatepass"))

    escaped = _FRAGILE.sub(encoded, re.sub("%(?=[0-9A-Fa-f]{2})", "%25", text))
    # Matching folds accents together, so a text that it would change is spelt out in ASCII.
    return "'" + (escaped if composed(text) == text else re.sub(r"[^\0-\x7f]", encoded, escaped))


def unguard(cell: str) -> str:
    return unquote(cell[1:], errors="surrogatepass")


def unguarded(cell: str) -> Name:
    """The name in a cell of a network that robustnet wrote."""
    if _WHOLE_NUMBER.fullmatch(cell):
        return int(cell)
    # An apostrophe that guards nothing was typed later, and belongs to the name.
    is_guarded = cell.startswith("'") and guarded(unguard(cell), in_csv=True) == cell
    return unguard(cell) if is_guarded else cell
