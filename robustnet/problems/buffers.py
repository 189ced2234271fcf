"""Where capital helps most: three linear programs over buffers b ≥ 0, added to c̄."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from robustnet import inputs, solvers
from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.network import Network
from robustnet.problems.statement import Statement
from robustnet.shocks import ShockSet
from robustnet.shocks.sets import geometry_of
from robustnet.solvers.expressions import convex_constraints, near_one

BufferRule = Callable[[cp.Expression], Any]


class BufferProblem(Statement):
    """Buffers that cost at most the Parameter `budget`, and the `value` that they buy."""

    level: cp.Variable
    value: cp.Expression
    _value_unit: float

    def __init__(
        self,
        network: Network,
        weights: Any,
        solver: str | None,
        costs: Any,
        constraints: BufferRule | None,
    ) -> None:
        super().__init__(network, weights, solver)
        self.costs = inputs.positive_vector(costs, self._arrays.banks, "costs")
        self.budget = cp.Parameter(name="budget", nonneg=True, value=0.0)
        self.level = cp.Variable(name="level", nonneg=True)
        self._target = cp.Parameter(name="target")
        share = cp.Variable(len(self.costs), "buffer_share", nonneg=True)
        self.buffers = cp.multiply(self.bank_unit, share)
        self.cost = self.costs @ self.buffers
        cost_unit = float((self.costs * self.bank_unit).mean())
        self._cheapest = cp.Minimize(self.cost / cost_unit)
        self._affordable = self.cost / cost_unit <= self.budget / cost_unit
        self.constraints = [self._affordable]
        if constraints is not None:
            own = convex_constraints(
                lambda: constraints(self.buffers), "`constraints`", integers=True
            )
            self.constraints += [near_one(constraint, share) for constraint in own]

    def solve(self, budget: float | None = None) -> float:
        """The best value that the budget buys."""
        if budget is not None:
            self.budget.value = inputs.amount(budget, "budget")
        self._optimise("The budget is too small")
        return float(self.value.value)

    def least_budget(self, target: float) -> float:
        """The least cost of buffers whose value is `target` or better: infinite if none is."""
        self._target.value = inputs.amount(target, "target") / self._value_unit
        rest = [each for each in self.constraints if each is not self._affordable]
        problem, solver = self._current("cheapest", self._cheapest, [*rest, self._on_target])
        return float(self.cost.value) if solvers.solve(problem, solver) else np.inf

    def _optimise_level(self, sense: type, unit: float) -> None:
        self.value, self._value_unit = self.level * unit, unit
        self.objective = sense(self.level)
        self._on_target = self.level == self._target

    def _maximise_margin(self, shocks: ShockSet | str) -> Array:
        """Make the margin the objective, and return each bank's greatest loss at ε = 1."""
        geometry = geometry_of(shocks, self._arrays.assets)
        if not geometry.scales:
            raise InputError("This set does not scale with eps: use StressTest.allocate_buffers.")
        drain = geometry.unit.support(-self._arrays.holdings @ geometry.loadings)
        self._optimise_level(cp.Maximize, 1 / ((drain / self.bank_unit).max() or 1.0))
        return drain

    def _add_block(
        self, size: cp.Expression, direction: Any, at_risk: Array | None
    ) -> cp.Expression:
        move = inputs.vector(direction, self._arrays.assets, "direction", fill=0.0)
        external = self.net_external + self.buffers + size * (self._arrays.holdings @ move)
        _, loss, clearing = self._clearing_block(external, at_risk)
        self.constraints += clearing
        return loss


class LossBufferProblem(BufferProblem):
    """The least worst-case loss at the Parameter `eps`, with every bank solvent.

    minimise    t
    subject to  costsᵀb ≤ budget,  b ≥ 0
                t ≥ wᵀ(p̄ − pᵥ),  0 ≤ pᵥ ≤ p̄,  pᵥ ≤ c̄ + b + εSv + Aᵀpᵥ   for each v.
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
    ) -> None:
        super().__init__(network, weights, solver, costs, constraints)
        self.eps = cp.Parameter(name="eps", nonneg=True, value=0.0)
        self._optimise_level(cp.Minimize, self.loss_unit)
        for direction in self._directions(shocks, directions):
            self.add_shock(direction)

    def add_shock(self, direction: Any, at_risk: Array | None = None) -> None:
        """Add the block for one more v. Banks not at the positions `at_risk` pay in full."""
        loss = self._add_block(self.eps, direction, at_risk)
        self.constraints.append(self.level >= loss / self.loss_unit)


class InsolvencyMarginBufferProblem(BufferProblem):
    """The greatest insolvency margin.

    maximise    ε
    subject to  costsᵀb ≤ budget,  b ≥ 0
                0 ≤ pᵥ ≤ p̄,  pᵥ ≤ c̄ + b + εSv + Aᵀpᵥ   for each v.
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
    ) -> None:
        super().__init__(network, None, solver, costs, constraints)
        drain = self._maximise_margin(shocks)
        # Implied by the blocks once all are in. It keeps ε bounded while few are.
        means = self.net_external + self.buffers + self.shares.T @ self.owed
        self.constraints.append((means - self.value * drain) / self.bank_unit >= 0)
        for direction in self._directions(shocks, directions):
            self.add_shock(direction)

    def add_shock(self, direction: Any, at_risk: Array | None = None) -> None:
        """Add the block for one more v. Banks not at the positions `at_risk` pay in full."""
        self._add_block(self.value, direction, at_risk)


class DefaultMarginBufferProblem(BufferProblem):
    """The greatest default margin. With s the most that each bank can lose at ε = 1:

    maximise    ε
    subject to  costsᵀb ≤ budget,  b ≥ 0
                p̄ ≤ c̄ + b − εs + Aᵀp̄.
    """

    def __init__(
        self,
        network: Network,
        shocks: ShockSet | str = "linf",
        solver: str | None = None,
        *,
        costs: Any = None,
        constraints: BufferRule | None = None,
    ) -> None:
        super().__init__(network, None, solver, costs, constraints)
        drain = self._maximise_margin(shocks)
        means = self.net_external + self.buffers - self.value * drain + self.shares.T @ self.owed
        self.constraints.append((means - self.owed) / self.bank_unit >= 0)
