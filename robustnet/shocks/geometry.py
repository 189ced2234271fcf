"""A shock set bound to a network's assets: its region at each ε, and the ε that reaches a level."""

from __future__ import annotations

import copy
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from robustnet.array_types import Floats, Indices, Mask
from robustnet.errors import InputError
from robustnet.matrices import Matrix, dense, stored
from robustnet.progress import check_time
from robustnet.shocks.from_rows.source import Source
from robustnet.shocks.regions.base import Region
from robustnet.shocks.regions.norms import origin
from robustnet.tolerances import LEAST_ROUNDING, TIE


class ShockSet:
    """The common type of the sets in `rn.shocks`. For a set of your own, use `Custom`.

    A shock set says which price moves δ have the size ε. At each size it is convex and bounded,
    and holds δ = 0. It grows with ε. Wherever one is asked for, "l1", "l2" and "linf" stand for
    the `Ball` of that norm.

    Examples:
        >>> net = rn.Network([[0, 10], [0, 0]], [12, 1], [[3, 4], [0, 0]])
        >>> two_sets = [rn.shocks.Ball(2), rn.shocks.Budget(1)]
        >>> all(isinstance(each, rn.shocks.ShockSet) for each in two_sets)
        True
        >>> [round(rn.StressTest(net, each).default_margin().value, 6) for each in two_sets]
        [0.4, 0.5]
    """

    def bind(self, assets: pd.Index) -> Geometry:
        """Check the set against these assets, and give its geometry. For the package's own use."""
        raise InputError(
            f"{type(self).__name__} is not a set from rn.shocks: use rn.shocks.Custom."
        )

    def _keep(self, **fields: object) -> None:
        # Copies, so that a later edit of the caller's array cannot reach a running test.
        vars(self).update(copy.deepcopy(fields))


class FirstReach(NamedTuple):
    """The least reach of several rows, and the rows that attain it."""

    eps: float
    rows: Indices


class Geometry(ShockSet):
    """All that an analysis knows of a set: δ = centre + loadings @ f, with f in the region `at(ε)`.

    The regions grow with ε. Here they are ε times `unit`. A subclass for which that is not so
    says that it does not scale, and overrides `at`, `reach` and `first_reach`.
    """

    scales = True
    # Whether mixing shocks of two sizes gives a shock of the mixed size.
    blends = True

    def __init__(
        self, unit: Region, mapping: Floats | None = None, source: Source | None = None
    ) -> None:
        """`mapping` is the loadings, or only their diagonal if each coordinate is one price."""
        self.unit = unit
        self.mapping = np.ones(len(unit.low)) if mapping is None else _compact(mapping)
        self.source = source
        self.centre: Floats = np.zeros(len(self.mapping))

    @property
    def scale(self) -> Floats | None:
        """The diagonal of the loadings, if they have nothing else."""
        return self.mapping if self.mapping.ndim == 1 else None

    @property
    def loadings(self) -> Floats:
        return self.mapping if self.scale is None else np.diag(self.scale)

    @property
    def moves_a_price(self) -> Mask:
        """For each coordinate of f."""
        return np.count_nonzero(np.atleast_2d(self.mapping), axis=0) > 0

    def bind(self, assets: pd.Index) -> Self:
        return self

    def through(self, loadings: Floats) -> Self:
        """The set of loadings @ δ, for δ in this one."""
        twin = copy.copy(self)
        twin.mapping = _compact(loadings @ self.loadings)
        twin.centre = loadings @ self.centre
        return twin

    def centred_on(self, baseline: Floats) -> Self:
        twin = copy.copy(self)
        twin.centre = baseline
        return twin

    def frozen_at(self, eps: float) -> Geometry:
        """A set that scales, and at size 1 is this one at `eps`."""
        return Geometry(self.at(eps), self.mapping).centred_on(self.centre)

    def shock(self, points: Floats) -> Floats:
        """δ for a point f, or for each row of points."""
        return self.centre + self.move(points)

    def move(self, points: Floats) -> Floats:
        """The same, less the centre."""
        moves = points @ self.mapping.T if self.scale is None else points * self.scale
        return moves + 0.0  # The sum turns −0 into 0.

    def exposure(self, holdings: Matrix) -> Matrix:
        """What each bank gains from a unit of each coordinate of f. It may stay sparse."""
        if self.scale is not None:
            held = holdings if self.scales and self.unit.takes_sparse else dense(holdings)
            return held if (self.scale == 1).all() else stored(held * self.scale)
        exposure = holdings @ self.loadings
        if (np.count_nonzero(self.loadings, axis=0) > 1).any():
            # What rounding leaves of a perfect hedge would sink a bank without equity at once.
            width = self.unit.high - self.unit.low
            rounding = LEAST_ROUNDING * abs(holdings) @ (np.abs(self.loadings) @ width)
            exposure[(np.abs(exposure) * width <= rounding[:, None]) & (width > 0)] = 0.0
        return exposure

    def is_stale(self) -> bool:
        """Has the user since changed something that the set reads, or is it too slow to tell?"""
        source = self.source
        return source is not None and (source.retires() or source.has_changed())

    def admitted(self, point: Floats, eps: float) -> Floats:
        """The very same point if the user's own constraints allow it, and otherwise less of it."""
        if self.source is None or not point.any():
            return point
        part = self.source.part_inside(point, eps)
        return point if part == 1 else part * point

    def at(self, eps: float) -> Region:
        return self.unit.scaled(eps) if eps else origin(len(self.unit.low))

    def support(self, gains: Matrix, eps: float) -> Floats:
        check_time()
        return self.at(eps).support(gains)

    def reach(self, gains: Matrix, levels: Floats) -> Floats:
        """For each row g, the greatest ε at which no point has g·f above its level ≥ 0.

        That is the level over the support at size 1 (docs/proofs.md#the-reach).
        """
        supports = self.unit.support(gains)
        never = np.full(len(supports), np.inf)
        with np.errstate(over="ignore"):
            return np.divide(levels, supports, out=never, where=supports > 0)

    def first_reach(self, gains: Matrix, levels: Floats) -> FirstReach:
        """The least `reach`, which for net worths is the default margin.

        (docs/proofs.md#the-reach)
        """
        reach = self.reach(gains, levels)
        least = float(reach.min())
        return FirstReach(least, np.flatnonzero(np.isfinite(reach) & (reach <= least * (1 + TIE))))


def _compact(mapping: Floats) -> Floats:
    """Only the diagonal of loadings that have nothing else."""
    if mapping.ndim == 1 or mapping.shape[0] != mapping.shape[1]:
        return mapping
    diagonal = np.diag(mapping).copy()
    return diagonal if np.count_nonzero(mapping) == np.count_nonzero(diagonal) else mapping
