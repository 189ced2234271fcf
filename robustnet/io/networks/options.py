"""The arguments of `read_network`, checked."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from robustnet import inputs
from robustnet.argument_types import Name, NamesLike, PathLike
from robustnet.errors import InputError
from robustnet.io import vocabulary
from robustnet.io.tables.files.frames import InMemory
from robustnet.io.tables.headings import IGNORE, Headings

TableSource: TypeAlias = PathLike | InMemory
"""A file, or the table itself."""

Renaming: TypeAlias = Mapping[str, str | None]
"""From a header to what it means. "ignore" or None leaves its column out."""

RowFilter: TypeAlias = Mapping[str, object]
"""From a header to the value, or the list of values, whose rows are read."""

Headers: TypeAlias = Name | NamesLike
"""One header, or several."""


@dataclass(frozen=True)
class Options:
    encoding: str | None = None
    decimal: str | None = None
    rows: str | None = None
    position: str | None = None
    totals: str = "auto"
    seniority: str = "senior"
    reconstruct: str | None = None
    density: float | None = None
    seed: int | None = 0
    balance: str | None = None
    columns: Renaming | None = None
    where: RowFilter | None = None
    asset_columns: Headers | None = None
    banks: TableSource | None = None
    liabilities: TableSource | None = None
    holdings: TableSource | None = None

    def __post_init__(self) -> None:
        inputs.choice(self.totals, ("auto", "none"), "totals")
        inputs.choice(self.seniority, ("senior", "equal"), "seniority")
        for name, allowed in (
            ("decimal", (".", ",")),
            ("rows", ("debtor", "creditor")),
            ("position", tuple(vocabulary.POSITIONS)),
            ("balance", ("scale", "rest")),
        ):
            if getattr(self, name) is not None:
                inputs.choice(getattr(self, name), allowed, name)
        if self.balance and not self.reconstruct:
            raise InputError("balance is for links that are estimated: pass reconstruct too.")
        for name in ("columns", "where"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise InputError(f"{name} must be a dict by header, not {getattr(self, name)!r}.")

    def headings(self) -> Headings:
        columns = {str(old): str(new or IGNORE) for old, new in (self.columns or {}).items()}
        where = {str(name): _listed(values) for name, values in (self.where or {}).items()}
        return Headings(vocabulary.meaning_of, columns, where)

    def chosen_assets(self) -> list[str] | None:
        if self.asset_columns is None:
            return None
        return inputs.names(_listed(self.asset_columns), "asset").tolist()

    def tables(self) -> dict[str, Path | InMemory]:
        """Those that were given one by one."""
        given = {"banks": self.banks, "liabilities": self.liabilities, "holdings": self.holdings}
        return {
            name: each
            if isinstance(each, InMemory)
            else as_path(each, f"for {name} a DataFrame or ")
            for name, each in given.items()
            if each is not None
        }


def as_path(path: object, besides: str = "") -> Path:
    """`besides` says, for the error, what else would have done."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"Expected {besides}the path of a file or a folder, not {type(path).__name__}."
        )
    return Path(path).expanduser()


def _listed(values: object) -> list[str]:
    """One value or several, as text."""
    if np.iterable(values) and not isinstance(values, str):
        return [str(each) for each in values]
    return [str(values)]
