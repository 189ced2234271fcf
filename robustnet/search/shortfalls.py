"""The state that every search for a worst shock shares, and the local ascent that seeds it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustnet.clearing.batch import chunks, shortfalls_of_many
from robustnet.clearing.ledger import ROUNDING, System
from robustnet.clearing.single import shadow_prices, shortfalls
from robustnet.inputs import Array
from robustnet.shocks.regions import Region

_STARTS = 24
_ASCENTS = 4
_ASCENT_STEPS = 20


@dataclass(frozen=True)
class Goal:
    """Maximise weights @ x + tilt @ f + offset, with weights ≥ 0. The loss has weights alone."""

    weights: Array
    tilt: Array
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Arena:
    """A region, and the banks that some shock in it may bring to default."""

    banks: Array
    system: System
    exposure: Array
    region: Region
    highest: Array  # No deficit in the region is above this,

    @classmethod
    def screen(cls, system: System, exposure: Array, region: Region) -> Arena:
        """Clear at each bank's own worst position, and keep the banks that default there."""
        worth = system.worth - region.support(-exposure)
        shortfall = shortfalls(system, worth)
        banks = np.flatnonzero(shortfall)
        highest = (system.passed_on(shortfall) - worth)[banks]
        return cls(banks, system.among(banks), exposure[banks], region, highest)

    @cached_property
    def lowest(self) -> Array:
        """and none is below this."""
        worth = self.system.worth + self.region.support(self.exposure)
        return self.system.passed_on(shortfalls(self.system, worth)) - worth

    @property
    def most_shortfall(self) -> Array:
        return np.minimum(self.highest, self.system.owed)

    def worths(self, points: Array) -> Array:
        return self.system.worth + points @ self.exposure.T

    def leak(self, group: Array) -> Goal:
        """What a closed group lacks as a whole. Unless that is positive, a member pays in full."""
        return deficit_of(self.system, self.exposure, group)

    def may_leak(self, group: Array) -> bool:
        leak = self.leak(group)
        most = leak.weights @ self.most_shortfall + self.region.support(leak.tilt[None])[0]
        return bool(most + leak.offset > self.system.tolerance[group].sum())


def deficit_of(system: System, exposure: Array, banks: Array) -> Goal:
    """The deficit of these banks taken as one, as a goal."""
    members = np.zeros(len(system))
    members[banks] = 1.0
    return Goal(
        (system.shares @ members) * (1 - members), -members @ exposure, -system.worth[banks].sum()
    )


class Search:
    """The best shock so far and a proven bound. Methods raise the one and lower the other.

    With a `target`, the search only decides whether some shock beats it.
    """

    def __init__(self, arena: Arena, goal: Goal, rtol: float, target: float | None = None) -> None:
        self.arena, self.rtol, self.target = arena, rtol, target
        self._seeded = False
        self.goal = Goal(goal.weights[arena.banks], goal.tilt, goal.offset)
        self.rounding = ROUNDING * float(self.goal.weights @ arena.system.size)
        self.value, self.point = -np.inf, np.zeros(len(goal.tilt))
        tilted = arena.region.support(goal.tilt[None])[0] if goal.tilt.any() else 0.0
        self.bound = float(self.goal.weights @ arena.most_shortfall + tilted + goal.offset)

    @property
    def cutoff(self) -> float:
        """A part of the region whose bound is at most this needs no more work."""
        if self.target is not None:
            return max(self.target, self.value)
        return self.value + 0.99 * self.rtol * abs(self.value) + self.rounding / 2

    @property
    def beats_target(self) -> bool:
        return self.target is not None and self.value > self.target

    @property
    def done(self) -> bool:
        return self.bound <= self.cutoff or self.beats_target

    def prove(self, bound: float) -> None:
        self.bound = max(min(self.bound, float(bound)), self.value)

    def offer(self, points: Array) -> Array:
        """Clear at these points of the region, keep the best, and return their values."""
        values = points @ self.goal.tilt + self.goal.offset
        for rows in chunks(len(points), len(self.arena.system)):
            shortfall = shortfalls_of_many(self.arena.system, self.arena.worths(points[rows]))
            values[rows] += shortfall @ self.goal.weights
        if len(points) and values.max() > self.value:
            self.value, self.point = float(values.max()), points[values.argmax()].copy()
        return values

    def seed(self) -> None:
        """Start from no shock and from the worst shocks of the banks with most to lose."""
        if self._seeded:
            return
        arena, self._seeded = self.arena, True
        stakes = self.goal.weights * arena.most_shortfall
        gains = [
            self.goal.tilt - stakes @ arena.exposure,
            *-arena.exposure[np.argsort(-stakes)[:_STARTS]],
        ]
        starts = np.vstack([np.zeros_like(self.point), arena.region.extreme(np.array(gains))])
        for best in np.argsort(-self.offer(starts))[:_ASCENTS]:
            self.ascend(starts[best])

    def ascend(self, point: Array) -> None:
        """Alternate shadow prices and the shock that is worst at them. This proves nothing."""
        reached = -np.inf
        for _ in range(_ASCENT_STEPS):
            value, slope = self._slope(point)
            if value > self.value:
                self.value, self.point = value, point
            if value <= reached:
                return
            point, reached = self.arena.region.extreme(slope[None])[0], value

    def gradient(self) -> Array:
        """The goal's gradient at the best point."""
        return self._slope(self.point)[1]

    def _slope(self, point: Array) -> tuple[float, Array]:
        """The goal's value and gradient at a point."""
        goal, system, worth = self.goal, self.arena.system, self.arena.worths(point)
        shortfall = shortfalls(system, worth)
        prices = shadow_prices(system, shortfall, system.passed_on(shortfall) - worth, goal.weights)
        value = shortfall @ goal.weights + point @ goal.tilt + goal.offset
        return float(value), goal.tilt - prices @ self.arena.exposure
