"""A model that the user has written in cvxpy: its loss is the optimum of a `ClearingProblem`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from robustnet.arrays import NetworkArrays
from robustnet.clearing.attribution import LossParts
from robustnet.clearing.single import Settlement
from robustnet.clearing.trace import Trace
from robustnet.display import moves
from robustnet.errors import InputError, InsolvencyError, RobustnetError
from robustnet.inputs import Array
from robustnet.models.base import (
    BAND_FLOOR,
    BAND_RTOL,
    Bracket,
    Model,
    Sensitivity,
    StressedNetwork,
)
from robustnet.models.edited_program import ConicBlocks, EditedClearing, EditedProblem
from robustnet.network import network_of
from robustnet.problems import ClearingProblem, InsolvencyMarginBufferProblem, LossBufferProblem
from robustnet.problems.derived_dual import DerivedDual
from robustnet.progress import Deadline, cut_short
from robustnet.search.base import Search, close_gap
from robustnet.search.convex import ConvexSearch
from robustnet.search.convex_margin import feasible_margin, search_gauge
from robustnet.search.methods import CONVEX_METHODS
from robustnet.search.rays import Rays
from robustnet.search.sandwich import sandwich
from robustnet.shocks.geometry import Geometry
from robustnet.solvers.compiled import Compiled
from robustnet.solvers.no_loss import at_most_zero, without_objective
from robustnet.solvers.rows import distinct
from robustnet.solvers.value_function import Gauge, ValueFunction


@dataclass(frozen=True)
class Edited(Model):
    """The loss is min qᵀz subject to b(δ) − Gz ∈ K, and so convex in δ wherever it is finite."""

    clearing: ClearingProblem

    def bind(
        self,
        arrays: NetworkArrays,
        geometry: Geometry,
        weights: Array | None,
        solver: str | None,
        measure: str,
    ) -> StressedNetwork:
        if measure != "debts":
            raise InputError(
                "An edited model measures what you assign to its `loss`: leave measure out."
            )
        problem = EditedProblem(self.clearing.written())
        written, own = problem.written, set()
        external = written.net_external_for(arrays)
        own |= {"net_external"} if external is arrays.net_external else set()
        own |= set() if weights is None else {"weights"}
        return _Stressed(
            arrays.with_net_external(external),
            geometry,
            written.weights.value.copy() if weights is None else weights,
            solver or self.clearing.solver,
            problem=problem,
            overridden=frozenset(own),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Stressed(StressedNetwork):
    """A snapshot of the model. What the test has `overridden` does not follow the model."""

    problem: EditedProblem
    overridden: frozenset[str]
    compiled: Compiled = field(init=False)
    fingerprint: list[bytes] = field(init=False)

    is_batched = False
    ends_at_insolvency = True
    least_loss = -np.inf

    def __post_init__(self) -> None:
        problem, written = self.problem, self.problem.written
        if "weights" in self.overridden and not written.uses(written.weights):
            raise InputError(
                "The model's loss does not use its `weights`, so these would do nothing."
            )
        compiled = problem.compiled(self.geometry.centre, self.arrays.net_external, self.weights)
        vars(self).update(compiled=compiled, fingerprint=problem.fingerprint())

    def refreshed(self) -> Self:
        problem, programs, arrays, weights = self.problem, self.programs, self.arrays, self.weights
        if not problem.written.is_current:
            problem, programs = EditedProblem(problem.written.source.written()), {}
        elif problem.fingerprint() == self.fingerprint:
            return self
        if "net_external" not in self.overridden:
            arrays = arrays.with_net_external(problem.written.net_external.value.copy())
        if "weights" not in self.overridden:
            weights = problem.written.weights.value.copy()
        return replace(
            self, arrays=arrays, weights=weights, problem=problem, programs=programs, margins={}
        )

    def with_net_external(self, net_external: Array) -> Self:
        arrays = self.arrays.with_net_external(net_external)
        return replace(
            self, arrays=arrays, overridden=self.overridden | {"net_external"}, margins={}
        )

    def with_weights(self, weights: Array) -> Self:
        return replace(self, weights=weights, overridden=self.overridden | {"weights"}, margins={})

    @cached_property
    def _loss(self) -> ValueFunction:
        rows = self.problem.rows_of(self.compiled, "shock")
        columns = self.compiled.columns(self.problem.shock)
        return ValueFunction(self.compiled.program, rows, columns, self.geometry.loadings)

    @cached_property
    def _capital_rows(self) -> Array:
        return self.problem.rows_of(self.compiled, "capital")

    @cached_property
    def _no_loss(self) -> ValueFunction:
        loss = self._loss
        program = at_most_zero(loss.program, np.append(loss.rows, self._capital_rows))
        return ValueFunction(program, loss.rows, loss.columns, loss.loadings)

    @cached_property
    def _feasible(self) -> ValueFunction:
        loss = self._loss
        return ValueFunction(
            without_objective(loss.program), loss.rows, loss.columns, loss.loadings
        )

    @cached_property
    def _rays(self) -> Rays:
        return Rays(self._loss, self.rounding)

    @property
    def has_quick_rays(self) -> bool:
        return self._rays.are_quick

    def _domain(self, kind: str) -> ValueFunction:
        """A function that is finite just within that margin."""
        return self._no_loss if kind == "default" else self._feasible

    @cached_property
    def clear_many(self) -> EditedClearing:
        block, columns = self.problem.block, self.compiled.columns
        held = np.concatenate([np.empty(0, dtype=int), *map(columns, block.variables.values())])
        return EditedClearing(self._loss, columns(block.payments), held, self.ledger.owed)

    @property
    def exposure(self) -> Array:
        return self._loss.exposure

    @property
    def is_piecewise_linear(self) -> bool:
        return self._loss.program.is_linear

    @property
    def total(self) -> float:
        return self._loss.prepared.objective_range

    @property
    def rounding(self) -> float:
        return (1e-13 if self.is_piecewise_linear else 1e-17) * self.total

    def loss(self, point: Array) -> float:
        return self._loss.at(point).value

    def tangent(self, point: Array) -> tuple[float, Array]:
        found = self._loss.at(point)
        return found.value - found.doubt, found.gradient

    def outcomes(self, points: Array) -> Array:
        losses = np.array([self.loss(point) for point in points])
        return np.column_stack([losses, np.isinf(losses), 0 * np.isinf(losses), np.isinf(losses)])

    def defaults(self, points: Array) -> Array:
        solutions = map(self.clear_many.solve, self.geometry.shock(points))
        return np.array([self.clear_many.shortfalls(each.point) > 0 for each in solutions])

    def settle(self, shock: Array) -> tuple[Settlement, Sensitivity]:
        solution, arrays = self.clear_many.solve(shock), self.arrays
        shortfall = self.clear_many.shortfalls(solution.point)
        worth = arrays.ledger.worth + arrays.holdings @ shock
        equity = worth - arrays.ledger.passed_on(shortfall) + shortfall
        equity[np.abs(equity) <= 1e-9 * arrays.ledger.size] = 0.0
        prices = solution.multipliers[self._capital_rows]
        if self.problem.not_convex_in_capital:
            prices = np.full(len(prices), np.nan)
        slopes = np.abs(self._loss.tangent(solution).gradient)
        felt = slopes > 1e-7 * slopes.max()
        own = self.problem.values(self.compiled, solution, arrays.banks)
        return Settlement(shortfall, 0 * shortfall, equity), Sensitivity(prices, None, felt, *own)

    def trace(
        self, origin: Array, way: Array, span: tuple[float, float], tag: int, deadline: Deadline
    ) -> Trace | None:
        path = None if origin.any() else self._rays.path(way, span[1], deadline)
        if path is not None and (followed := self._rays.line(path, span[1], tag)) is not None:
            line, points = followed
            if not (self._loss.program.cost[self.clear_many.payments] < 0).all():
                return Trace(line)  # Those payments need not be the greatest.
            failing = self.clear_many.shortfalls(points) > 0
            return Trace(line, np.arange(failing.shape[1]), failing)

        def probe(t: float) -> tuple[float, float, float]:
            found = self._loss.at(origin + t * way)
            return (
                found.value - found.doubt,
                float(found.gradient @ way),
                found.noise + 2 * found.doubt,
            )

        ends = [abs(probe(t)[0]) for t in span]
        if span[0] >= span[1] or np.isinf(ends).any():
            return None
        rtol = 0.0 if self.is_piecewise_linear else BAND_RTOL
        lower, upper = sandwich(probe, *span, rtol, BAND_FLOOR * max(ends), tag, deadline)
        return Trace(lower, upper=upper)

    def search(
        self, eps: float, rtol: float, deadline: Deadline, target: float | None, hints: list[Array]
    ) -> Search:
        region, vertices = self.shocks.region(eps), self.shocks.vertices(eps)
        search = ConvexSearch(self._loss, region, rtol, target, vertices, self.rounding)
        search.hints += hints
        search.offer(search.point[None])  # The quickest solve, in case there is time for no other.
        close_gap(search, CONVEX_METHODS, deadline)
        return search

    def margin(self, kind: str, deadline: Deadline) -> Bracket:
        with cut_short(deadline):
            return self._margin(kind, deadline.share(0.8))
        return Bracket(0.0, np.inf, None, np.zeros(len(self.arrays.banks), dtype=bool))

    def _margin(self, kind: str, deadline: Deadline) -> Bracket:
        still = np.zeros(self.geometry.loadings.shape[1])
        if np.isinf(unshocked := self.loss(still)):
            raise self.refusal(self.geometry.centre)
        if kind == "default" and unshocked > self.rounding:
            return Bracket(0.0, 0.0, None, self.defaults(still[None])[0])
        gauge, uniform = Gauge(self._domain(kind)), None
        suspects = self.shocks.unit_vertices
        if suspects is not None and self.has_quick_rays:
            # Those that hit the weakest banks hardest go first, so that the others stop early.
            stakes = (
                self.geometry.move(suspects) @ self.arrays.holdings.T / (self.ledger.size + 1e-300)
            ).min(axis=1)
            first = self._rays.first_to_fail(kind, suspects[np.argsort(stakes)], deadline)
            suspects = suspects if first is None else first[None]
        safe, upper, gain = feasible_margin(gauge, self.shocks, suspects, deadline)
        if kind == "insolvency" and self.geometry.scales and gauge.is_monotone:
            factor = gauge.bound(still, self.geometry.unit.support(-gauge.exposure))
            uniform = min(1 / factor if factor > 0 else np.inf, safe)
        return Bracket(safe, upper, gain, self._at_the_margin(kind, gauge, gain, upper), uniform)

    def _at_the_margin(self, kind: str, gauge: Gauge, gain: Array | None, eps: float) -> Array:
        """The banks whose capital would move the margin: for insolvency, if they pay the least."""
        if gain is None:
            return np.zeros(len(self.arrays.banks), dtype=bool)
        point = self.shocks.region(eps or 1.0).extreme(gain[None])[0]
        found = gauge.prepared.solve(
            gauge.limits(gauge.loadings @ point / (gauge.unit(point) or 1.0))
        )
        prices = (
            np.abs(found.multipliers[self._capital_rows])
            if len(found.multipliers)
            else 0 * self.weights
        )
        pressed = prices > 1e-7 * prices.max()
        if kind == "default" or not found.found:
            return pressed
        paid = found.point[self.clear_many.payments]
        broke = pressed & (paid <= 1e-7 * self.ledger.owed * found.point[-1])
        return broke if broke.any() else pressed

    def find_failure(self, kind: str, eps: float, deadline: Deadline) -> Array | None:
        search = search_gauge(Gauge(self._domain(kind)), self.shocks, eps, deadline)
        return search.point if search.value > 1 + 1e-9 else None

    def greatest_loss(self) -> float:
        return np.inf

    def refusal(self, shock: Array) -> RobustnetError:
        unmet = self.problem.conflict(
            self.compiled, self.clear_many.solve(shock), self.arrays.banks
        )
        at = (
            f"the shock {moves(self.arrays.by_asset(shock, 'shock'))}"
            if shock.any()
            else "no shock"
        )
        further = " It is feasible up to its `insolvency_margin()`." * bool(
            (shock != self.geometry.centre).any()
        )
        return InsolvencyError(f"With {at}, your model is infeasible.{further}{unmet}")

    def statement(self, method: str, directions: Array, are_vertices: bool) -> Any:
        if method == "primal":
            return self._kept_statement(
                method, directions, are_vertices, model=self.problem.written
            )
        return _DualAtEach(self, directions)

    def buffer_problem(self, objective: str, **options: Any) -> Any:
        if row := self.problem.not_convex_in_capital:
            raise InputError(
                f"Buffers add to net_external, and the model is not convex in that at {row}"
            )
        program = self._no_loss.program if objective == "default_margin" else self._loss.program
        options["model"] = ConicBlocks(program, self._loss.rows, self._capital_rows)
        options["directions"] = np.zeros((1, len(self.arrays.assets)))
        given = network_of(self.arrays), self.geometry
        if objective == "loss":
            return LossBufferProblem(*given, None, self.solver, **options)
        return InsolvencyMarginBufferProblem(*given, self.solver, **options)

    def bank_margins(self) -> NoReturn:
        raise InputError(
            "A bank's own margin is where its equity runs out, which takes no account of your "
            "model. Ask a StressTest without `model=`."
        )

    @property
    def attribute(self) -> Callable[[Array, Array], LossParts]:
        return _no_attribution


def _no_attribution(shock: Array, defaulted: Array) -> NoReturn:
    raise InputError(
        "The loss of an edited model need not be a sum over banks, so it has no attribution. "
        "See the result's `to_frame()`, `variables` and `multipliers`."
    )


class _DualAtEach:
    """The derived dual, solved at each direction in turn."""

    def __init__(self, stressed: _Stressed, directions: Array) -> None:
        self._stressed, self._directions = stressed, directions

    def solve(self, eps: float, net_external: Array) -> float:
        stressed, loss = self._stressed, self._stressed._loss
        moves = eps * self._directions
        values = [self._dual(replace(loss.program, limits=loss.limits(each))) for each in moves]
        shock = stressed.geometry.centre + moves[np.argmax(values)]
        self.worst_shock = stressed.arrays.by_asset(shock, "shock")
        return max(values)

    def _dual(self, primal: Any) -> float:
        stressed, problem = self._stressed, self._stressed.problem
        dual = stressed.programs.get("derived dual")
        if dual is None or not dual.follow(primal):
            block = problem.block._replace(
                rows=distinct([*problem.block.rows.items(), *problem.inputs.items()])
            )
            dual = DerivedDual(
                network_of(stressed.arrays), stressed.solver, stressed.compiled, block
            )
            stressed.programs["derived dual"] = dual
            dual.follow(primal)
        return float(dual.solve())
