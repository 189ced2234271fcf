"""Solve a buffer problem over a whole shock set, adding a block for each shock that matters."""

from collections.abc import Callable

import numpy as np

from robustnet.analysis.worst_case import EXACT, find_worst
from robustnet.errors import InsolvencyError
from robustnet.inputs import Array
from robustnet.models.base import StressedNetwork
from robustnet.problems.buffers import BufferRule
from robustnet.progress import Deadline
from robustnet.search.insolvency_margin import PROOF_GAP

_BLOCKS_AT_ONCE = 4  # More means fewer solves, of a larger LP.


class Plan:
    """One buffer problem and the blocks generated for it so far. The set must scale.

    `size` is the ε of a loss objective, or a ceiling on the margin: infinite if none is known.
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
        self._kind = "default" if objective == "default_margin" else "insolvency"
        self.problem = stressed.buffer_problem(objective, costs=costs, constraints=constraints)
        if objective == "loss":
            self.problem.eps.value = size

    @property
    def buffers(self) -> Array:
        """The last solution, without the solver's dust."""
        buffers = self.problem.buffers.value
        return np.where(buffers > 1e-12 * self.stressed.arrays.ledger.size, buffers, 0.0)

    def spend(self, budget: float, deadline: Deadline) -> float:
        """The best value. Raises InsolvencyError if the budget is too small."""
        if np.isinf(self.size) and not self._seen:
            # Without a ceiling, the first block must be one that bounds the margin.
            if self.problem.least_budget(0.0) > budget * (1 + 1e-9):
                raise InsolvencyError
            if (gain := self._buffered().margin(self._kind, deadline.share(0.1)).gain) is None:
                return np.inf
            self._add(self.stressed.shocks.region(1.0).extreme(gain[None])[0])
        return self._generate(lambda: self.problem.solve(budget), deadline)

    def reach(self, target: float, deadline: Deadline) -> float:
        """The least budget, which is infinite if none is enough."""
        return self._generate(lambda: self.problem.least_budget(target), deadline, target)

    def _generate(
        self, solve: Callable[[], float], deadline: Deadline, target: float | None = None
    ) -> float:
        while True:
            result = solve()
            if np.isinf(result) or not hasattr(self.problem, "add_shock"):
                return result
            # Listed vertices run out, so only an open-ended search is cut short.
            if self.stressed.shocks.unit_vertices is None and deadline.passed() and self._seen:
                return result
            value = result if target is None else target
            offenders = self._offenders(self._buffered(), value, deadline)
            fresh = [each for each in offenders if each.tobytes() not in self._seen]
            if not fresh:
                return result
            for direction in fresh[:_BLOCKS_AT_ONCE]:
                self._add(direction)

    def _offenders(self, trial: StressedNetwork, value: float, deadline: Deadline) -> list[Array]:
        """Directions that the buffers fail against, the worst first."""
        for_loss = self.objective == "loss"
        eps, allowed = max(value, 0.0), trial.rounding if self._kind == "default" else np.inf
        if for_loss:
            eps, allowed = self.size, value + 1e-9 * abs(value) + trial.rounding
        if (vertices := trial.shocks.unit_vertices) is not None:
            loss, outside = trial.outcomes(vertices * eps)[:, :2].T
            order = np.lexsort((-outside, -loss) if allowed < np.inf else (-outside,))
            return list(vertices[order[((loss > allowed) | (outside > 0))[order]]])
        point = trial.find_failure(self._kind, eps, deadline.share(0.2))
        if point is not None:
            # A round set is never quite covered by blocks, so each reaches a hair beyond it.
            cushion = 1.0 if trial.shocks.region(1.0).is_polytope else 1 + PROOF_GAP / 4
            direction = point / eps * cushion if eps else point
            if _new(direction, self._seen):
                return [direction]
        if not for_loss or not eps or np.isinf(value):
            return []
        allowed = value + abs(value) * EXACT / 4 + 1e-10 * trial.total
        found = find_worst(trial, eps, 0.0, deadline.share(0.2), allowed)
        direction = found.point / eps
        return [direction] if found.loss > allowed and _new(direction, self._seen) else []

    def _add(self, direction: Array) -> None:
        self._seen.add(direction.tobytes())
        point = direction * self.size if self.size < np.inf else direction
        at_risk = self.stressed.banks_in_block(point, self.objective)
        if at_risk is None or at_risk.size:
            self.problem.add_shock(self.stressed.geometry.move(direction), at_risk)

    def _buffered(self) -> StressedNetwork:
        return self.stressed.with_net_external(self.stressed.arrays.net_external + self.buffers)


def _new(direction: Array, seen: set[bytes]) -> bool:
    scale = np.abs(direction).max()
    return all(np.abs(np.frombuffer(other) - direction).max() > 1e-9 * scale for other in seen)
