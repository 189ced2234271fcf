"""A model that the user has written in cvxpy: its loss is the optimum of an edited problem."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import cvxpy as cp
import numpy as np

from robustnet.arrays import NetworkArrays
from robustnet.clearing.eisenberg_noe.trace import Trace
from robustnet.clearing.totals import Totals
from robustnet.display import moves
from robustnet.errors import InputError, InsolvencyError, RobustnetError, notice
from robustnet.inputs import Array
from robustnet.models.base import (
    Bracket,
    Model,
    SearchResult,
    Sensitivity,
    Settled,
    StressedNetwork,
)
from robustnet.models.edited.books import INTERIOR_POINT_DUST, SIMPLEX_DUST, Accountant
from robustnet.models.edited.clearing import ConvexClearing, PlainClearing
from robustnet.models.edited.margins import Margins
from robustnet.models.edited.program import ConicBlocks, EditedProblem
from robustnet.models.protocols import EndsAtInsolvency, LossTangent, WorstCaseProgram
from robustnet.models.statements import kept_statement
from robustnet.network import arrays_of, network_of
from robustnet.problems import InsolvencyMarginBufferProblem, LossBufferProblem
from robustnet.problems.edits.assumptions import doubt_about_capital
from robustnet.problems.shared.editable import EditableProblem
from robustnet.problems.shared.statement import UNUSED_WEIGHTS
from robustnet.progress import Deadline, OutOfTime, stopping_at
from robustnet.search.base import close_gap
from robustnet.search.convex.rays import Rays
from robustnet.search.convex.signs import ConvexSearch
from robustnet.search.eisenberg_noe.methods import CONVEX_METHODS
from robustnet.shocks.geometry import Geometry
from robustnet.solvers.expressions.named import reaches
from robustnet.solvers.parametric.value_function import ValueFunction
from robustnet.solvers.programs.compiled import Compiled
from robustnet.solvers.programs.conic import Solution
from robustnet.solvers.programs.rows import conflict

# Of the loss's whole range. That of a sum of squares dwarfs the losses that matter.
_LINEAR_ROUNDING, _SMOOTH_ROUNDING = 1e-13, 1e-17
_FELT = 1e-7  # Of the steepest slope. A smaller one is rounding.
_WHY_NOT = {
    "bank margins": (
        "A bank's own margin is where its equity runs out, which takes no account of your "
        "model. Ask a StressTest without `model=`."
    ),
    "an attribution": (
        "The loss of an edited model need not be a sum over banks, so it has no attribution. "
        "See the result's `to_frame()`, `variables` and `multipliers`."
    ),
}


@dataclass(frozen=True)
class Edited(Model):
    """The loss is min qᵀz subject to b(δ) − Gz ∈ K, and so convex in δ wherever it is finite."""

    clearing: EditableProblem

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
        problem = _version_of(self.clearing)
        written, own = problem.written, set()
        external = written.net_external_for(arrays)
        own |= {"net_external"} if external is arrays.net_external else set()
        own |= set() if weights is None else {"weights"}
        return _Stressed(
            arrays.with_net_external(external),
            geometry,
            written.weights.value.copy() if weights is None else weights,
            solver or self.clearing.solver,
            measure,
            problem=problem,
            overridden=frozenset(own),
        )


def _version_of(model: EditableProblem) -> EditedProblem:
    problem = EditedProblem(model.written())
    if problem.why_capital_is_fixed:
        notice(f"{problem.why_capital_is_fixed} Until then its shadow prices are NaN.")
    elif doubt := doubt_about_capital(problem.written):
        notice(doubt)
    return problem


@dataclass(frozen=True, eq=False, kw_only=True)
class _Stressed(EndsAtInsolvency):
    """A snapshot of the model. What the test has `overridden` does not follow the model."""

    problem: EditedProblem
    overridden: frozenset[str]
    fingerprint: list[bytes] = field(init=False)

    def __post_init__(self) -> None:
        problem = self.problem
        vars(self)["fingerprint"] = problem.fingerprint()
        self._require_inputs_to_count()
        # Now, since the user may change a Parameter before a result's fields are read.
        if problem.why_not_provable is None:
            inputs = self.geometry.centre, self.arrays.net_external, self.weights
            vars(self)["_compiled"] = problem.compiled(*inputs)

    def _require_inputs_to_count(self) -> None:
        problem, written = self.problem, self.problem.written
        if reason := problem.why_weights_are_fixed:
            if "weights" in self.overridden:
                raise InputError(reason)
            if (self.weights != 1).any() and not reaches(written.weights, written.parameters()):
                notice(UNUSED_WEIGHTS)
        written_for = arrays_of(written.source.network).net_external
        if problem.why_capital_is_fixed and (self.arrays.net_external != written_for).any():
            raise InputError(
                f"Another net_external cannot be tried. {problem.why_capital_is_fixed}"
            )

    def refreshed(self) -> Self:
        problem, programs, arrays, weights = self.problem, self.programs, self.arrays, self.weights
        if not problem.written.is_current:
            problem, programs = _version_of(problem.written.source), {}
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

    @property
    def compiled(self) -> Compiled:
        """The model with the shock as a variable. Every proof goes through it."""
        if reason := self.problem.why_not_provable:
            raise InputError(reason)
        return vars(self)["_compiled"]

    @cached_property
    def _loss(self) -> ValueFunction:
        rows = self.problem.rows_of(self.compiled, "shock")
        columns = self.compiled.columns(self.problem.shock)
        return ValueFunction(self.compiled.program, rows, columns, self.geometry.loadings)

    @cached_property
    def _capital_rows(self) -> Array:
        return self.problem.rows_of(self.compiled, "capital")

    @cached_property
    def _rays(self) -> Rays:
        return Rays(self._loss, self.rounding)

    @cached_property
    def _clearing(self) -> ConvexClearing:
        loss, block = self._loss, self.problem.block
        dust = SIMPLEX_DUST if loss.program.is_linear else INTERIOR_POINT_DUST
        payments, held = self._columns([block.payments]), self._columns(block.variables.values())
        return ConvexClearing(loss, payments, held, self._accountant(dust))

    @cached_property
    def _margins(self) -> Margins:
        clearing, scored = self._clearing, self._columns(self.problem.block.loss.variables())
        return Margins(clearing, self.shocks, self._rays, self._capital_rows, scored)

    @cached_property
    def clear_many(self) -> ConvexClearing | PlainClearing:
        if self.problem.why_not_provable is None:
            return self._clearing
        accountant = self._accountant(INTERIOR_POINT_DUST)
        return PlainClearing.of(self.problem.written, self.weights, self.solver, accountant)

    def _accountant(self, dust: float) -> Accountant:
        return Accountant(self.problem.flows, self.arrays, dust)

    def _columns(self, variables: Iterable[cp.Variable]) -> Array:
        return np.concatenate([np.empty(0, dtype=int), *map(self.compiled.columns, variables)])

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
    def least_loss(self) -> float:
        return -np.inf

    @property
    def rounding(self) -> float:
        return (_LINEAR_ROUNDING if self.is_piecewise_linear else _SMOOTH_ROUNDING) * self.total

    def loss(self, point: Array) -> float:
        return self._loss.at(point).value

    def tangent(self, point: Array) -> LossTangent:
        found = self._loss.at(point)
        return LossTangent(found.value - found.doubt, found.gradient, found.noise + 2 * found.doubt)

    def outcomes(self, points: Array) -> Totals:
        losses = np.array([self.loss(point) for point in points])
        is_infeasible = np.isinf(losses).astype(float)
        not_counted = np.zeros(len(losses))
        return Totals(losses, is_infeasible, not_counted, is_infeasible)

    def defaults(self, points: Array) -> Array:
        solutions = map(self._clearing.solve, self.geometry.shock(points))
        return np.array([self._clearing.in_default(each.point) for each in solutions])

    def settle(self, shock: Array) -> Settled:
        clearing = self._clearing
        solution = clearing.solve(shock)
        settlement = clearing.accountant.settlement(solution.point[clearing.payments], shock)
        prices = solution.multipliers[self._capital_rows]
        if self.problem.why_no_buffers:
            prices = np.full(len(prices), np.nan)
        variables, multipliers = self.problem.values(self.compiled, solution)
        sensitivity = Sensitivity(prices, None, self._felt(solution), variables, multipliers)
        return Settled(settlement, solution.value, sensitivity)

    def _felt(self, solution: Solution) -> Array:
        """The coordinates that move the loss. None does if no shock at all loses as much."""
        found = self._loss.tangent(solution)
        unshocked = self._loss.at(np.zeros(len(found.gradient)))
        has_risen = found.value - unshocked.value > found.noise + unshocked.noise
        slopes = np.abs(found.gradient)
        return (slopes > _FELT * slopes.max(initial=0.0)) & has_risen

    def trace(
        self, origin: Array, way: Array, span: tuple[float, float], tag: int, deadline: Deadline
    ) -> Trace | None:
        path = None if origin.any() else self._rays.path(way, span[1], deadline)
        followed = None if path is None else self._rays.line(path, span[1], tag)
        if followed is None:
            return None
        line, points = followed
        if not (self._loss.program.cost[self._clearing.payments] < 0).all():
            return Trace(line)  # Those payments need not be the greatest.
        failing = self._clearing.in_default(points)
        return Trace(line, np.arange(failing.shape[1]), failing)

    def search(
        self, eps: float, rtol: float, deadline: Deadline, target: float | None, hints: list[Array]
    ) -> SearchResult:
        region, vertices = self.shocks.region(eps), self.shocks.vertices(eps)
        search = ConvexSearch(self._loss, region, rtol, target, vertices, self.rounding)
        search.hints += hints
        search.offer(search.point[None])  # The quickest solve, in case there is time for no other.
        close_gap(search, CONVEX_METHODS, deadline)
        return SearchResult.of(search)

    def margin(self, kind: str, deadline: Deadline) -> Bracket:
        with suppress(OutOfTime), stopping_at(deadline):
            if np.isinf(self.loss(np.zeros(self.geometry.loadings.shape[1]))):
                raise self.why_infeasible(self.geometry.centre)
            bracket = self._margins.bracket(kind, deadline.share(0.8))
            return bracket._replace(is_loss_flat=kind == "default")
        return Bracket(0.0, np.inf, None, np.zeros(len(self.arrays.banks), dtype=bool))

    def find_failure(self, kind: str, eps: float, deadline: Deadline) -> Array | None:
        return self._margins.failure(kind, eps, deadline)

    def why_infeasible(self, shock: Array) -> RobustnetError:
        if isinstance(self.clear_many, PlainClearing):
            compiled, solution, block = self.clear_many.attempt(shock)
        else:
            compiled, solution, block = (
                self.compiled,
                self._clearing.solve(shock),
                self.problem.block,
            )
        groups, shown = compiled.row_groups(), self.problem.written.rows
        unmet = conflict(groups, solution.multipliers, block.rows, self.arrays.banks, shown)
        at = (
            f"the shock {moves(self.arrays.by_asset(shock, 'shock'))}"
            if shock.any()
            else "no shock"
        )
        has_margin = (shock != self.geometry.centre).any() and not self.problem.why_not_provable
        further = " It is feasible up to its `insolvency_margin()`." if has_margin else ""
        return InsolvencyError(f"With {at}, your model is infeasible.{further}{unmet}")

    def statement(self, method: str, directions: Array, are_vertices: bool) -> WorstCaseProgram:
        if method == "primal":
            written = self.problem.written
            return kept_statement(
                self, self.weights, method, directions, are_vertices, model=written
            )
        return _DualAtEach(self, directions)

    def buffer_problem(self, objective: str, **options: Any) -> Any:
        if reason := self.problem.why_not_provable or self.problem.why_no_buffers:
            raise InputError(reason)
        program = self._loss.program
        if objective == "default_margin":
            program = self._margins.capped_at(self._least_unshocked_loss())
        options["model"] = ConicBlocks(program, self._loss.rows, self._capital_rows)
        options["directions"] = np.zeros((1, len(self.arrays.assets)))
        given = network_of(self.arrays), self.geometry
        if objective == "loss":
            return LossBufferProblem(*given, None, self.solver, **options)
        return InsolvencyMarginBufferProblem(*given, self.solver, **options)

    def _least_unshocked_loss(self) -> float:
        """The loss once every bank has capital to spare. Buffers must first bring it to that."""
        whole_balance_sheet = self.ledger.size
        ample = self.with_net_external(self.arrays.net_external + 2 * whole_balance_sheet)
        centre = np.zeros(self.geometry.loadings.shape[1])
        best = min((self, ample), key=lambda each: each.loss(centre))
        if np.isinf(best.loss(centre)):
            raise self.why_infeasible(self.geometry.centre)
        return best._margins.level

    def lacks(self, what: str) -> InputError:
        return InputError(_WHY_NOT[what]) if what in _WHY_NOT else super().lacks(what)


class _DualAtEach:
    """The derived dual, solved at each direction in turn."""

    def __init__(self, stressed: _Stressed, directions: Array) -> None:
        self._stressed, self._directions = stressed, directions

    def solve(self, eps: float, net_external: Array) -> float:
        stressed = self._stressed
        shocks = stressed.geometry.centre + eps * self._directions
        values = [
            stressed.problem.dual_optimum(shock, net_external, stressed.weights, stressed.solver)
            for shock in shocks
        ]
        self.worst_shock = stressed.arrays.by_asset(shocks[np.argmax(values)], "shock")
        return max(values)
