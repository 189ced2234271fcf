"""Eisenberg and Noe's clearing, with outside debts first."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from robustnet.arrays import NetworkArrays
from robustnet.clearing.attribution import LossParts, loss_parts
from robustnet.clearing.eisenberg_noe import batch
from robustnet.clearing.eisenberg_noe.single import (
    least_settlement,
    settle,
    shadow_prices,
    shortfalls,
)
from robustnet.clearing.eisenberg_noe.trace import Trace, trace
from robustnet.clearing.eisenberg_noe.vertices import VertexSweeps
from robustnet.clearing.ledger import ROUNDING
from robustnet.clearing.monotone.outcomes import Solution
from robustnet.clearing.monotone.rules import ProRata, Rule
from robustnet.clearing.totals import Totals
from robustnet.inputs import Array
from robustnet.matrices import Matrix, dense, is_sparse, padded, row
from robustnet.models.base import Bracket, SearchResult, Sensitivity, Settled, StressedNetwork
from robustnet.models.monotone import MonotoneModel
from robustnet.models.protocols import (
    Attributable,
    HasEquations,
    LossTangent,
    ProRataClearing,
    WorstCaseProgram,
)
from robustnet.models.second_opinion import SecondOpinion
from robustnet.models.statements import kept_statement
from robustnet.network import network_of
from robustnet.problems import (
    DefaultMarginBufferProblem,
    InsolvencyMarginBufferProblem,
    LossBufferProblem,
)
from robustnet.problems.integer_clearing import Salvage
from robustnet.progress import Deadline, OutOfTime, stopping_at, time_in_hand
from robustnet.search.base import TIE, close_gap
from robustnet.search.eisenberg_noe.insolvency import find_insolvency
from robustnet.search.eisenberg_noe.insolvency_margin import InsolvencyBracket, rough_default_margin
from robustnet.search.eisenberg_noe.methods import SHORTFALL_METHODS, SHORTFALL_PROOFS
from robustnet.search.eisenberg_noe.shortfalls import (
    BanksAtRisk,
    Objective,
    ShortfallSearch,
    tangent,
)
from robustnet.shocks.geometry import Geometry

_MOST_SWEPT = 40  # More vertices are cleared faster in a batch, which skips the banks that stand.


@dataclass(frozen=True)
class EisenbergNoe(MonotoneModel):
    """Each bank pays what it has, pro rata (Management Science 47, 2001).

        r = clip(1 + E / p̄, 0, 1)

    r is the share of its debts p̄ that a bank pays, and E its equity.
    """

    title = "Eisenberg-Noe"
    meaning = (
        "A bank in default pays all that it has left, in proportion to its debts. A default "
        "destroys nothing."
    )
    flag = "eisenberg-noe"

    def rule(self, arrays: NetworkArrays) -> Rule:
        return ProRata(arrays.ledger)

    def salvage(self, arrays: NetworkArrays) -> Salvage:
        return Salvage.whole(len(arrays.banks))

    def bind(
        self,
        arrays: NetworkArrays,
        geometry: Geometry,
        weights: Array | None,
        solver: str | None,
        measure: str,
    ) -> StressedNetwork:
        if measure not in ("debts", "interbank"):  # Only a sum of shortfalls is a linear program's.
            return super().bind(arrays, geometry, weights, solver, measure)
        weights = np.ones(len(arrays.banks)) if weights is None else weights
        return _Stressed(arrays, geometry, weights, solver, measure)


@dataclass(frozen=True, eq=False)
class _Stressed(ProRataClearing, Attributable, HasEquations):
    @cached_property
    def shortfall_weights(self) -> Array:
        if self.measure == "interbank":
            return self.weights * self.arrays.owed_to_banks
        return self.weights

    @property
    def is_piecewise_linear(self) -> bool:
        return True

    @property
    def most_loss(self) -> float:
        return self.total

    def least_solution(self, shock: Array) -> Solution:
        settlement = least_settlement(
            self.arrays.ledger, self.arrays.net_external, self.arrays.positions @ shock
        )
        return Solution(settlement, float(self.shortfall_weights @ settlement.shortfall))

    def second_opinion(self, shock: Array) -> SecondOpinion | None:
        outcomes = EisenbergNoe().outcomes(self.arrays, self.measure, self.weights)
        return SecondOpinion.of(
            EisenbergNoe(), outcomes, self.arrays, shock, self.solver, self.programs
        )

    @cached_property
    def exposure(self) -> Matrix:
        return self.geometry.exposure(self.arrays.positions)

    @cached_property
    def total(self) -> float:
        return float(self.shortfall_weights @ self.ledger.owed)

    @cached_property
    def rounding(self) -> float:
        return ROUNDING * float(
            self.shortfall_weights @ (self.ledger.size * (self.ledger.owed > 0))
        )

    @property
    def clear_many(self) -> Callable[[Array], Array]:
        return partial(
            batch.outcomes, self.arrays.ledger, self.arrays.positions, self.shortfall_weights
        )

    def outcomes(self, points: Matrix) -> Totals:
        if is_sparse(points):
            table = batch.outcomes(self.ledger, self.exposure, self.shortfall_weights, points)
            return Totals.of_table(table)
        return super().outcomes(points)

    @property
    def attribute(self) -> Callable[[Array, Array], LossParts]:
        arrays = self.arrays
        counted = arrays.is_bank | (self.measure == "debts")
        return partial(loss_parts, arrays.ledger, arrays.positions, self.shortfall_weights, counted)

    def settle(self, shock: Array) -> Settled:
        ledger, change = self.arrays.ledger, self.arrays.positions @ shock
        settlement, deficit = settle(ledger, ledger.worth + change)
        prices = shadow_prices(ledger, settlement.shortfall, deficit, self.shortfall_weights)
        # The paper's test of the dual passes exactly when no bank sits on a kink, if w > 0.
        near = TIE * (ledger.owed + ledger.claims)
        on_kink = (np.abs(deficit) < near) | (np.abs(deficit - ledger.owed) < near)
        dual_unique = None if settlement.outside.any() else not on_kink.any()
        if dual_unique is False and not self.shortfall_weights[on_kink].any():
            dual_unique = None
        felt = (1.0 * (prices > 0)) @ abs(self.exposure) > 0
        loss = float(self.shortfall_weights @ settlement.shortfall)
        return Settled(settlement, loss, Sensitivity(prices, dual_unique, felt))

    def loss(self, point: Array) -> float:
        ledger, change = self.arrays.ledger, self.arrays.positions @ self.geometry.shock(point)
        return float(self.shortfall_weights @ shortfalls(ledger, ledger.worth + change))

    def tangent(self, point: Array) -> LossTangent:
        loss = Objective(self.shortfall_weights, 0 * point)
        return LossTangent(*tangent(self.ledger, self.exposure, loss, point))

    def defaults(self, points: Array) -> Array:
        worths = self.ledger.worth[:, None] + self.exposure @ points.T
        failing = np.zeros(worths.T.shape, dtype=bool)
        for rows, (banks, _, deficit) in batch.cleared_groups(self.ledger, worths):
            failing[rows, banks] = (deficit > self.ledger.tolerance[banks, None]).T
        return failing

    def trace(
        self, origin: Array, way: Array, span: tuple[float, float], tag: int, deadline: Deadline
    ) -> Trace | None:
        worth = self.ledger.worth + self.exposure @ origin
        return trace(self.ledger, self.shortfall_weights, worth, self.exposure @ way, *span, tag)

    def search(
        self, eps: float, rtol: float, deadline: Deadline, target: float | None, hints: list[Array]
    ) -> SearchResult:
        def is_convex(until: Deadline) -> bool:
            point, proven = find_insolvency(self.ledger, self.shocks, eps, until)
            return point is None and proven

        at_risk = BanksAtRisk(self.ledger, self.exposure, self.shocks.region(eps))
        loss, vertices = (
            Objective(self.shortfall_weights, 0 * at_risk.region.low),
            self.shocks.vertices(eps),
        )
        search = ShortfallSearch(at_risk, loss, rtol, target, vertices, is_convex)
        search.hints += hints
        close_gap(search, SHORTFALL_METHODS, deadline)
        return SearchResult.of(search)

    @cached_property
    def _vertex_sweeps(self) -> VertexSweeps | None:
        vertices = self.shocks.unit_vertices
        if vertices is None or not self.ledger.is_dense or not 1 < vertices.shape[0] <= _MOST_SWEPT:
            return None
        return VertexSweeps(self.ledger, self.shortfall_weights, dense(self.exposure @ -vertices.T))

    def vertex_losses(self, eps: float) -> Array | None:
        return None if self._vertex_sweeps is None else self._vertex_sweeps.losses(eps, 1e3 * TIE)

    def search_sizes(
        self, span: tuple[float, float], slope: float, rtol: float, deadline: Deadline, hints: Array
    ) -> SearchResult | None:
        if (cone := self.shocks.cone(*span)) is None:
            return None
        at_risk = BanksAtRisk(self.ledger, padded(self.exposure, columns=1), cone)
        search = ShortfallSearch(
            at_risk, Objective(self.shortfall_weights, np.append(0 * cone.low[1:], -slope)), rtol
        )
        search.offer(hints)
        search.prove(search.first_bound())
        close_gap(search, SHORTFALL_PROOFS, deadline)
        return SearchResult.of(search)

    def find_failure(self, kind: str, eps: float, deadline: Deadline) -> Array | None:
        return find_insolvency(self.ledger, self.shocks, eps, deadline)[0]

    def statement(self, method: str, directions: Array, are_vertices: bool) -> WorstCaseProgram:
        return kept_statement(self, self.shortfall_weights, method, directions, are_vertices)

    def buffer_problem(self, objective: str, **options: Any) -> Any:
        given, none = (network_of(self.arrays), self.geometry), self.arrays.holdings[:0]
        if objective == "loss":
            return LossBufferProblem(
                *given, self.shortfall_weights, self.solver, directions=none, **options
            )
        if objective == "insolvency_margin":
            return InsolvencyMarginBufferProblem(*given, self.solver, directions=none, **options)
        return DefaultMarginBufferProblem(*given, self.solver, **options)

    def banks_in_block(self, point: Array, objective: str) -> Array:
        """Buffers only help, so it is those that fail without any."""
        ledger, change = self.ledger, self.exposure @ point
        worth = ledger.worth + (change if objective == "loss" else np.minimum(change, 0.0))
        return np.flatnonzero(ledger.passed_on(shortfalls(ledger, worth)) > worth)

    def margin_ceiling(self, buffers: Array) -> float | None:
        most = np.maximum(self.ledger.worth + self.ledger.owed + buffers, 0.0)
        with suppress(OutOfTime), stopping_at(time_in_hand().share(0.2)):
            return self.geometry.first_reach(-self.exposure, most)[0]
        return None

    def margin(self, kind: str, deadline: Deadline) -> Bracket:
        if kind == "insolvency":
            found = InsolvencyBracket(self.ledger, self.shocks, deadline)
            return Bracket(found.safe, found.upper, found.gain, found.banks, found.uniform)
        return self._default_margin(deadline)._replace(is_loss_flat=True)

    def _default_margin(self, deadline: Deadline) -> Bracket:
        if self._failed.any():
            return Bracket(0.0, 0.0, None, self._failed)
        # The least, over banks, of the ε at which the bank's worst shock takes its net worth.
        gains, levels = -self.exposure, self._net_worth
        with suppress(OutOfTime), stopping_at(deadline):
            value, banks = self.geometry.first_reach(gains, levels)
            return Bracket(value, value, row(gains, banks[0]) if banks.size else None, banks)
        safe, bank = rough_default_margin(self.ledger, self.shocks)
        with suppress(OutOfTime), stopping_at(time_in_hand()):
            upper = float(self.geometry.reach(gains[[bank]], levels[[bank]])[0])
            return Bracket(min(safe, upper), upper, row(gains, bank), np.array([bank]))
        return Bracket(safe, np.inf, None, self._failed)

    def greatest_loss(self) -> float:
        ledger, exposed = self.ledger, abs(self.exposure).sum(axis=1) > 0
        worth = np.where(exposed, -2 * ledger.size - 1e-300, ledger.worth)
        return float(self.shortfall_weights @ shortfalls(ledger, worth))

    @property
    def _failed(self) -> Array:
        return self.ledger.worth < -self.ledger.tolerance

    @property
    def _net_worth(self) -> Array:
        return np.where(self.ledger.worth > self.ledger.tolerance, self.ledger.worth, 0.0)
