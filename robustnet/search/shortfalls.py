"""The state that every search for a worst shock shares, and the local ascent that seeds it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustnet.clearing.batch import chunks, shortfalls_of_many
from robustnet.clearing.ledger import ROUNDING, Ledger
from robustnet.clearing.single import shadow_prices, shortfalls
from robustnet.inputs import Array
from robustnet.shocks.regions import Region

_STARTS = 24
_ASCENTS = 4
_ASCENT_STEPS = 20


@dataclass(frozen=True)
class Objective:
    """Maximise weights @ x + tilt @ f + offset, with weights ≥ 0. The loss has weights alone."""

    weights: Array
    tilt: Array
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class BanksAtRisk:
    """A region, and the banks that some shock in it may bring to default."""

    banks: Array
    ledger: Ledger
    exposure: Array
    region: Region
    highest: Array  # No deficit in the region is above this,

    @classmethod
    def screen(cls, ledger: Ledger, exposure: Array, region: Region) -> BanksAtRisk:
        """Clear at each bank's own worst position, and keep the banks that default there."""
        worth = ledger.worth - region.support(-exposure)
        shortfall = shortfalls(ledger, worth)
        banks = np.flatnonzero(shortfall)
        highest = (ledger.passed_on(shortfall) - worth)[banks]
        return cls(banks, ledger.among(banks), exposure[banks], region, highest)

    @cached_property
    def lowest(self) -> Array:
        """and none is below this."""
        worth = self.ledger.worth + self.region.support(self.exposure)
        return self.ledger.passed_on(shortfalls(self.ledger, worth)) - worth

    @property
    def most_shortfall(self) -> Array:
        return np.minimum(self.highest, self.ledger.owed)

    def worths(self, points: Array) -> Array:
        return self.ledger.worth + points @ self.exposure.T

    def leak(self, group: Array) -> Objective:
        """What a closed group lacks as a whole. Unless that is positive, a member pays in full."""
        return deficit_of(self.ledger, self.exposure, group)

    def may_leak(self, group: Array) -> bool:
        leak = self.leak(group)
        most = leak.weights @ self.most_shortfall + self.region.support(leak.tilt[None])[0]
        return bool(most + leak.offset > self.ledger.tolerance[group].sum())


def deficit_of(ledger: Ledger, exposure: Array, banks: Array) -> Objective:
    """The deficit of these banks taken as one, as an objective."""
    members = np.zeros(len(ledger))
    members[banks] = 1.0
    return Objective(
        (ledger.shares @ members) * (1 - members), -members @ exposure, -ledger.worth[banks].sum()
    )


class Search:
    """The best shock so far and a proven bound. Methods raise the one and lower the other.

    With a `target`, the search only decides whether some shock beats it.
    """

    def __init__(
        self, at_risk: BanksAtRisk, objective: Objective, rtol: float, target: float | None = None
    ) -> None:
        self.at_risk, self.rtol, self.target = at_risk, rtol, target
        self._seeded = False
        self.objective = Objective(
            objective.weights[at_risk.banks], objective.tilt, objective.offset
        )
        self.rounding = ROUNDING * float(self.objective.weights @ at_risk.ledger.size)
        self.value, self.point = -np.inf, np.zeros(len(objective.tilt))
        tilted = at_risk.region.support(objective.tilt[None])[0] if objective.tilt.any() else 0.0
        self.bound = float(
            self.objective.weights @ at_risk.most_shortfall + tilted + objective.offset
        )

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
        values = points @ self.objective.tilt + self.objective.offset
        for rows in chunks(len(points), len(self.at_risk.ledger)):
            shortfall = shortfalls_of_many(self.at_risk.ledger, self.at_risk.worths(points[rows]))
            values[rows] += shortfall @ self.objective.weights
        if len(points) and values.max() > self.value:
            self.value, self.point = float(values.max()), points[values.argmax()].copy()
        return values

    def seed(self) -> None:
        """Start from no shock and from the worst shocks of the banks with most to lose."""
        if self._seeded:
            return
        at_risk, self._seeded = self.at_risk, True
        stakes = self.objective.weights * at_risk.most_shortfall
        gains = [
            self.objective.tilt - stakes @ at_risk.exposure,
            *-at_risk.exposure[np.argsort(-stakes)[:_STARTS]],
        ]
        starts = np.vstack([np.zeros_like(self.point), at_risk.region.extreme(np.array(gains))])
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
            point, reached = self.at_risk.region.extreme(slope[None])[0], value

    def gradient(self) -> Array:
        """The objective's gradient at the best point."""
        return self._slope(self.point)[1]

    def _slope(self, point: Array) -> tuple[float, Array]:
        """The objective's value and gradient at a point."""
        objective, ledger, worth = self.objective, self.at_risk.ledger, self.at_risk.worths(point)
        shortfall = shortfalls(ledger, worth)
        prices = shadow_prices(
            ledger, shortfall, ledger.passed_on(shortfall) - worth, objective.weights
        )
        value = shortfall @ objective.weights + point @ objective.tilt + objective.offset
        return float(value), objective.tilt - prices @ self.at_risk.exposure
