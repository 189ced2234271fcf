"""Sets that grow with ε without scaling, and so are built afresh at each ε."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from robustnet.array_types import Floats
from robustnet.errors import InputError
from robustnet.shocks.from_rows.source import SIZES_REMEMBERED, Source
from robustnet.shocks.geometry import FirstReach, Geometry
from robustnet.shocks.regions.base import Region
from robustnet.shocks.rising import ceiling, last_within, outward
from robustnet.tolerances import TIE

# The sizes that every search for a root tries first. They are few enough to stay remembered.
_MOST_CHEAP_SIZES = SIZES_REMEMBERED // 4
# An end may draw back by this part of the longest, as a solver's error, before a set is refused.
_SHRINKING = 1e-6


class GrowingGeometry(Geometry, ABC):
    """It is assumed that the region at each size holds those at all smaller sizes.

    Then each support is non-decreasing in ε, and a reach is where one passes its level. Only the
    boxes around the regions that are built are checked against that.
    """

    scales = False

    def __init__(self, blends: bool, mapping: Floats | None, source: Source | None) -> None:
        self.blends = blends
        self._regions: dict[float, Region] = {}
        self._cheap_sizes: set[float] = set()
        super().__init__(self.at(1.0), mapping, source)

    @abstractmethod
    def build(self, eps: float) -> Region: ...

    def at(self, eps: float) -> Region:
        if eps not in self._regions:
            region = self.build(float(eps))
            self._require_growth(eps, region)
            if len(self._regions) >= SIZES_REMEMBERED:
                oldest = next(iter(self._regions))
                del self._regions[oldest]
            self._regions[eps] = region
        return self._regions[eps]

    def _require_growth(self, eps: float, region: Region) -> None:
        for other, known in self._regions.items():
            if _sticks_out(region, known) if eps < other else _sticks_out(known, region):
                raise InputError(
                    f"The custom shock set shrinks between eps={min(eps, other):g} and "
                    f"eps={max(eps, other):g}. It must grow with eps."
                )

    def reach(self, gains: Floats, levels: Floats) -> Floats:
        return np.array(list(map(self._reach_of, gains, levels)))

    def _reach_of(self, gain: Floats, level: float) -> float:
        def support(eps: float) -> float:
            if eps and len(self._cheap_sizes) < _MOST_CHEAP_SIZES:
                self._cheap_sizes.add(eps)
            return float(self.support(gain[None], eps)[0])

        return last_within(support, level, cheap=list(self._cheap_sizes)) if gain.any() else np.inf

    def first_reach(self, gains: Floats, levels: Floats) -> FirstReach:
        """Only a row that is past its level at the least reach so far can have a lesser one.

        (docs/proofs.md#the-reach-of-a-growing-set)
        """
        supports = self._supports_once_past(gains, levels)
        least = np.inf
        first = np.empty(0, dtype=int)
        is_measured = np.zeros(len(gains), bool)
        while True:
            past = np.flatnonzero((supports > ceiling(levels)) & ~is_measured)
            if not past.size:
                break
            row = past[np.argmin(levels[past] / supports[past])]  # The likeliest to be first.
            is_measured[row] = True
            reach = self._reach_of(gains[row], levels[row])
            if reach < least:
                least = reach
                first = np.array([row])
                supports = self.support(gains, least)
        if np.isinf(least):
            return FirstReach(least, first)
        tied = np.flatnonzero((supports > 0) & (supports >= levels * (1 - TIE)))
        return FirstReach(least, np.union1d(first, tied))

    def _supports_once_past(self, gains: Floats, levels: Floats) -> Floats:
        """The supports at a size at which some row is past its level, or else at the horizon."""
        if_it_scaled = super().reach(gains, levels)
        guesses = if_it_scaled[np.isfinite(if_it_scaled) & (if_it_scaled > 0)]
        natural = guesses.min() if guesses.size else 1.0
        for measured in outward(partial(self.support, gains), natural):
            if (measured.value > ceiling(levels)).any():
                break
        return measured.value


def _sticks_out(inner: Region, outer: Region) -> bool:
    inner_ends = np.append(-inner.low, inner.high)
    outer_ends = np.append(-outer.low, outer.high)
    return bool((inner_ends > outer_ends + _SHRINKING * inner_ends.max()).any())
