"""Where capital helps most: three linear programs over buffers b ≥ 0, added to c̄."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from robustnet import inputs
from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.network import Network
from robustnet.problems.edits.assumptions import why_no_buffers
from robustnet.problems.edits.written import Block, Copyable, WrittenModel
from robustnet.problems.shared.editable import EditableProblem
from robustnet.problems.shared.notation import LETTERS
from robustnet.problems.shared.over_shocks import OverShocks
from robustnet.shocks import ShockSet
from robustnet.solvers.expressions.inspection import convex_constraints
from robustnet.solvers.expressions.named import Named, NamedParameter

BufferRule = Callable[[cp.Expression], Any]


class BufferProblem(OverShocks):
    """Buffers that cost at most the Parameter `budget`, and the `value` that they buy."""

    default_symbols = LETTERS | {"buffers": "b", "level": "t", "costs": "kappa", "budget": "B"}

    _has_blocks = True  # Whether it needs `add_shock` for each shock that matters.

    def __init__(
        self,
        network: Network,
        shocks: ShockSet | str,
        solver: str | None,
        costs: Any,
        constraints: BufferRule | None,
        level: cp.Variable,
    ) -> None:
        super().__init__(network, shocks, solver)
        banks = self._arrays.banks
        prices = inputs.positive_vector(costs, banks, "costs")
        self.costs = NamedParameter("costs", banks, prices, 1.0, nonneg=True)
        self.budget = cp.Parameter(name="budget", nonneg=True, value=0.0)
        self.buffers = Named(cp.Variable(len(banks), "buffers", nonneg=True), banks)
        self.level = self.value = level
        self.cost = self.costs @ self.buffers

        self._affordable = (self.cost <= self.budget).set_label("budget")
        self.constraints = [self._affordable]
        if constraints is not None:
            own = convex_constraints(
                lambda: constraints(self.buffers),
                "`constraints`",
                allow_integers=True,
                names=self._labels,
            )
            self.constraints += own

        self._target = cp.Parameter(name="target")
        self._cheapest, self._on_target = cp.Minimize(self.cost), level == self._target
        self._added: list[Array] = []

    @property
    def directions(self) -> Array:
        """The v that have a block so far. `add_shock` adds one."""
        return np.reshape(self._added, (len(self._added), len(self._baseline)))

    @property
    def last_solve(self) -> Any:
        """The compiled problem and its checked solution. For the package's own use."""
        return self._latest.last

    def solve(self, budget: float | None = None) -> float:
        """The best value that the budget buys.

        If you wrote an objective without `value`, its optimum is returned instead.
        """
        self._set(budget=budget)
        optimum = self._optimise("The budget is too small")
        has_level = any(each is self.level for each in self.objective.variables())
        return self._answer("`value`", self.value) if has_level else optimum

    def least_budget(self, target: float) -> float:
        """The least cost of buffers whose value is `target` or better: infinite if none is."""
        rest = [each for each in self.constraints if each is not self._affordable]
        if not (isinstance(target, float) and target == np.inf):
            self._target.value = inputs.signed_amount(target, "target")
            rest.append(self._on_target)
        problem = self._current(f"cheapest {np.isfinite(target)}", self._cheapest, rest)
        return float(self.cost.value) if self._run(problem) else np.inf

    def _take_model(self, model: EditableProblem | Copyable | None, weights: Any) -> Any:
        weights = super()._take_model(model, weights)
        if isinstance(self._model, WrittenModel) and (reason := why_no_buffers(self._model)):
            raise InputError(reason)
        return weights

    def _add_block(self, size: cp.Expression, direction: Any, at_risk: Array | None) -> Block:
        v = inputs.vector(direction, self._arrays.assets, "direction", fill=0.0)
        if at_risk is not None and self._model is not None:
            raise InputError("In a model of your own every bank is at risk: leave at_risk out.")
        block = self._clearing(size, v, self.buffers, len(self._added), at_risk)
        self._added.append(v)
        self.constraints += block.rows.values()
        return block


class LossBufferProblem(BufferProblem):
    """The least worst-case loss at the Parameter `eps`, with every bank solvent.

        minimise    t
        subject to  costsᵀb ≤ budget,  b ≥ 0
                    t ≥ wᵀ(p̄ − pᵥ),  0 ≤ pᵥ ≤ p̄,  pᵥ ≤ c̄ + b + εSv + Aᵀpᵥ   for each v.

    `directions` are the v. `add_shock` adds one more.
    """

    def __init__(
        self,
        network: Network,
        shocks: ShockSet | str = "linf",
        weights: Any = None,
        solver: str | None = None,
        *,
        costs: Any = None,
        constraints: BufferRule | None = None,
        directions: Any = None,
        model: EditableProblem | Copyable | None = None,
    ) -> None:
        level = cp.Variable(name="level", nonneg=model is None)
        super().__init__(network, shocks, solver, costs, constraints, level)
        self._weigh(self._take_model(model, weights))
        self.eps = cp.Parameter(name="eps", nonneg=True, value=0.0)
        self.objective = cp.Minimize(level)
        for direction in self._vertices(directions):
            self.add_shock(direction)
        self._finish()

    def add_shock(self, direction: Any, at_risk: Array | None = None) -> None:
        """Add the block for one more v. Banks not at the positions `at_risk` pay in full."""
        loss = self._add_block(self.eps, direction, at_risk).loss
        self.constraints.append((self.level >= loss).set_label(f"loss[{len(self._added) - 1}]"))

    def _notice_unused_weights(self, problem: cp.Problem) -> None:
        if self._added and self._model is None:
            super()._notice_unused_weights(problem)


class InsolvencyMarginBufferProblem(BufferProblem):
    """The greatest insolvency margin.

        maximise    ε
        subject to  costsᵀb ≤ budget,  b ≥ 0
                    0 ≤ pᵥ ≤ p̄,  pᵥ ≤ c̄ + b + εSv + Aᵀpᵥ   for each v.

    `solve` gives that ε, and leaves b in `buffers`.
    """

    def __init__(
        self,
        network: Network,
        shocks: ShockSet | str = "linf",
        solver: str | None = None,
        *,
        costs: Any = None,
        constraints: BufferRule | None = None,
        directions: Any = None,
        model: EditableProblem | Copyable | None = None,
    ) -> None:
        eps = cp.Variable(name="eps", nonneg=True)
        super().__init__(network, shocks, solver, costs, constraints, eps)
        self._take_model(model, None)
        self.objective, (owed, _, received, _) = cp.Maximize(eps), self._symbols
        if model is None:  # Implied by the blocks once all are in. It bounds ε while few are.
            most = self._external + self.buffers - eps * self._drain() + received @ owed
            self.constraints.append((most >= 0).set_label("outside debts"))
        for direction in self._vertices(directions):
            self.add_shock(direction)
        self._finish()

    def add_shock(self, direction: Any, at_risk: Array | None = None) -> None:
        """Add the block for one more v. Banks not at the positions `at_risk` pay in full."""
        self._add_block(self.level, direction, at_risk)


class DefaultMarginBufferProblem(BufferProblem):
    """The greatest default margin. With s the most that each bank can lose at ε = 1:

        maximise    ε
        subject to  costsᵀb ≤ budget,  b ≥ 0
                    p̄ ≤ c̄ + b − εs + Aᵀp̄.

    `solve` gives that ε, and leaves b in `buffers`.
    """

    _has_blocks = False

    def __init__(
        self,
        network: Network,
        shocks: ShockSet | str = "linf",
        solver: str | None = None,
        *,
        costs: Any = None,
        constraints: BufferRule | None = None,
    ) -> None:
        eps = cp.Variable(name="eps", nonneg=True)
        super().__init__(network, shocks, solver, costs, constraints, eps)
        self.objective, (owed, _, received, _) = cp.Maximize(eps), self._symbols
        means = self._external + self.buffers - eps * self._drain() + received @ owed
        self.constraints.append((owed <= means).set_label("means"))
        self._finish()
