"""What the searches over Eisenberg-Noe clearings work on: a function of the banks' shortfalls."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from robustnet.clearing.eisenberg_noe.batch import chunks, outcomes, shortfalls_of_many
from robustnet.clearing.eisenberg_noe.single import shadow_prices, shortfalls
from robustnet.clearing.ledger import ROUNDING, Ledger
from robustnet.inputs import Array
from robustnet.matrices import Matrix, dense, is_sparse, stored
from robustnet.progress import Deadline
from robustnet.search.base import Search
from robustnet.shocks.regions.base import Region

_STARTS = 24  # More starts find a better first shock, at a clearing each.
FEW_ASSETS = 6  # Up to here, branching on shocks can beat branching on banks.
MANY_BANKS = 5000  # With more at risk, one step of a method over all banks overruns any deadline.


@dataclass(frozen=True)
class Objective:
    """Maximise weights @ x + tilt @ f + offset, with weights ≥ 0. The loss has weights alone."""

    weights: Array
    tilt: Array
    offset: float = 0.0


@dataclass(frozen=True)
class DeficitRanges:
    """They hold the deficits of every shock in a branch that beats the cutoff, up to `bound`."""

    low: Array
    high: Array
    bound: float
    split: int | None = None  # The bank to branch on.


class BanksAtRisk:
    """The banks that default when each meets its own worst shock in a region. No others can."""

    def __init__(self, ledger: Ledger, exposure: Array, region: Region) -> None:
        self.whole, self.region = (ledger, exposure), region

    @cached_property
    def _worst(self) -> tuple[Array, Array]:
        ledger, exposure = self.whole
        worth = ledger.worth - self.region.rough_support(-exposure)
        shortfall = shortfalls(ledger, worth)
        return np.flatnonzero(shortfall), ledger.passed_on(shortfall) - worth

    @property
    def banks(self) -> Array:
        return self._worst[0]

    @cached_property
    def ledger(self) -> Ledger:
        return self.whole[0].among(self.banks)

    @cached_property
    def exposure(self) -> Matrix:
        return stored(self.whole[1][self.banks])

    @property
    def is_dense(self) -> bool:
        """Only then can a method that bounds banks by functions of every price fit in memory."""
        return not is_sparse(self.exposure)

    @cached_property
    def highest(self) -> Array:
        """No deficit in the region is above this, and none is below `lowest`."""
        return self._worst[1][self.banks]

    @cached_property
    def lowest(self) -> Array:
        worth = self.ledger.worth + self.region.rough_support(self.exposure)
        return self.ledger.passed_on(shortfalls(self.ledger, worth)) - worth

    @property
    def most_shortfall(self) -> Array:
        return np.minimum(self.highest, self.ledger.owed)

    def worths(self, points: Array) -> Array:
        return self.ledger.worth + dense(points @ self.exposure.T)

    def leak(self, group: Array) -> Objective:
        """What a closed group lacks as a whole. Unless that is positive, a member pays in full."""
        return deficit_of(self.ledger, self.exposure, group)

    def most(self, objective: Objective) -> float:
        """A bound on an objective whose weights are for these banks."""
        tilted = self.region.support(objective.tilt[None])[0] if objective.tilt.any() else 0.0
        return float(objective.weights @ self.most_shortfall + tilted + objective.offset)

    def may_leak(self, group: Array) -> bool:
        return bool(self.most(self.leak(group)) > self.ledger.tolerance[group].sum())


def deficit_of(ledger: Ledger, exposure: Array, banks: Array) -> Objective:
    """The deficit of these banks taken as one, as an objective."""
    members = np.zeros(len(ledger))
    members[banks] = 1.0
    return Objective(
        (ledger.shares @ members) * (1 - members), -members @ exposure, -ledger.worth[banks].sum()
    )


class ShortfallSearch(Search):
    """A search over Eisenberg-Noe clearings. Banks are screened only once a method needs that.

    `is_convex` says whether it can prove in time that every bank stays solvent in the region.
    """

    def __init__(
        self,
        at_risk: BanksAtRisk,
        objective: Objective,
        rtol: float,
        target: float | None = None,
        vertices: Array | None = None,
        is_convex: Callable[[Deadline], bool] | None = None,
    ) -> None:
        super().__init__(at_risk.region, rtol, target, vertices)
        self.at_risk, self._whole_objective, self.is_convex = at_risk, objective, is_convex
        self.kept: dict[str, Any] = {}  # What a method needs to go on where it stopped.

    @cached_property
    def objective(self) -> Objective:
        whole = self._whole_objective
        return replace(whole, weights=whole.weights[self.at_risk.banks])

    @cached_property
    def ranges(self) -> DeficitRanges:
        return DeficitRanges(self.at_risk.lowest, self.at_risk.highest, self.bound)

    @cached_property
    def rounding(self) -> float:
        return ROUNDING * float(self.objective.weights @ self.at_risk.ledger.size)

    @cached_property
    def reach(self) -> float:
        """How much the shortfalls can add to the value."""
        return float(self.objective.weights @ self.at_risk.ledger.owed) or 1.0

    def scores(self, shortfalls: Array, points: Array) -> Array:
        """The values, if each point had its column of these shortfalls. It is convex in both."""
        objective = self.objective
        return objective.weights @ shortfalls + points @ objective.tilt + objective.offset

    def weights_at(self, shortfalls: Array, points: Array) -> Array:
        """The slopes of `scores` in the shortfalls."""
        return self.objective.weights[:, None]

    def values(self, points: Array) -> Array:
        values = np.empty(points.shape[0])
        for rows in chunks(len(values), len(self.at_risk.ledger)):
            shortfall = shortfalls_of_many(self.at_risk.ledger, self.at_risk.worths(points[rows]))
            values[rows] = self.scores(shortfall.T, points[rows])
        return values

    def tangent(self, point: Array) -> tuple[float, Array]:
        return tangent(self.at_risk.ledger, self.at_risk.exposure, self.objective, point)

    def vertex_values(self, vertices: Array) -> Array | None:
        results = outcomes(*self.at_risk.whole, self._whole_objective.weights, vertices)
        return losses_if_conclusive(results)

    def first_bound(self) -> float:
        return self.at_risk.most(self.objective)

    def likely_gains(self) -> Array:
        """The worst shocks of the banks with most to lose, together and each alone."""
        stakes = self.objective.weights * self.at_risk.most_shortfall
        each = -dense(self.at_risk.exposure[np.argsort(-stakes)[:_STARTS]])
        return np.vstack([self.objective.tilt - stakes @ self.at_risk.exposure, each])


def losses_if_conclusive(results: Array) -> Array | None:
    """Vertices suffice while all are solvent there, and where one is worst for every bank."""
    return None if len(results) > 1 and results[:, 3].any() else results[:, 0]


def tangent(
    ledger: Ledger, exposure: Array, objective: Objective, point: Array
) -> tuple[float, Array]:
    """The objective's value and gradient at a point."""
    worth = ledger.worth + point @ exposure.T
    shortfall = shortfalls(ledger, worth)
    deficit = ledger.passed_on(shortfall) - worth
    prices = shadow_prices(ledger, shortfall, deficit, objective.weights)
    value = shortfall @ objective.weights + point @ objective.tilt + objective.offset
    return float(value), objective.tilt - prices @ exposure
