"""A shock set bound to a network's assets: its region at each ε, and the ε that reaches a level."""

from __future__ import annotations

import copy
from bisect import bisect
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.matrices import Matrix, dense, stored
from robustnet.progress import check_time
from robustnet.shocks.from_rows.source import Source
from robustnet.shocks.regions.base import Region
from robustnet.shocks.regions.norms import Polytope

# A set that does not scale is followed until it has not grown over this factor in ε.
HORIZON = 1e6
_LARGEST_SIZE = 1e60
_HEDGED = 1e-14  # Of a bank's gross positions.


class FirstReach(NamedTuple):
    """The least reach of several rows, and the rows that attain it."""

    eps: float
    rows: Array


class Measured(NamedTuple):
    """A size, and what a measure gives there."""

    eps: float
    value: Any


class ShockSet:
    """The common type of the sets in `rn.shocks`. For a set of your own, use `Custom`."""

    def bind(self, assets: pd.Index) -> Geometry:
        """Check the set against these assets, and give its geometry. For the package's own use."""
        raise InputError(
            f"{type(self).__name__} is not a set from rn.shocks: use rn.shocks.Custom."
        )

    def _keep(self, **fields: Any) -> None:
        # Copies, so that a later edit of the caller's array cannot reach a running test.
        vars(self).update(copy.deepcopy(fields))


class Geometry(ShockSet):
    """All that an analysis knows of a set: δ = centre + loadings @ f, with f in the region `at(ε)`.

    The regions grow with ε. Here they are ε times `unit`; a subclass for which that is not so
    says that it does not scale, and overrides `at`, `reach` and `first_reach`.
    """

    scales = True
    # Whether mixing shocks of two sizes gives a shock of the mixed size.
    blends = True

    def __init__(
        self, unit: Region, mapping: Array | None = None, source: Source | None = None
    ) -> None:
        """`mapping` is the loadings, or only their diagonal if each coordinate is one price."""
        self.source, self.unit = source, unit
        self.mapping = np.ones(len(unit.low)) if mapping is None else _compact(mapping)
        self.centre = np.zeros(len(self.mapping))

    @property
    def scale(self) -> Array | None:
        """The diagonal of the loadings, if they have nothing else."""
        return self.mapping if self.mapping.ndim == 1 else None

    @property
    def loadings(self) -> Array:
        return self.mapping if self.scale is None else np.diag(self.scale)

    @property
    def moves_a_price(self) -> Array:
        """For each coordinate."""
        return np.count_nonzero(np.atleast_2d(self.mapping), axis=0) > 0

    def bind(self, assets: pd.Index) -> Self:
        return self

    def through(self, loadings: Array) -> Self:
        """The set of loadings @ δ, for δ in this one."""
        twin = copy.copy(self)
        twin.mapping = _compact(loadings @ self.loadings)
        twin.centre = loadings @ self.centre
        return twin

    def centred_on(self, baseline: Array) -> Self:
        twin = copy.copy(self)
        twin.centre = baseline
        return twin

    def frozen_at(self, eps: float) -> Geometry:
        """A set that scales, and at size 1 is this one at `eps`."""
        return Geometry(self.at(eps), self.mapping).centred_on(self.centre)

    def shock(self, points: Array) -> Array:
        """δ for a point f, or for each row of points."""
        return self.centre + self.move(points)

    def move(self, points: Array) -> Array:
        """The same, less the centre."""
        return (points @ self.mapping.T if self.scale is None else points * self.scale) + 0.0

    def exposure(self, holdings: Matrix) -> Matrix:
        """What each bank gains from a unit of each coordinate of f. It may stay sparse."""
        if self.scale is not None:
            held = holdings if self.scales and self.unit.takes_sparse else dense(holdings)
            return held if (self.scale == 1).all() else stored(held * self.scale)
        exposure, width = holdings @ self.loadings, self.unit.high - self.unit.low
        if (np.count_nonzero(self.loadings, axis=0) > 1).any():
            # What rounding leaves of a perfect hedge would sink a bank without equity at once.
            dust = _HEDGED * abs(holdings) @ (np.abs(self.loadings) @ width)
            exposure[(np.abs(exposure) * width <= dust[:, None]) & (width > 0)] = 0.0
        return exposure

    def is_stale(self) -> bool:
        """Has the user since changed something that the set reads, or is it too slow to tell?"""
        source = self.source
        return source is not None and (source.retires() or source.has_changed())

    def admitted(self, point: Array, eps: float) -> Array:
        """The very same point if the user's own constraints allow it, and otherwise less of it."""
        if self.source is None or not point.any():
            return point
        part = self.source.part_inside(point, eps)
        return point if part == 1 else part * point

    def at(self, eps: float) -> Region:
        unit = self.unit
        return unit.scaled(eps) if eps else Polytope(0 * unit.low, 0 * unit.high, 1.0)

    def support(self, gains: Array, eps: float) -> Array:
        check_time()
        return self.at(eps).support(gains)

    def reach(self, gains: Array, levels: Array) -> Array:
        """For each row g, the greatest ε at which no shock has g @ f above its level."""
        rates = self.unit.support(gains)
        with np.errstate(over="ignore"):
            return np.divide(levels, rates, out=np.full(len(rates), np.inf), where=rates > 0)

    def first_reach(self, gains: Array, levels: Array) -> FirstReach:
        """The least `reach`, and the rows that attain it."""
        reach = self.reach(gains, levels)
        least = float(reach.min())
        return FirstReach(least, np.flatnonzero(np.isfinite(reach) & (reach <= least * (1 + 1e-9))))


def _compact(mapping: Array) -> Array:
    """Only the diagonal of loadings that have nothing else."""
    if mapping.ndim == 1 or mapping.shape[0] != mapping.shape[1]:
        return mapping
    diagonal = np.diag(mapping).copy()
    return diagonal if np.count_nonzero(mapping) == np.count_nonzero(diagonal) else mapping


def outward(measure: Callable[[float], Any], natural: float) -> Iterator[Measured]:
    """Ever larger sizes, each with its measure, for as long as that may still rise.

    They begin no higher than 1 and the `natural` size, since a set can overflow far beyond those.
    """
    eps, risen, before = min(natural, 1.0), max(natural, 1.0), None
    while True:
        check_time()
        yield Measured(eps, value := measure(eps))
        if rises := before is None or np.any(value > before * (1 + 1e-8)):
            risen = max(risen, eps)
        if eps >= min(HORIZON * risen, _LARGEST_SIZE):
            return
        eps, before = eps * (16 if rises or eps < natural else 1024), value


def last_within(
    rising: Callable[[float], float],
    level: float,
    natural: float = 0.0,
    cheap: Iterable[float] = (),
) -> float:
    """The greatest ε at which a non-decreasing function is at most `level`.

    A new size costs a new set, so the root is first bracketed among the `cheap` ones.
    """
    rising, ceiling, sizes = cache(rising), level * (1 + 1e-9), sorted(cheap)

    def root(low: float, high: float) -> float:
        def excess(eps: float) -> float:
            return 0.0 if abs(over := rising(eps) - level) <= 1e-13 * level else over

        return float(brentq(excess, low, high, xtol=1e-300, rtol=1e-12, disp=False))

    above = bisect(sizes, ceiling, key=rising)
    if 0 < above < len(sizes) and rising(sizes[above - 1]) < level * (1 - 1e-9):
        return root(sizes[above - 1], sizes[above])
    natural = natural or (level / rising(1.0) if level > 0 and rising(1.0) > 0 else 1.0)
    low = start = min(natural, 1.0) / 2
    for high, value in outward(rising, 1.5 * natural):
        if value > ceiling:
            break
        low = high
    else:
        return np.inf
    while (at_low := rising(low)) > ceiling:
        low, high = low / 16, low
        if low < 1e-7 * start:
            if level == 0 or rising(0.0) > ceiling:
                return 0.0
            low = 0.0
    if at_low < level:
        return root(low, high)
    while high - low > 1e-10 * high:  # The function rests at the level, so look for its end.
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) <= ceiling else (low, middle)
    return low
