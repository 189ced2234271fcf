"""Solid regions, which are known by their gauge."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats, Indices, Mask
from robustnet.clearing.linear import ratio
from robustnet.matrices import Matrix
from robustnet.shocks.regions.base import Region, Retreat
from robustnet.tolerances import ACCUMULATED_ROUNDING


class HarmfulSide(NamedTuple):
    """The ends of the moves that hurt some bank, and the coordinates whose move helps none."""

    low: Floats
    high: Floats
    only_hurt: Mask


def harmful_side(region: Region, exposure: Matrix) -> HarmfulSide:
    """A fall hurts only a bank that is long, and a rise only one that is short.

    So setting any other move to 0 gives a point that dominates
    (docs/proofs.md#moves-that-hurt-no-bank).
    """
    some_long = (exposure > 0).sum(axis=0) > 0
    some_short = (exposure < 0).sum(axis=0) > 0
    return HarmfulSide(
        low=np.where(some_long, region.low, 0.0),
        high=np.where(some_short, region.high, 0.0),
        only_hurt=some_long != some_short,
    )


@dataclass(frozen=True, eq=False)
class GaugeRegion(Region):
    """A **solid** region: a point stays in it when any of its coordinates is moved toward 0."""

    low: Floats
    high: Floats
    # Set by `adverse`: the coordinates that move one way only, and the further, the worse.
    only_hurt: Mask | bool = field(default=False, kw_only=True)
    in_closed_form = True

    @property
    def two_sided(self) -> Indices:
        return np.flatnonzero((self.high > self.low) & np.logical_not(self.only_hurt))

    @abstractmethod
    def gauge(self, points: Floats) -> Floats:
        """For each row, the factor by which R must grow to hold it, forbidden moves aside."""

    @abstractmethod
    def subgradient(self, points: Floats) -> Floats:
        """For each row, one of the gauge."""

    def ends_toward(self, gains: Floats) -> Floats:
        """For each coordinate, the end of its range that gains. 0 where its gain is 0."""
        return np.where(gains > 0, self.high, np.where(gains < 0, self.low, 0.0))

    def boundary(self, directions: Floats) -> Floats:
        allowed = self._without_forbidden_moves(directions)
        return ratio(allowed, self.gauge(allowed)[:, None])

    def pull_inside(self, points: Floats) -> Floats:
        """Clipped to the box, and divided by a gauge above 1, any point lies in R.

        (docs/proofs.md#the-contract-of-a-region)
        """
        clipped = super().pull_inside(points)
        return clipped / np.maximum(self.gauge(clipped), 1.0)[:, None]

    def retreat(self, point: Floats) -> Retreat:
        rows = point[None]
        is_outside = self.gauge(rows)[0] > 1 + ACCUMULATED_ROUNDING
        normal = self.subgradient(rows)[0] if is_outside else np.zeros(len(point))
        return Retreat(self.pull_inside(rows)[0], normal)

    def cover(self) -> Floats:
        """A simplex at 0 for each orthant (docs/proofs.md#simplices-that-cover-a-region)."""
        sides = [
            sorted({low, high} - {0.0}) or [0.0]
            for low, high in zip(self.low, self.high, strict=True)
        ]
        orthants = np.array(list(product(*sides)))
        depths = self.support(ratio(1.0, orthants))
        count = len(self.low)
        unit_simplex = np.vstack([np.eye(count)[self.moving], np.zeros(count)])
        return (orthants * depths[:, None])[:, None, :] * unit_simplex

    def cells_in_cover(self) -> int:
        return 2 ** int(np.count_nonzero((self.low < 0) & (self.high > 0)))
