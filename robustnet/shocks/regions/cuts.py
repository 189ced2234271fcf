"""The greatest gain over the part of one box that lies within a half-space."""

from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats
from robustnet.clearing.linear import ratio
from robustnet.shocks.regions.base import Box
from robustnet.tolerances import TIE


class Cut(NamedTuple):
    """The half-space normal·f ≤ limit."""

    normal: Floats
    limit: float

    def least_in(self, box: Box) -> float:
        return float(np.minimum(self.normal * box.low, self.normal * box.high).sum())

    def support(self, gains: Floats, box: Box) -> Floats:
        """For each row g, the greatest g·f over the box's part of the half-space."""
        return self._lagrangians(gains, box).bounds.min(axis=1)

    def peaks(self, gains: Floats, box: Box) -> Floats:
        """For each row g, a point where that is reached, up to ties. It only guides."""
        tried = self._lagrangians(gains, box)
        reduced = tried.reduced_gains[np.arange(len(gains)), tried.bounds.argmin(axis=1)]
        # A coordinate without a reduced gain starts deep in the half-space, and moves to its edge.
        is_free = np.abs(reduced) <= TIE * np.abs(gains)
        deepest = np.where(self.normal > 0, box.low, box.high)
        starts = np.where(is_free, deepest, np.where(reduced > 0, box.high, box.low))
        ways = np.where(is_free, np.sign(self.normal) * (box.high - box.low), 0.0)
        lengths = ratio(self.limit - starts @ self.normal, ways @ self.normal)
        return starts + np.clip(lengths, 0.0, 1.0)[:, None] * ways

    def _lagrangians(self, gains: Floats, box: Box) -> "_Lagrangians":
        """Each μ ≥ 0 gives a bound: μ·limit, plus the most of (g − μ·normal)·f over the box.

        The least is at μ = 0 or at a kink (docs/proofs.md#the-best-in-a-box-under-a-cut).
        """
        kinks = np.maximum(ratio(gains, self.normal), 0.0)
        multipliers = np.hstack([np.zeros((len(gains), 1)), kinks])
        reduced = gains[:, None] - multipliers[..., None] * self.normal
        over_box = np.maximum(reduced * box.low, reduced * box.high).sum(axis=2)
        return _Lagrangians(over_box + multipliers * self.limit, reduced)


class _Lagrangians(NamedTuple):
    """For each row g and each multiplier μ: the bound, and g − μ·normal."""

    bounds: Floats
    reduced_gains: Floats
