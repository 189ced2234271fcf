"""Any valuation of debts that the user writes, as in Barucca and others (2020)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from robustnet.arrays import NetworkArrays
from robustnet.clearing.ledger import ROUNDING
from robustnet.clearing.monotone.rules import Position, Rule
from robustnet.errors import InputError, RobustnetError
from robustnet.inputs import Array
from robustnet.models import parameters
from robustnet.models.monotone import MonotoneModel

_DIFFERENCE = 1e-7  # Of a balance sheet: the step over which slopes are estimated.
_NOISE = 1e-9  # Of a balance sheet: a fall in a shortfall that does not count as one.


@dataclass(frozen=True, eq=False)
class Valuation(MonotoneModel):
    """r = function(equity, outside_assets), from 0 to 1. Their last axis is the banks.

    r must not fall as a bank gets richer, whether by its outside assets or by what it receives.
    Every bound rests on that, and on nothing else. It is checked on a grid, and along every
    clearing. Shadow prices are differences, and take each bank's r to depend on its own figures.
    """

    function: Callable[[Any, Any], Any]

    title = "Your own valuation"

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                "Valuation takes a function, such as lambda equity, assets: equity >= 0."
            )

    def rule(self, arrays: NetworkArrays) -> Rule:
        try:
            assets: Any = parameters.outside_assets(arrays, "This Valuation")
        except InputError as error:
            assets = _Unknown(str(error))
        rule = _Given(arrays.ledger, self.function, assets, arrays)
        rule.require_monotone()
        return rule


class _Unknown(NDArrayOperatorsMixin):
    """Stands for outside assets that the network lacks. A function may leave them unused."""

    def __init__(self, why: str) -> None:
        self._why = why

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(self._why)

    __array_ufunc__ = __getitem__ = __array__


@dataclass(frozen=True, eq=False)
class _Given(Rule):
    function: Callable[[Any, Any], Any]
    assets: Any
    arrays: NetworkArrays

    has_proven_slopes = False

    def unpaid(self, at: Position) -> Array:
        equity = -self.deficit(at)
        equity *= np.abs(equity) > self.ledger.tolerance[:, None]
        assets = self.assets if isinstance(self.assets, _Unknown) else (self.assets - at.lost).T
        try:
            paid = np.broadcast_to(
                np.asarray(self.function(equity.T, assets), float), equity.T.shape
            ).T
        except RobustnetError:
            raise
        except Exception as error:
            raise InputError(
                f"The valuation raised {type(error).__name__}: {error} It gets two arrays with a "
                "row for each scenario and a column for each bank, and must return one like them."
            ) from error
        if not (is_share := (paid >= -1e-12) & (paid <= 1 + 1e-12) | (self.owed == 0)).all():
            bank, scenario = np.argwhere(~is_share)[0]
            raise InputError(
                f"The valuation gives {paid[bank, scenario]:g} for {self.arrays.banks[bank]!r} at "
                f"an equity of {equity[bank, scenario]:g}. It must be from 0 to 1."
            )
        return 1 - np.clip(np.nan_to_num(paid, nan=1.0), 0.0, 1.0)

    def slopes_at(self, at: Position) -> tuple[Array, Array]:
        """The lesser of two successive differences, since one may span a jump."""
        step = _DIFFERENCE * self.ledger.size[:, None] + 1e-300
        here = self.unpaid(at)
        slopes = []
        for of_lost, of_missing in ((step, 0.0), (0.0, step)):
            near = self.unpaid(Position(at.lost - of_lost, at.missing - of_missing))
            far = self.unpaid(Position(at.lost - 2 * of_lost, at.missing - 2 * of_missing))
            slopes.append(np.maximum(np.minimum(here - near, near - far), 0.0) / step)
        return slopes[0], slopes[1]

    def require_no_fall(self, steps: Array) -> None:
        falls = steps < -self._noise
        if falls.any():
            bank = self.arrays.banks[falls.any(axis=1).argmax()]
            raise InputError(f"The valuation is not monotone: {bank!r} paid more when it had less.")

    @cached_property
    def _noise(self) -> Array:
        """What rounding in the user's own arithmetic may take off a shortfall."""
        gross = 0.0 if isinstance(self.assets, _Unknown) else np.abs(self.assets)
        return _NOISE * self.ledger.size[:, None] + ROUNDING * gross

    def require_monotone(self) -> None:
        """Try losses from next to nothing to the whole balance sheet, and around zero equity."""
        parts = np.geomspace(1e-6, 1, 25) * self.ledger.size[:, None]
        near = np.linspace(0, 2, 41) * np.abs(self.worth)
        losses = np.sort(np.hstack([parts, near, self.worth + parts, self.worth - parts]), axis=1)
        losses = losses[:, :: 1 + len(losses) // 5000]
        received = np.clip(losses, 0.0, self.ledger.claims[:, None])
        for at in (Position(losses, 0 * losses), Position(0 * losses, received)):
            unpaid, equity = self.unpaid(at), -self.deficit(at)
            if (falls := np.diff(unpaid, axis=1) * self.owed < -self._noise).any():
                bank, step = np.argwhere(falls)[0]
                rich, poor = equity[bank, step : step + 2]
                less, more = 1 - unpaid[bank, step : step + 2]
                raise InputError(
                    f"The valuation is not monotone: {self.arrays.banks[bank]!r} pays {less:.6g} "
                    f"at an equity of {rich:g}, but {more:.6g} at {poor:g}."
                )
