"""The dual of an edited model, as a statement that can be edited and solved in its turn."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import cvxpy as cp

from robustnet.argument_types import VectorLike
from robustnet.duality import Dual, dual_of
from robustnet.errors import InputError
from robustnet.problems.edits import assumptions
from robustnet.problems.edits.compiled_multipliers import CompiledMultipliers
from robustnet.problems.edits.dual_over_shocks import DualOverShocks
from robustnet.problems.edits.written import WrittenModel
from robustnet.problems.shared.statement import Statement
from robustnet.shocks.sets import ShocksLike
from robustnet.typesetting.sheet import Sheet


class DerivedDual(Statement):
    """What `dual_of` derives from a model. It shows beside that model.

    Attributes:
        rows: One row for each variable of the primal, by its name. After a solve, its
            `dual_value` is that variable.
        helpers: The further variables that a loss such as `sum_squares` brings.
        shock: The primal's own Parameter δ.
        net_external: The primal's own Parameter c̄.
        weights: The primal's own Parameter w.
    """

    shock: cp.Parameter

    _IS_DUAL = True

    def __init__(self, model: WrittenModel) -> None:
        super().__init__(model.source.network, model.source.solver)
        assumptions.require_convex(model)
        self._model = model
        self._dual: Dual = dual_of(model.problem)
        self._compiled = CompiledMultipliers(model)
        self.rows = self._dual.rows
        self.helpers = self._dual.helpers
        self.objective = self._dual.problem.objective
        self.constraints = self._dual.problem.constraints
        self._finish()
        # After `_finish`, so that they stay marked as the primal's.
        vars(self).update(shock=model.shock, net_external=model.net_external, weights=model.weights)

    @property
    def default_symbols(self) -> Mapping[str, str]:  # type: ignore[override]
        return self._model.source.default_symbols

    @cached_property
    def multipliers(self) -> dict[str, cp.Expression | list[cp.Expression]]:
        """One for each row of the primal, by its label."""
        own = self._dual.multipliers
        return own | self._compiled.beyond(own)

    def solve(
        self, shock: VectorLike | None = None, net_external: VectorLike | None = None
    ) -> float:
        """Set the Parameters that are given, which are the primal's too, and solve.

        Args:
            shock: δ, by asset. By default it stays as it is.
            net_external: c̄, by bank. By default it stays as it is.

        Returns:
            The optimum.

        Raises:
            InsolvencyError: If there is none, as when the shock leaves a bank insolvent.
            InputError: If a value does not fit, or the primal was edited since.
            SolverError: If the solver fails.

        Examples:
            >>> net = rn.Network([[0, 10], [0, 0]], [11, 1], [[1], [0]])
            >>> dual = rn.problems.ClearingProblem(net).dual()
            >>> round(dual.solve(shock=[-8]), 6)
            7.0
            >>> round(float(dual.rows["payments"].dual_value[0]), 6)
            3.0
        """
        self._set(shock=shock, net_external=net_external)
        return self._optimise("The dual has no optimum: this shock leaves a bank insolvent")

    def over(self, shocks: ShocksLike, baseline: VectorLike | None = None) -> DualOverShocks:
        """The worst case over a set of shocks, written as one problem. It is for display.

        Args:
            shocks: A shock set, or the name of a norm.
            baseline: A scenario, by asset, on which the set is centred.

        Returns:
            This dual with the shock as one more unknown. It prints, and a notebook typesets it.

        Raises:
            InputError: If an argument does not fit the assets, the primal was edited since, or
                the shock acts through a Parameter that is worked out from it.

        Examples:
            >>> net = rn.Network([[0, 10], [0, 0]], [11, 1], [[1], [0]])
            >>> worst_case = rn.problems.ClearingProblem(net).dual().over("l1")
            >>> print(str(worst_case).splitlines()[0])
            max  (w − β)ᵀp̄ − (c̄ + Sδ)ᵀλ
        """
        self._require_current()
        assumptions.require_visible_shock(self._model)
        return DualOverShocks(self, shocks, baseline)

    def _sheet(self) -> Sheet:
        return self._dual._sheet(self.problem)

    def _before_solve(self) -> None:
        self._require_current()
        problem = self.problem
        self._compiled.require_unused_in(problem)
        problem.guesses = self._dual.sizing.guesses()

    def _require_current(self) -> None:
        if not self._model.is_current:
            raise InputError("The primal was edited since: call its dual() again.")
