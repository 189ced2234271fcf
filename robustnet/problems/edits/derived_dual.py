"""The dual of an edited model, as a statement that can be edited and solved in its turn."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from robustnet.duality import Dual, dual_of
from robustnet.errors import InputError
from robustnet.problems.edits import assumptions
from robustnet.problems.edits.compiled_multipliers import CompiledMultipliers
from robustnet.problems.edits.dual_over_shocks import DualOverShocks
from robustnet.problems.edits.written import WrittenModel
from robustnet.problems.shared.statement import Statement
from robustnet.shocks import ShockSet
from robustnet.solvers.problem import ScaledProblem
from robustnet.typesetting.sheet import Sheet


class DerivedDual(Statement):
    """What `dual_of` derives from a model. It shows beside that model.

    Attributes:
        multipliers: One for each row of the primal, by its label.
        rows: One row for each variable of the primal, by its name. After a solve, its
            `dual_value` is that variable.
        helpers: The further variables that a loss such as `sum_squares` brings.
        shock, net_external, weights: The primal's own Parameters.
    """

    _IS_DUAL = True

    def __init__(self, model: WrittenModel) -> None:
        super().__init__(model.source.network, model.source.solver)
        assumptions.require_convex(model)
        self._model = model
        self._dual: Dual = dual_of(model.problem)
        self._compiled = CompiledMultipliers(model)
        self.rows, self.helpers = self._dual.rows, self._dual.helpers
        self.objective = self._dual.problem.objective
        self.constraints = self._dual.problem.constraints
        self._finish()
        # After `_finish`, so that they stay marked as the primal's.
        vars(self).update(shock=model.shock, net_external=model.net_external, weights=model.weights)

    @property
    def default_symbols(self) -> Mapping[str, str]:  # type: ignore[override]
        return self._model.source.default_symbols

    @cached_property
    def multipliers(self) -> dict[str, Any]:
        own = self._dual.multipliers
        return own | self._compiled.beyond(own)

    def solve(self, shock: Any = None, net_external: Any = None) -> float:
        """Set the Parameters that are given, solve, and return the optimum."""
        self._set(shock=shock, net_external=net_external)
        return self._optimise("The dual has no optimum: this shock leaves a bank insolvent")

    def over(self, shocks: ShockSet | str, baseline: Any = None) -> DualOverShocks:
        """The worst case over a set of shocks, written as one problem. It is for display.

        Args:
            shocks, baseline: As for a `StressTest`.
        """
        self._require_current()
        assumptions.require_visible_shock(self._model)
        return DualOverShocks(self, shocks, baseline)

    def _sheet(self) -> Sheet:
        return self._dual._sheet(self.problem)

    def _before_solve(self) -> None:
        self._require_current()
        problem: ScaledProblem = self.problem
        self._compiled.require_unused_in(problem)
        problem.guesses = self._dual.sizing.guesses()

    def _require_current(self) -> None:
        if not self._model.is_current:
            raise InputError("The primal was edited since: call its dual() again.")
