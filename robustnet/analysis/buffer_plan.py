"""Solve a buffer problem over a whole shock set, adding a block for each shock that matters."""

from collections.abc import Callable
from typing import Any

import numpy as np

from robustnet.analysis.worst_case import EXACT, find_worst
from robustnet.clearing.single import shortfalls
from robustnet.inputs import Array
from robustnet.models.base import StressedNetwork
from robustnet.network import network_of
from robustnet.problems import (
    DefaultMarginBufferProblem,
    InsolvencyMarginBufferProblem,
    LossBufferProblem,
)
from robustnet.problems.buffers import BufferRule
from robustnet.progress import Deadline
from robustnet.search.insolvency_margin import PROOF_GAP

_BLOCKS_AT_ONCE = 4  # More means fewer solves, of a larger LP.


class Plan:
    """One buffer problem and the blocks generated for it so far. The set must scale.

    `size` is the ε of a loss objective, or a ceiling on the margin. Buffers only help, so a
    block needs rows only for the banks that fail at that size without any.
    """

    def __init__(
        self,
        stressed: StressedNetwork,
        objective: str,
        size: float,
        costs: Array,
        constraints: BufferRule | None,
    ) -> None:
        self.stressed, self.objective, self.size = stressed, objective, size
        self._seen: set[bytes] = set()
        network, geometry, solver = network_of(stressed.arrays), stressed.geometry, stressed.solver
        options: dict[str, Any] = {"costs": costs, "constraints": constraints}
        if objective != "default_margin":
            options["directions"] = np.empty((0, len(stressed.arrays.assets)))
        self.problem: Any
        if objective == "loss":
            self.problem = LossBufferProblem(network, geometry, stressed.weights, solver, **options)
            self.problem.eps.value = size
        elif objective == "insolvency_margin":
            self.problem = InsolvencyMarginBufferProblem(network, geometry, solver, **options)
        else:
            self.problem = DefaultMarginBufferProblem(network, geometry, solver, **options)

    @property
    def buffers(self) -> Array:
        """The last solution, without the solver's dust."""
        buffers = self.problem.buffers.value
        return np.where(buffers > 1e-12 * self.stressed.arrays.ledger.size, buffers, 0.0)

    def spend(self, budget: float, deadline: Deadline) -> float:
        """The best value. Raises InsolvencyError if the budget is too small."""
        return self._generate(lambda: self.problem.solve(budget), deadline)

    def reach(self, target: float, deadline: Deadline) -> float:
        """The least budget, which is infinite if none is enough."""
        return self._generate(lambda: self.problem.least_budget(target), deadline)

    def _generate(self, solve: Callable[[], float], deadline: Deadline) -> float:
        while True:
            result = solve()
            if np.isinf(result) or self.objective == "default_margin":
                return result
            # Listed vertices run out, so only an open-ended search is cut short.
            if self.stressed.shocks.unit_vertices is None and deadline.passed() and self._seen:
                return result
            trial = self.stressed.with_net_external(
                self.stressed.arrays.net_external + self.buffers
            )
            offenders = self._offenders(trial, max(float(self.problem.value.value), 0.0), deadline)
            fresh = [each for each in offenders if each.tobytes() not in self._seen]
            if not fresh:
                return result
            for direction in fresh[:_BLOCKS_AT_ONCE]:
                self._add(direction)

    def _offenders(self, trial: StressedNetwork, value: float, deadline: Deadline) -> list[Array]:
        """Directions that the buffers fail against, the worst first."""
        for_loss = self.objective == "loss"
        eps, allowed = (
            (self.size, value * (1 + 1e-9) + trial.rounding) if for_loss else (value, np.inf)
        )
        if (vertices := trial.shocks.unit_vertices) is not None:
            loss, outside = trial.outcomes(vertices * eps)[:, :2].T
            order = np.lexsort((-outside, -loss) if for_loss else (-outside,))
            return list(vertices[order[((loss > allowed) | (outside > 0))[order]]])
        point, _ = trial.find_insolvency(eps, deadline.share(0.2))
        if point is not None:
            # A round set is never quite covered by blocks, so each reaches a hair beyond it.
            cushion = 1.0 if trial.shocks.region(1.0).is_polytope else 1 + PROOF_GAP / 4
            direction = point / eps * cushion if eps else point
            if _new(direction, self._seen):
                return [direction]
        if not for_loss or not eps:
            return []
        allowed = value * (1 + EXACT / 4) + 1e-10 * trial.total
        found = find_worst(trial, eps, 0.0, deadline.share(0.2), allowed)
        direction = found.point / eps
        return [direction] if found.loss > allowed and _new(direction, self._seen) else []

    def _add(self, direction: Array) -> None:
        stressed, ledger = self.stressed, self.stressed.arrays.ledger
        self._seen.add(direction.tobytes())
        worth = ledger.worth + stressed.exposure @ direction * self.size
        if self.objective != "loss":
            worth = np.minimum(worth, ledger.worth)
        at_risk = np.flatnonzero(ledger.passed_on(shortfalls(ledger, worth)) > worth)
        if at_risk.size:
            self.problem.add_shock(stressed.geometry.move(direction), at_risk)


def _new(direction: Array, seen: set[bytes]) -> bool:
    scale = np.abs(direction).max()
    return all(np.abs(np.frombuffer(other) - direction).max() > 1e-9 * scale for other in seen)
