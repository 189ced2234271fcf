"""The arguments of `read_network`, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from robustnet import inputs
from robustnet.errors import InputError
from robustnet.io import vocabulary
from robustnet.io.banks import POSITIONS
from robustnet.io.tables.headings import IGNORE, Headings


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
    columns: Any = None
    where: Any = None
    asset_columns: Any = None
    banks: Any = None
    liabilities: Any = None
    holdings: Any = None

    def __post_init__(self) -> None:
        inputs.choice(self.totals, ("auto", "none"), "totals")
        inputs.choice(self.seniority, ("senior", "equal"), "seniority")
        for name, allowed in (
            ("decimal", (".", ",")),
            ("rows", ("debtor", "creditor")),
            ("position", tuple(POSITIONS)),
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

    def tables(self) -> dict[str, Any]:
        """Those that were given one by one: a Path, or the table itself."""
        given = {name: getattr(self, name) for name in ("banks", "liabilities", "holdings")}
        return {
            name: each if _is_table(each) else as_path(each, f"for {name} a DataFrame or ")
            for name, each in given.items()
            if each is not None
        }


def as_path(path: Any, besides: str = "") -> Path:
    if not isinstance(path, str | PathLike):
        raise InputError(
            f"Expected {besides}the path of a file or a folder, not {type(path).__name__}."
        )
    return Path(path).expanduser()


def _is_table(given: Any) -> bool:
    return isinstance(given, pd.DataFrame | pd.Series | np.ndarray) or sparse.issparse(given)


def _listed(values: Any) -> list[str]:
    return list(
        map(str, values if np.iterable(values) and not isinstance(values, str) else [values])
    )
