"""Solve a buffer problem over a whole shock set, adding a block for each shock that matters."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from robustnet.analysis.worst_case import EXACT, find_worst
from robustnet.errors import InsolvencyError
from robustnet.inputs import Array
from robustnet.models.protocols import Convex, ProRataClearing
from robustnet.problems.buffers import BufferRule
from robustnet.progress import Deadline, OutOfTime, stopping_at, time_in_hand
from robustnet.search.eisenberg_noe.insolvency_margin import PROOF_GAP

_BLOCKS_AT_ONCE = 4  # More means fewer solves, of a larger LP.


class Plan:
    """One buffer problem and the blocks generated for it so far. The set must scale.

    `size` is the ε of a loss objective, or a ceiling on the margin: infinite if none is known.

    Attributes:
        buffers: Those of the last solve. `is_allowed` says whether they meet every constraint.
        gap: How far that solve's optimum may be from the one that its multipliers prove.
        is_settled: Whether the time was enough to add every block that was called for.
    """

    def __init__(
        self,
        stressed: Convex,
        objective: str,
        size: float,
        costs: Array,
        constraints: BufferRule | None,
    ) -> None:
        self.stressed, self.objective, self.size = stressed, objective, size
        self.buffers, self.gap, self.is_settled = np.zeros(len(costs)), np.inf, False
        self.is_allowed = constraints is None
        self._is_constrained = constraints is not None
        self._seen: set[bytes] = set()
        self._kind = "default" if objective == "default_margin" else "insolvency"
        self._options = {"costs": costs, "constraints": constraints}

    @cached_property
    def problem(self) -> Any:
        """Built within the time limit, since it may ask a custom set about every bank."""
        problem = self.stressed.buffer_problem(self.objective, **self._options)
        if self.objective == "loss":
            problem.eps.value = self.size
        return problem

    def spend(self, budget: float, deadline: Deadline) -> float:
        """A bound on the best value. Raises InsolvencyError if the budget is too small."""
        for_loss = self.objective == "loss"
        if np.isinf(self.size) and not self._seen:
            # Without a ceiling, the first block must be one that bounds the margin.
            if self.reach(0.0, deadline.share(0.3)) > budget * (1 + 1e-9):
                raise InsolvencyError
            gain = self._buffered().margin(self._kind, deadline.share(0.1)).gain
            if gain is None or not self.is_settled:
                return np.inf
            self._add(self.stressed.shocks.region(1.0).extreme(gain[None])[0])
        value = self._generate(lambda: self.problem.solve(budget), deadline)
        if value is None:
            return self.stressed.least_loss if for_loss else self.size
        return value - self.gap if for_loss else value + self.gap

    def reach(self, target: float, deadline: Deadline) -> float:
        """The least budget, which is infinite if none is enough. If not settled, at least that."""
        return self._generate(lambda: self.problem.least_budget(target), deadline, target) or 0.0

    def _generate(
        self, solve: Callable[[], float], deadline: Deadline, target: float | None = None
    ) -> float | None:
        """The optimum with the blocks that there was time for. None if there was none for any."""
        result, self.is_settled = None, False
        # Your constraints may forbid even to do nothing, so one solve may take all the time.
        if self._is_constrained and not self.is_allowed:
            with suppress(OutOfTime), stopping_at(time_in_hand()):
                result = self._keep(solve())
            if result is None:
                raise OutOfTime
        with suppress(OutOfTime), stopping_at(deadline):
            result = self._keep(solve()) if result is None else result
            while np.isfinite(result) and self.problem._has_blocks:
                value = result if target is None else target
                offenders = self._offenders(self._buffered(), value, deadline)
                if not (fresh := [each for each in offenders if each.tobytes() not in self._seen]):
                    break
                for direction in fresh[:_BLOCKS_AT_ONCE]:
                    self._add(direction)
                result = self._keep(solve())
            self.is_settled = True
        return result

    def _keep(self, result: float) -> float:
        """Take the buffers of the last solve, without its dust unless a constraint needs that."""
        compiled, solution = self.problem.last_solve
        if solution.found:
            point, columns = solution.point.copy(), compiled.columns(self.problem.buffers.args[0])
            point[columns] *= point[columns] > 1e-12 * self.stressed.arrays.ledger.size
            if self._is_constrained and not compiled.program.meets_linear_rows(point, 1e-7):
                point = solution.point
            self.buffers, self.gap = point[columns] + 0.0, solution.gap
            self.is_allowed = solution.is_feasible
        return result

    def _offenders(self, trial: Convex, value: float, deadline: Deadline) -> list[Array]:
        """Directions that the buffers fail against, the worst first."""
        for_loss = self.objective == "loss"
        eps, allowed = max(value, 0.0), np.inf
        if self._kind == "default":
            unshocked = trial.loss(np.zeros(trial.exposure.shape[1]))
            allowed = unshocked + 1e-9 * abs(unshocked) + trial.rounding
        if for_loss:
            eps, allowed = self.size, value + 1e-9 * abs(value) + trial.rounding
        if (vertices := trial.shocks.unit_vertices) is not None:
            loss, outside, _, _ = trial.outcomes(vertices * eps)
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
        at_risk = None
        if isinstance(self.stressed, ProRataClearing) and self.size < np.inf:
            at_risk = self.stressed.banks_in_block(direction * self.size, self.objective)
        if self.problem._has_blocks and (at_risk is None or at_risk.size):
            self.problem.add_shock(self.stressed.geometry.move(direction), at_risk)
        self._seen.add(direction.tobytes())

    def _buffered(self) -> Convex:
        return self.stressed.with_net_external(self.stressed.arrays.net_external + self.buffers)


def _new(direction: Array, seen: set[bytes]) -> bool:
    scale = np.abs(direction).max()
    return all(np.abs(np.frombuffer(other) - direction).max() > 1e-9 * scale for other in seen)
