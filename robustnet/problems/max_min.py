"""The worst-case loss as one linear program."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet.errors import InputError
from robustnet.network import Network
from robustnet.problems.edits.written import Copyable
from robustnet.problems.shared.editable import EditableProblem
from robustnet.problems.shared.notation import LETTERS
from robustnet.problems.shared.over_shocks import PAST_MARGIN, OverShocks
from robustnet.shocks import ShockSet
from robustnet.solvers.expressions.named import Named


class MaxMinProblem(OverShocks):
    """The greatest loss over a shock set, up to the insolvency margin.

    The loss is convex in the shock (Proposition 3), so it peaks at a vertex v, and the max-min is

        minimise    t
        subject to  t ≥ wᵀ(p̄ − pᵥ),  0 ≤ pᵥ ≤ p̄,  pᵥ ≤ c̄ + εSv + Aᵀpᵥ   for each v.

    For a set that is round or has very many vertices, pass the `directions` v to use, one in
    each row, or a cvxpy Parameter that holds them. With `model`, an edited `ClearingProblem`,
    each v gets a copy of that.

    Attributes:
        eps, net_external, weights: The Parameters ε, c̄ and w.
        level, loss: The Variable t.
        payments: The list of pᵥ. After a solve, each is the clearing vector at its vertex.
    """

    default_symbols = LETTERS | {"level": "t"}

    def __init__(
        self,
        network: Network,
        shocks: ShockSet | str = "linf",
        weights: Any = None,
        solver: str | None = None,
        *,
        directions: Any = None,
        model: EditableProblem | Copyable | None = None,
    ) -> None:
        super().__init__(network, shocks, solver)
        self._weigh(self._take_model(model, weights))
        self.eps = size = cp.Parameter(name="eps", nonneg=True, value=0.0)
        self.level = self.loss = cp.Variable(name="level")
        self.objective, self.constraints = cp.Minimize(self.level), []

        if isinstance(directions, cp.Parameter):
            # A product of two Parameters is not DPP, so a Variable stands in for ε.
            self.directions, size = directions, cp.Variable(name="size")
            self.constraints.append((size == self.eps).set_label("size"))
        else:
            self.directions = self._vertices(directions)
            self.directions.flags.writeable = False

        self._blocks = []
        for vertex in range(self.directions.shape[0]):
            clearing = self._clearing(size, self.directions[vertex], 0, vertex)
            cover = (self.level >= clearing.loss).set_label(f"loss[{vertex}]")
            self.constraints += [*clearing.rows.values(), cover]
            self._blocks.append((clearing, cover))

        self._greatest = [clearing.payments for clearing, _ in self._blocks]
        self.payments = [Named(each, self._arrays.banks) for each in self._greatest]
        self._finish()

    def solve(self, eps: float | None = None, net_external: Any = None) -> float:
        """Set the Parameters that are given, solve, and return the worst loss.

        If you wrote an objective without `level`, its optimum is returned instead.
        """
        self._set(eps=eps, net_external=net_external)
        optimum = self._optimise(PAST_MARGIN)
        return self._answer("`level`", self.level) if self._minimises_level else optimum

    @property
    def worst_shock(self) -> pd.Series:
        """εv for the vertex whose rows have the largest multipliers at the last solve."""
        if self.problem.status not in cp.settings.SOLUTION_PRESENT:
            raise InputError("There is no worst shock yet: call solve() first, and after an edit.")
        pressure = [
            sum(np.sum(row.dual_value) for row in rows if row.dual_value is not None)
            for clearing, cover in self._blocks
            for rows in [[cover] if self._minimises_level else list(clearing.rows.values())[:1]]
        ]
        directions = getattr(self.directions, "value", self.directions)
        return self._shock(self.eps.value * directions[np.argmax(pressure)])

    @property
    def _minimises_level(self) -> bool:
        return any(each is self.level for each in self.objective.variables())
