"""One straight piece of a loss curve."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from robustnet.argument_types import Name
from robustnet.array_types import Mask
from robustnet.arrays import NetworkArrays
from robustnet.display import Summary, moves, text
from robustnet.results.base import Deferred, Result


@dataclass(frozen=True, eq=False, repr=False)
class Segment(Result):
    """A straight piece of the curve, for start < ε ≤ end.

    Attributes:
        start: The size at which it begins.
        end: The size at which it ends.
        loss: The loss just after `start`.
        slope: What each further unit of ε adds to that.
        origin: Up to insolvency, in a set that scales, it is 0 or the baseline.
        direction: The shock is origin + ε·direction.
        asset: The one asset that moves, or None if none or several do. A baseline does not count.
        exact: Whether no shock loses more. If not, all of this is only of the worst shock found.

    Examples:
        >>> test = rn.StressTest(rn.examples.four_banks())
        >>> second = test.loss_curve().segments[1]
        >>> round(second.start, 3), round(second.end, 3), round(second.slope, 3), second.entering
        (0.2, 1.057, 1.667, ('Bank 1', 'Bank 4'))
    """

    start: float
    end: float
    loss: float
    slope: float
    origin: pd.Series
    direction: pd.Series
    asset: Name | None
    exact: bool = field(default=False, kw_only=True)
    _arrays: NetworkArrays = field(kw_only=True)
    # A row for each segment, with a bit for each bank in default. Names would take n² memory.
    _bits: Deferred[NDArray[np.uint8]] = field(kw_only=True)
    _number: int = field(kw_only=True)

    @property
    def defaulted(self) -> tuple[Name, ...]:
        """The banks in default on this segment."""
        return self._arrays.banks_at(self._here)

    @property
    def entering(self) -> tuple[Name, ...]:
        """Those in default here, and not on the segment before."""
        return self._arrays.banks_at(self._here & ~self._before)

    @property
    def leaving(self) -> tuple[Name, ...]:
        """Those in default on the segment before, and not here."""
        return self._arrays.banks_at(self._before & ~self._here)

    @property
    def _here(self) -> Mask:
        return self._in_default_on(self._number)

    @property
    def _before(self) -> Mask:
        if self._number == 0:
            return np.zeros(len(self._arrays.banks), dtype=bool)
        return self._in_default_on(self._number - 1)

    def _in_default_on(self, number: int) -> Mask:
        bits = self._bits.value[number]
        return np.unpackbits(bits, count=len(self._arrays.banks)) > 0

    def _summary(self) -> Summary:
        return Summary(
            f"Segment from ε = {text(self.start)} to {text(self.end)}",
            [
                ("accuracy", "exact" if self.exact else "NOT EXACT: the worst found"),
                ("slope", self.slope),
                ("direction", moves(self.direction)),
                ("defaulted", self.defaulted),
            ],
        )
