"""Any valuation of debts that the user writes, as in Barucca and others (2020)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from robustnet.array_types import Floats
from robustnet.arrays import NetworkArrays
from robustnet.clearing.monotone.rules import BankSlopes, Position, Rule
from robustnet.errors import InputError, RobustnetError
from robustnet.models import parameters
from robustnet.models.monotone import MonotoneModel
from robustnet.tolerances import ACCUMULATED_ROUNDING, ROUNDING, TIE, TINY

_DIFFERENCE = 1e-7  # Of a balance sheet: the step over which slopes are estimated.
# The losses at which a valuation is checked, as parts of a balance sheet and of the net worth.
_PARTS_OF_SIZE = np.geomspace(1e-6, 1, 25)
_PARTS_OF_WORTH = np.linspace(0, 2, 41)
_BANKS_PER_THINNING = 5000  # That grid is thinned out once more for each so many banks.

# The second argument is `Any`, since it is no array where the network lacks the outside assets.
Function = Callable[[Floats, Any], ArrayLike]


@dataclass(frozen=True, eq=False)
class Valuation(MonotoneModel):
    """A bank pays the share r = function(equity, outside_assets) of its debts.

    r must not fall as a bank gets richer, whether by its outside assets or by what it receives.
    Every bound rests on that, and on nothing else. It is checked on a grid, and along every
    clearing. Shadow prices are differences, and take each bank's r to depend on its own figures.

    Args:
        function: It gets two arrays with a row for each scenario and a column for each bank, and
            returns one like them, from 0 to 1. It may jump. If it uses the outside assets, the
            network must have each bank's outside debts or total assets.

    Raises:
        InputError: If `function` cannot be called.

    Examples:
        Each unit of deficit costs a quarter of the debts. This bank lacks 1, and owes 10.

        >>> steep = rn.models.Valuation(lambda equity, assets: np.clip(1 + equity / 4, 0, 1))
        >>> net = rn.Network([[0, 10], [0, 0]], [11, 1], [[1], [0]])
        >>> round(net.clear([-2], model=steep).loss, 6)
        2.5
    """

    function: Function

    title = "Your own valuation"

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                "Valuation takes a function, such as lambda equity, assets: equity >= 0."
            )

    def rule(self, arrays: NetworkArrays) -> Rule:
        assets: Floats | _Unknown
        try:
            assets = parameters.outside_assets(arrays, "This Valuation")
        except InputError as error:
            assets = _Unknown(str(error))
        rule = _Given(arrays.ledger, self.function, assets, arrays)
        rule.require_monotone()
        return rule


class _Unknown(NDArrayOperatorsMixin):
    """Stands for outside assets that the network lacks. A function may leave them unused."""

    def __init__(self, why: str) -> None:
        self._why = why

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise InputError(self._why)

    __array_ufunc__ = __array__
    __getitem__ = __array__


@dataclass(frozen=True, eq=False)
class _Given(Rule):
    """U = 1 − r. That it is monotone is the user's word, which can be tested but not proven."""

    function: Function
    assets: Floats | _Unknown
    arrays: NetworkArrays

    has_proven_slopes = False

    def unpaid(self, at: Position) -> Floats:
        equity = -self.deficit(at)
        equity *= np.abs(equity) > self.tolerance
        paid = self._paid(equity, at)
        is_share = (paid >= -ACCUMULATED_ROUNDING) & (paid <= 1 + ACCUMULATED_ROUNDING)
        is_wrong = ~is_share & (self.owed > 0)
        if is_wrong.any():
            bank, scenario = np.argwhere(is_wrong)[0]
            raise InputError(
                f"The valuation gives {paid[bank, scenario]:g} for {self.arrays.banks[bank]!r} at "
                f"an equity of {equity[bank, scenario]:g}. It must be from 0 to 1."
            )
        return 1 - np.clip(np.nan_to_num(paid, nan=1.0), 0.0, 1.0)

    def slopes_at(self, at: Position) -> BankSlopes:
        """The lesser of two successive differences, since one may span a jump."""
        step = _DIFFERENCE * self.ledger.size[:, None] + TINY
        here = self.unpaid(at)

        def slope(of_lost: Floats | float, of_missing: Floats | float) -> Floats:
            near = self.unpaid(Position(at.lost - of_lost, at.missing - of_missing))
            far = self.unpaid(Position(at.lost - 2 * of_lost, at.missing - 2 * of_missing))
            return np.maximum(np.minimum(here - near, near - far), 0.0) / step

        return BankSlopes(by_lost=slope(step, 0.0), by_missing=slope(0.0, step))

    def require_no_fall(self, steps: Floats) -> None:
        falls = steps < -self._noise
        if falls.any():
            bank = self.arrays.banks[falls.any(axis=1).argmax()]
            raise InputError(f"The valuation is not monotone: {bank!r} paid more when it had less.")

    def require_monotone(self) -> None:
        """Try losses from next to nothing to the whole balance sheet, and around zero equity."""
        parts = _PARTS_OF_SIZE * self.ledger.size[:, None]
        near = _PARTS_OF_WORTH * np.abs(self.worth)
        losses = np.sort(np.hstack([parts, near, self.worth + parts, self.worth - parts]), axis=1)
        losses = losses[:, :: 1 + len(losses) // _BANKS_PER_THINNING]
        missing = np.clip(losses, 0.0, self.ledger.claims[:, None])
        nothing = np.zeros(losses.shape)
        for at in (Position(losses, nothing), Position(nothing, missing)):
            unpaid = self.unpaid(at)
            falls = np.diff(unpaid, axis=1) * self.owed < -self._noise
            if falls.any():
                bank, step = np.argwhere(falls)[0]
                rich, poor = -self.deficit(at)[bank, step : step + 2]
                less, more = 1 - unpaid[bank, step : step + 2]
                raise InputError(
                    f"The valuation is not monotone: {self.arrays.banks[bank]!r} pays {less:.6g} "
                    f"at an equity of {rich:g}, but {more:.6g} at {poor:g}."
                )

    def _paid(self, equity: Floats, at: Position) -> Floats:
        """The user's r. Their arrays have a bank in each column, and ours in each row."""
        assets = self.assets if isinstance(self.assets, _Unknown) else (self.assets - at.lost).T
        try:
            paid = np.asarray(self.function(equity.T, assets), float)
            return np.broadcast_to(paid, equity.T.shape).T
        except RobustnetError:
            raise
        except Exception as error:
            raise InputError(
                f"The valuation raised {type(error).__name__}: {error} It gets two arrays with a "
                "row for each scenario and a column for each bank, and must return one like them."
            ) from error

    @cached_property
    def _noise(self) -> Floats:
        """What rounding in the user's own arithmetic may take off a shortfall."""
        gross = 0.0 if isinstance(self.assets, _Unknown) else np.abs(self.assets)
        return TIE * self.ledger.size[:, None] + ROUNDING * gross
