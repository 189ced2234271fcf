"""Sets that grow with ε without scaling, and so are built afresh at each ε."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.shocks.from_rows.source import Source
from robustnet.shocks.geometry import FirstReach, Geometry, last_within, outward
from robustnet.shocks.regions.base import Region

_SIZES_REMEMBERED = 256  # Memory, against building one region twice.


class GrowingGeometry(Geometry, ABC):
    """Margins come from finding roots."""

    scales = False

    def __init__(self, blends: bool, mapping: Array | None, source: Source | None) -> None:
        self.blends = blends
        self._regions: dict[float, Region] = {}
        self._measured: set[float] = set()
        super().__init__(self.at(1.0), mapping, source)

    @abstractmethod
    def build(self, eps: float) -> Region: ...

    def at(self, eps: float) -> Region:
        if (region := self._regions.get(eps)) is None:
            self._require_growth(eps, region := self.build(float(eps)))
            if len(self._regions) >= _SIZES_REMEMBERED:
                del self._regions[next(iter(self._regions))]
            self._regions[eps] = region
        return region

    def _require_growth(self, eps: float, region: Region) -> None:
        for other, known in self._regions.items():
            extents = (np.append(-each.low, each.high) for each in (region, known))
            smaller, larger = list(extents)[:: 1 if eps < other else -1]
            if (smaller > larger + 1e-6 * smaller.max()).any():
                raise InputError(
                    f"The custom shock set shrinks between eps={min(eps, other):g} and "
                    f"eps={max(eps, other):g}. It must grow with eps."
                )

    def reach(self, gains: Array, levels: Array) -> Array:
        def rising(gain: Array, eps: float) -> float:
            if eps and len(self._measured) < _SIZES_REMEMBERED // 4:
                self._measured.add(eps)
            return float(self.support(gain[None], eps)[0])

        def one(gain: Array, level: float) -> float:
            if not gain.any():
                return np.inf
            return last_within(partial(rising, gain), level, cheap=list(self._measured))

        return np.array(list(map(one, gains, levels)))

    def first_reach(self, gains: Array, levels: Array) -> FirstReach:
        natural = super().reach(gains, levels)
        natural = natural[np.isfinite(natural) & (natural > 0)]
        sizes = outward(partial(self.support, gains), natural.min() if natural.size else 1.0)
        for _, reached in sizes:
            if (reached > levels * (1 + 1e-9)).any():
                break
        least, first = np.inf, np.empty(0, dtype=int)
        while True:
            over = np.flatnonzero(reached > levels * (1 + 1e-9))
            if not over.size:
                tied = np.flatnonzero((reached > 0) & (reached >= levels * (1 - 1e-9)))
                return FirstReach(least, np.union1d(first, tied) if np.isfinite(least) else first)
            row = over[[np.argmin(levels[over] / reached[over])]]
            lower = float(self.reach(gains[row], levels[row])[0])
            if not lower < least:
                return FirstReach(least, first)
            least, first, reached = lower, row, self.support(gains, lower)
