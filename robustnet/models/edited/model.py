"""A model that the user has written in cvxpy: its loss is the optimum of an edited problem."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from robustnet.array_types import Floats, Mask
from robustnet.arrays import NetworkArrays
from robustnet.clearing.eisenberg_noe.trace import Trace
from robustnet.clearing.totals import Totals
from robustnet.display import moves
from robustnet.errors import InputError, InsolvencyError, RobustnetError, notice
from robustnet.models.base import Bracket, Model, SearchResult, Settled, StressedNetwork
from robustnet.models.edited.books import Accountant
from robustnet.models.edited.clearing import ConvexClearing, PlainClearing
from robustnet.models.edited.margins import Margins
from robustnet.models.edited.program import EditedProgram
from robustnet.models.edited.statements import ConicBlocks, DualAtEach
from robustnet.models.edited.version import Version
from robustnet.models.protocols import EndsAtInsolvency, LossTangent, WorstCaseProgram
from robustnet.models.statements import kept_statement
from robustnet.network import network_of
from robustnet.problems import InsolvencyMarginBufferProblem, LossBufferProblem
from robustnet.problems.buffers import BufferProblem
from robustnet.problems.edits.assumptions import doubt_about_capital
from robustnet.problems.shared.editable import EditableProblem
from robustnet.problems.shared.statement import UNUSED_WEIGHTS
from robustnet.progress import Deadline, OutOfTime, stopping_at
from robustnet.search.base import close_gap
from robustnet.search.convex.base import ConvexSearch
from robustnet.search.convex.methods import CONVEX_METHODS
from robustnet.shocks.geometry import Geometry
from robustnet.solvers.expressions.named import reaches
from robustnet.tolerances import SOLVER_ACCURACY

# Of the time, for the search for a margin. The rest is for naming its banks.
_MARGIN_SHARE = 0.8
# Capital that no model is taken to need more than, in balance sheets of each bank.
_AMPLE_CAPITAL = 2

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
    """What a stress test makes of a `ClearingProblem` or its like that it is given as `model=`."""

    clearing: EditableProblem

    def require_measure(self, measure: str) -> None:
        if measure != "debts":
            raise InputError(
                "An edited model measures what you assign to its `loss`: leave measure out."
            )

    def bind(
        self,
        arrays: NetworkArrays,
        geometry: Geometry,
        weights: Floats | None,
        solver: str | None,
        measure: str,
    ) -> StressedNetwork:
        version = self.current_version()
        net_external = version.written.net_external_for(arrays)
        return _Stressed(
            arrays.with_net_external(net_external),
            geometry,
            version.written.weights.value.copy() if weights is None else weights,
            solver or self.clearing.solver,
            measure,
            model=self,
            version=version,
            has_own_net_external=net_external is arrays.net_external,
            has_own_weights=weights is not None,
        )

    def current_version(self) -> Version:
        """The model as it stands, with a notice if a part of c̄ may be hidden in its numbers."""
        version = Version(self.clearing.written())
        doubt = doubt_about_capital(version.written)
        if version.why_capital_is_fixed:
            notice(f"{version.why_capital_is_fixed} Until then its shadow prices are NaN.")
        elif doubt:
            notice(doubt)
        return version


@dataclass(frozen=True, eq=False, kw_only=True)
class _Stressed(EndsAtInsolvency):
    """A snapshot of the model: one version, at the values that its Parameters had.

    `refreshed` takes a new one. c̄ and w then follow the model's, unless the test has its own.
    """

    model: Edited
    version: Version
    has_own_net_external: bool
    has_own_weights: bool
    _fingerprint: list[bytes] = field(init=False)
    _program_if_convex: EditedProgram | None = field(init=False, default=None)

    # Taking a snapshot

    def __post_init__(self) -> None:
        vars(self)["_fingerprint"] = self.version.fingerprint()
        self._require_inputs_to_count()
        # At once, since the user may change a Parameter before a result's fields are read.
        if self.version.why_not_provable is None:
            program = EditedProgram.of(self.version, self.arrays, self.geometry, self.weights)
            vars(self)["_program_if_convex"] = program

    def _require_inputs_to_count(self) -> None:
        """Weights or a c̄ that the model would not see are refused, or draw a notice."""
        version = self.version
        written = version.written
        if version.why_weights_are_fixed:
            if self.has_own_weights:
                raise InputError(version.why_weights_are_fixed)
            if (self.weights != 1).any() and not reaches(written.weights, written.parameters()):
                notice(UNUSED_WEIGHTS)
        is_another = (self.arrays.net_external != written.arrays.net_external).any()
        if is_another and version.why_capital_is_fixed:
            raise InputError(
                f"Another net_external cannot be tried. {version.why_capital_is_fixed}"
            )

    def refreshed(self) -> Self:
        is_current = self.version.written.is_current
        if is_current and self.version.fingerprint() == self._fingerprint:
            return self
        version = self.version if is_current else self.model.current_version()
        arrays = self.arrays
        if not self.has_own_net_external:
            arrays = arrays.with_net_external(version.written.net_external.value.copy())
        return replace(
            self,
            version=version,
            arrays=arrays,
            weights=self.weights if self.has_own_weights else version.written.weights.value.copy(),
            programs=self.programs if is_current else {},
            margins={},
        )

    def with_net_external(self, net_external: Floats) -> Self:
        arrays = self.arrays.with_net_external(net_external)
        return replace(self, arrays=arrays, has_own_net_external=True, margins={})

    def with_weights(self, weights: Floats) -> Self:
        return replace(self, weights=weights, has_own_weights=True, margins={})

    @property
    def program(self) -> EditedProgram:
        """Whatever needs a proof asks for this, and so is refused if the model is not convex."""
        if self._program_if_convex is None:
            raise InputError(self.version.why_not_provable)
        return self._program_if_convex

    def lacks(self, what: str) -> InputError:
        return InputError(_WHY_NOT[what]) if what in _WHY_NOT else super().lacks(what)

    # Given shocks, which need no proof

    @cached_property
    def clear_many(self) -> ConvexClearing | PlainClearing:
        if self._program_if_convex is not None:
            return self.program.clearing
        accountant = Accountant(self.version.flows, self.arrays, SOLVER_ACCURACY)
        return PlainClearing.of(self.version.written, self.weights, self.solver, accountant)

    def why_infeasible(self, shock: Floats) -> RobustnetError:
        if isinstance(self.clear_many, PlainClearing):
            unmet = self.clear_many.conflict_at(shock, self.version.written)
        else:
            unmet = self.program.conflict_at(shock)
        at = "no shock"
        if shock.any():
            at = f"the shock {moves(self.arrays.by_asset(shock, 'shock'))}"
        has_margin = (shock != self.geometry.centre).any() and not self.version.why_not_provable
        further = " It is feasible up to its `insolvency_margin()`." if has_margin else ""
        return InsolvencyError(f"With {at}, your model is infeasible.{further}{unmet}")

    # The loss

    @property
    def exposure(self) -> Floats:
        return self.program.loss.exposure

    @property
    def is_piecewise_linear(self) -> bool:
        return self.program.is_linear

    @property
    def total(self) -> float:
        return self.program.loss_range

    @property
    def rounding(self) -> float:
        return self.program.rounding

    @property
    def least_loss(self) -> float:
        return -np.inf

    def settle(self, shock: Floats) -> Settled:
        return self.program.settle(shock)

    def loss(self, point: Floats) -> float:
        return self.program.loss.at(point).value

    def tangent(self, point: Floats) -> LossTangent:
        found = self.program.loss.at(point)
        return LossTangent(found.value - found.doubt, found.gradient, found.noise + 2 * found.doubt)

    def outcomes(self, points: Floats) -> Totals:
        """Only the losses are worked out. A point without a solution counts as one insolvency."""
        losses = np.array([self.loss(point) for point in points])
        is_infeasible = np.where(np.isinf(losses), 1.0, 0.0)
        return Totals(
            losses,
            external_loss=is_infeasible,
            defaults=np.zeros(len(losses)),
            insolvencies=is_infeasible,
        )

    def defaults(self, points: Floats) -> Mask:
        clearing = self.program.clearing
        solutions = map(clearing.solve, self.geometry.shock(points))
        return np.array([clearing.in_default(each.point) for each in solutions])

    def trace(
        self, origin: Floats, way: Floats, span: tuple[float, float], deadline: Deadline
    ) -> Trace | None:
        """Only a linear model is followed, and only along a ray from the centre."""
        rays = self.program.rays
        _, end = span
        path = None if origin.any() else rays.path(way, end, deadline)
        followed = None if path is None else rays.line(path, end)
        if followed is None:
            return None
        clearing = self.program.clearing
        if not clearing.needs_no_raising:
            return Trace(followed.line)  # Those payments need not be the greatest.
        in_default = clearing.in_default(followed.solutions)
        return Trace(followed.line, np.arange(in_default.shape[1]), in_default)

    # The worst case and the margins

    def search(
        self, eps: float, rtol: float, deadline: Deadline, target: float | None, hints: list[Floats]
    ) -> SearchResult:
        region = self.shocks.region(eps)
        vertices = self.shocks.vertices(eps)
        search = ConvexSearch(self.program.loss, region, rtol, target, vertices, self.rounding)
        search.hints += hints
        search.offer(search.point[None])  # The quickest solve, in case there is time for no other.
        close_gap(search, CONVEX_METHODS, deadline)
        return SearchResult.of(search)

    @cached_property
    def _margins(self) -> Margins:
        return Margins(self.program, self.shocks)

    def margin(self, kind: str, deadline: Deadline) -> Bracket:
        with suppress(OutOfTime), stopping_at(deadline):
            if np.isinf(self.unshocked_loss):
                raise self.why_infeasible(self.geometry.centre)
            bracket = self._margins.bracket(kind, deadline.share(_MARGIN_SHARE))
            return bracket._replace(is_loss_flat=kind == "default")
        return Bracket(0.0, np.inf, None, np.zeros(len(self.arrays.banks), dtype=bool))

    def find_failure(self, kind: str, eps: float, deadline: Deadline) -> Floats | None:
        return self._margins.failure(kind, eps, deadline)

    # The cvxpy problems

    def statement(self, method: str, directions: Floats, are_vertices: bool) -> WorstCaseProgram:
        if method == "dual":
            return DualAtEach(self.version, self, directions)
        written = self.version.written
        return kept_statement(self, self.weights, method, directions, are_vertices, model=written)

    def buffer_problem(self, objective: str, **options: Any) -> BufferProblem:
        """Its first block is that of no shock.

        The default margin is the insolvency margin of the model with its loss capped
        (docs/proofs.md#the-margins-of-an-edited-model).
        """
        loss = self.program.loss
        if self.version.why_no_buffers:
            raise InputError(self.version.why_no_buffers)
        source = loss.program
        if objective == "default_margin":
            source = self._margins.capped_at(self._least_unshocked_loss())
        kind = LossBufferProblem if objective == "loss" else InsolvencyMarginBufferProblem
        return kind(
            network_of(self.arrays),
            self.geometry,
            solver=self.solver,
            directions=np.zeros((1, len(self.arrays.assets))),
            model=ConicBlocks(source, loss.rows, self.program.capital_rows),
            **options,
        )

    def _least_unshocked_loss(self) -> float:
        """The loss once every bank has capital to spare. Buffers must first bring it to that."""
        ample = self.with_net_external(self.arrays.net_external + _AMPLE_CAPITAL * self.ledger.size)
        best = min((self, ample), key=lambda each: each.unshocked_loss)
        if np.isinf(best.unshocked_loss):
            raise self.why_infeasible(self.geometry.centre)
        return best._margins.level
