"""What the models share in which no bank pays more when any has less."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from robustnet.arrays import NetworkArrays
from robustnet.clearing.attribution import LossParts
from robustnet.clearing.monotone.measures import Measure
from robustnet.clearing.monotone.outcomes import Outcomes, Solution
from robustnet.clearing.monotone.rules import Position, Rule
from robustnet.clearing.monotone.system import System
from robustnet.clearing.totals import Totals
from robustnet.errors import InputError, notice
from robustnet.inputs import Array
from robustnet.models import parameters
from robustnet.models.base import (
    Bracket,
    Model,
    SearchResult,
    Sensitivity,
    Settled,
    StressedNetwork,
)
from robustnet.models.pro_rata import pro_rata_solution
from robustnet.models.protocols import Attributable, Batched, HasEquations
from robustnet.models.second_opinion import SecondOpinion
from robustnet.problems.integer_clearing import Salvage
from robustnet.progress import Deadline, OutOfTime, stopping_at, time_in_hand
from robustnet.search.base import close_gap
from robustnet.search.eisenberg_noe.methods import MONOTONE_METHODS
from robustnet.search.first_failure import first_failure
from robustnet.search.monotone.boxes import MonotoneSearch
from robustnet.shocks.geometry import Geometry, outward

_RUIN = 1e100


class MonotoneModel(Model):
    """The greatest r, the share of its debts that each bank pays, that solves the model's line.

    E is a bank's equity, c + y − p̄, where y is what it receives. With E = 0 it survives.
    """

    @abstractmethod
    def rule(self, arrays: NetworkArrays) -> Rule:
        """Its line, on one network. For the package's own use, as are the other methods."""

    def system(self, arrays: NetworkArrays) -> System:
        return System(self.rule(arrays), arrays.holdings)

    def salvage(self, arrays: NetworkArrays) -> Salvage | None:
        """What a bank in default pays, if a mixed-integer program can say that."""
        return None

    def outcomes(self, arrays: NetworkArrays, measure: str, weights: Array) -> Outcomes:
        counted = Measure.named(measure, weights, arrays.is_bank, arrays.owed_to_banks)
        return Outcomes(self.system(arrays), counted, arrays.is_bank)

    def bind(
        self,
        arrays: NetworkArrays,
        geometry: Geometry,
        weights: Array | None,
        solver: str | None,
        measure: str,
    ) -> StressedNetwork:
        weights = np.ones(len(arrays.banks)) if weights is None else weights
        return _Stressed(arrays, geometry, weights, solver, measure, model=self)

    def clearings_at(
        self, arrays: NetworkArrays, shock: Array, measure: str
    ) -> Callable[[str], Solution]:
        outcomes = self.outcomes(arrays, measure, np.ones(len(arrays.banks)))
        if outcomes.system.is_eisenberg_noe:
            return partial(pro_rata_solution, arrays, shock, measure)
        return partial(outcomes.solution, shock)

    def _keep(self, **ranges: parameters.Range) -> None:
        # Copies, so that a later edit of the caller's array cannot reach a running test.
        for name, allowed in ranges.items():
            parameters.check(getattr(self, name), name, allowed)
            vars(self)[name] = copy.deepcopy(getattr(self, name))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Stressed(Batched, Attributable, HasEquations):
    model: MonotoneModel

    def __post_init__(self) -> None:
        vars(self)["_outcomes"] = self.model.outcomes(self.arrays, self.measure, self.weights)

    @property
    def clear_many(self) -> Outcomes:
        return vars(self)["_outcomes"]

    @cached_property
    def exposure(self) -> Array:
        return self.geometry.exposure(self.clear_many.system.exposure)

    @cached_property
    def total(self) -> float:
        return float(
            self.weights @ (self.ledger.size if self.measure != "defaults" else self.arrays.is_bank)
        )

    @property
    def rounding(self) -> float:
        return 1e-13 * self.total

    @property
    def most_loss(self) -> float:
        if self.measure in ("equity", "outside"):
            return np.inf
        per_debt = self.clear_many.measure.shortfall
        return self.total if per_debt is None else float(per_debt[:, 0] @ self.ledger.owed)

    @property
    def attribute(self) -> Callable[[Array, Array], LossParts]:
        return self.clear_many.parts

    def settle(self, shock: Array) -> Settled:
        outcomes = self.clear_many
        solution = outcomes.solution(shock, "greatest", as_reached=True)
        if solution.doubt is not None:
            notice(solution.doubt)
        prices = outcomes.tangent(outcomes.hits(shock))[1][: len(self.weights)]
        felt = np.ones(self.exposure.shape[1], dtype=bool)
        return Settled(solution.settlement, solution.loss, Sensitivity(prices, None, felt))

    def least_solution(self, shock: Array) -> Solution | None:
        """None where the greatest is not proven, since it is only wanted to compare with that."""
        if self.clear_many.solution(shock, "greatest").doubt is not None:
            return None
        return self.clear_many.solution(shock, "least")

    def outcomes(self, points: Array) -> Totals:
        return Totals.of_table(self.clear_many.brackets(self.geometry.shock(points))[0])

    def attained(self, shocks: Array, losses: Array) -> Array:
        return self.clear_many.brackets(shocks)[0][:, 0]

    def loss(self, point: Array) -> float:
        return float(self.clear_many.losses(self.clear_many.hits(self.geometry.shock(point)))[0])

    def defaults(self, points: Array) -> Array:
        outcomes = self.clear_many
        return outcomes.system.rule.fails(
            outcomes.cleared(outcomes.hits(self.geometry.shock(points)))[1]
        ).T

    def search(
        self, eps: float, rtol: float, deadline: Deadline, target: float | None, hints: list[Array]
    ) -> SearchResult:
        search = self._search(self.clear_many, eps, (rtol, target), self.rounding)
        search.hints += hints
        close_gap(search, MONOTONE_METHODS, deadline)
        return SearchResult.of(search)

    def margin(self, kind: str, deadline: Deadline) -> Bracket:
        is_flat = kind == "default" and self._waits_for_default and self.measure != "equity"
        return self._bracket(kind, deadline)._replace(is_loss_flat=is_flat)

    def _bracket(self, kind: str, deadline: Deadline) -> Bracket:
        already = self._failing(kind, np.zeros(self.exposure.shape[1]))
        if already.any():
            return Bracket(0.0, 0.0, None, already)
        # No margin is above the size at which one bank fails by the shock alone.
        gains = -self.exposure[: len(self.weights)]
        room = self.ledger.worth + self.ledger.owed * (kind != "default")
        room = room * (room > self.ledger.tolerance)
        upper, point = np.inf, None
        with suppress(OutOfTime), stopping_at(deadline):
            upper, first = self.geometry.first_reach(gains, room)
            if kind == "default" and self._waits_for_default:
                return Bracket(upper, upper, gains[first[0]] if first.size else None, first)
            if first.size:
                point = self.shocks.region(upper).extreme(gains[first[:1]])[0]
            else:
                upper = max(eps for eps, _ in outward(partial(self.geometry.support, gains), 1.0))
                point, is_proven = self._find(kind, upper, deadline.share(0.5))
                if point is None and is_proven:
                    return Bracket(np.inf, np.inf, None, first)
        if point is None:
            return Bracket(0.0, np.inf, None, np.empty(0, dtype=int))

        def fails(points: Array) -> Array:
            totals = self.outcomes(points)
            return (totals.defaults if kind == "default" else totals.insolvencies) > 0

        safe = upper
        if upper:
            find = partial(self._find, kind)
            safe, upper, point = first_failure(
                find, fails if self.geometry.scales else None, upper, point, deadline
            )
        if kind == "insolvency" and "default" in self.margins:
            safe = max(safe, min(self.margins["default"].safe, upper))  # It takes a default.
        banks = first
        with suppress(OutOfTime), stopping_at(time_in_hand()):
            failing = self._failing(kind, point * (1 + 1e-9))
            banks = failing if failing.any() else first
        return Bracket(safe, upper, None, banks, point=point)

    def second_opinion(self, shock: Array) -> SecondOpinion | None:
        return SecondOpinion.of(
            self.model, self.clear_many, self.arrays, shock, self.solver, self.programs
        )

    def lacks(self, what: str) -> InputError:
        subject = f"{type(self.model).__name__} with measure={self.measure!r}"
        return InputError(
            f"{subject} is no linear program, and has no dual. So it cannot offer {what}. "
            "Use Eisenberg-Noe with the measure 'debts' or 'interbank' for that. The plain worst "
            "case works in every model."
        )

    def greatest_loss(self) -> float:
        """The loss if each hit that a shock can cause were all but infinite.

        No multiple of a balance sheet would do, since a rule may look at the gross outside assets.
        """
        hits = self._centre + _RUIN * self.exposure.any(axis=1, keepdims=True)
        # A function of the user's own need not be written for such numbers.
        with suppress(InputError), np.errstate(all="ignore"):
            return float(self.clear_many.loss_of(self.clear_many.sides(hits).beyond)[0])
        return self.most_loss

    @cached_property
    def _centre(self) -> Array:
        return self.clear_many.hits(self.geometry.centre)

    @property
    def _waits_for_default(self) -> bool:
        system = self.clear_many.system
        return system.rule.waits_for_default and (
            system.sales is None or system.sales.leverage is None
        )

    def _search(
        self, outcomes: Outcomes, eps: float, goal: tuple[float, float | None], rounding: float
    ) -> MonotoneSearch:
        region, vertices = self.shocks.region(eps), self.shocks.vertices(eps)
        few = (
            vertices if vertices is not None and len(vertices) <= 2 * len(region.low) + 64 else None
        )
        return MonotoneSearch(outcomes, self._centre, self.exposure, region, goal, few, rounding)

    def _failing(self, kind: str, point: Array) -> Array:
        """The banks that are proven to fail, or to be insolvent, at this point."""
        hits = self._centre - self.exposure @ point[:, None]
        return self._marked(kind, self.clear_many.cleared(hits).at)

    def _marked(self, kind: str, at: Position) -> Array:
        rule = self.clear_many.system.rule
        return (rule.fails(at) if kind == "default" else rule.outside_loss(at) > 0)[:, 0]

    def _find(self, kind: str, eps: float, deadline: Deadline) -> tuple[Array | None, bool]:
        """A point at which a bank fails or is insolvent, or None and whether that is proven."""
        rule, is_proven = self.clear_many.system.rule, True
        worst = self._centre + self.shocks.region(eps).rough_support(-self.exposure)[:, None]
        by_lost, by_missing, room = rule.outside_slopes()
        if kind == "default":
            by_lost, by_missing, room = np.ones_like(room), np.ones_like(room), rule.worth
        at = self.clear_many.sides(worst).beyond.at
        lined = by_lost * at.lost + by_missing * at.missing - room
        for bank in np.flatnonzero(self._marked(kind, at)):
            # What must pass its room is linear, so bounds on it close far sooner than on a count.
            one = (np.arange(len(room)) == bank)[:, None] * 1.0
            linear = Measure(lost=one * by_lost, missing=one * by_missing)
            tolerance = self.ledger.tolerance[bank]
            goals = [(linear, room[bank, 0] + tolerance)]
            if kind != "default":
                # The line understates the loss of a bank whose outside assets are below zero.
                is_exact = np.isclose(
                    lined[bank], rule.outside_loss(at)[bank], 1e-9, 10 * tolerance
                )
                goals = goals * is_exact.item() + [(Measure(insolvent=one), 0.5)]
            for measure, target in goals:
                search = self._search(
                    replace(self.clear_many, measure=measure), eps, (0.0, target), 0.0
                )
                close_gap(search, MONOTONE_METHODS, deadline.share(0.5))
                if not search.beats_target:
                    break
                if self._failing(kind, search.point).any():
                    return search.point, True
            is_proven &= search.done and not search.beats_target
        return None, is_proven
