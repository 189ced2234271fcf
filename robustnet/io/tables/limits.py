"""Sizes beyond which a file is refused at once. All are far above real use."""

from robustnet.errors import InputError

FILE_BYTES = 2**30
UNPACKED_BYTES = 2**31
CELLS = 250_000_000
SHEET_ROWS = 1_048_576  # Excel's own limits.
SHEET_COLUMNS = 16_384


def within(count: int, limit: int, subject: str, unit: str) -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise InputError(f"{subject} has {count:,} {unit}, and the limit is {limit:,}.")
