"""The worst-case loss as one linear program."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet.argument_types import TableLike, VectorLike
from robustnet.errors import InputError
from robustnet.network import Network
from robustnet.problems.edits.written import Copyable
from robustnet.problems.shared.editable import EditableProblem
from robustnet.problems.shared.notation import LETTERS
from robustnet.problems.shared.over_shocks import PAST_MARGIN, OverShocks
from robustnet.shocks.sets import ShocksLike
from robustnet.solvers.expressions.named import Named


class _RowsAtVertex(NamedTuple):
    means: cp.Constraint  # In a model of the user's own, its first row.
    loss: cp.Constraint  # t ≥ the loss there.


class MaxMinProblem(OverShocks):
    """The greatest loss over a shock set, up to the insolvency margin.

    The loss is convex in the shock (Proposition 3), so it peaks at a vertex v, and the max-min is

        minimise    t
        subject to  t ≥ wᵀ(p̄ − pᵥ),  0 ≤ pᵥ ≤ p̄,  pᵥ ≤ c̄ + εSv + Aᵀpᵥ   for each v.

    Its optimum is the worst loss over all mixes of the εv
    (docs/proofs.md#the-max-min-is-the-worst-case).

    Args:
        network: It gives p̄, A, S and the first value of c̄.
        shocks: A shock set, or the name of a norm.
        weights: w, by bank. By default those of `model`, or else 1.
        solver: Any that cvxpy has. By default HiGHS, or Clarabel for cones.
        directions: The v to use, one in each row, or a cvxpy Parameter that holds them. A set
            that is round or has very many vertices needs them.
        model: An edited `ClearingProblem` or its like. Each v gets a copy of that.

    Attributes:
        eps: The Parameter ε.
        net_external: The Parameter c̄.
        weights: The Parameter w.
        directions: The v, one in each row.
        level: The Variable t.
        loss: The same Variable.
        payments: The list of pᵥ. After a solve, each is the clearing vector at its vertex.

    Raises:
        InputError: If an argument does not fit the network, the set has no short list of vertices
            and there are no `directions`, or the model's loss may not be convex in the shock.

    Examples:
        >>> net = rn.Network([[0, 10], [0, 0]], [11, 1], [[1, 2], [0, 0]])
        >>> max_min = rn.problems.MaxMinProblem(net, "l1")
        >>> round(max_min.solve(eps=3), 6)
        5.0
        >>> max_min.worst_shock.to_dict()
        {'Asset 1': 0.0, 'Asset 2': -3.0}
    """

    default_symbols = LETTERS | {"level": "t"}

    def __init__(
        self,
        network: Network,
        shocks: ShocksLike = "linf",
        weights: VectorLike | None = None,
        solver: str | None = None,
        *,
        directions: TableLike | cp.Parameter | None = None,
        model: EditableProblem | Copyable | None = None,
    ) -> None:
        super().__init__(network, shocks, solver)
        self._take_model(model)
        self._weigh(weights)
        self.eps = cp.Parameter(name="eps", nonneg=True, value=0.0)
        self.level = cp.Variable(name="level")
        self.loss = self.level
        self.objective = cp.Minimize(self.level)
        self.constraints = []

        if isinstance(directions, cp.Parameter):
            self.directions = directions
            # A product of two Parameters is not DPP, so a Variable stands in for ε.
            eps = cp.Variable(name="size")
            self.constraints.append((eps == self.eps).set_label("size"))
        else:
            self.directions = self._directions_from(directions)
            self.directions.flags.writeable = False
            eps = self.eps

        self._rows_at: list[_RowsAtVertex] = []
        for vertex in range(self.directions.shape[0]):
            block = self._block(vertex, eps, self.directions[vertex])
            means, *others = block.rows.values()
            above_loss = (self.level >= block.loss).set_label(f"loss[{vertex}]")
            self.constraints += [means, *others, above_loss]
            self._rows_at.append(_RowsAtVertex(means, above_loss))
            self._greatest.append(block.payments)

        self.payments = [Named(each, self._arrays.banks) for each in self._greatest]
        self._finish()

    def solve(self, eps: float | None = None, net_external: VectorLike | None = None) -> float:
        """Set the Parameters that are given, and solve.

        Args:
            eps: The size ε of the set. By default it stays as it is, which is 0 at first.
            net_external: c̄, by bank. By default it stays as it is.

        Returns:
            The worst loss. If you wrote an objective without `level`, its optimum.

        Raises:
            InsolvencyError: If ε is past the insolvency margin, or a row of yours cannot be met.
            InputError: If a value does not fit, an edit is not convex, or the model or a custom
                set has changed since this was built.
            SolverError: If the solver fails.

        Examples:
            >>> net = rn.Network([[0, 10], [0, 0]], [11, 1], [[1], [0]])
            >>> max_min = rn.problems.MaxMinProblem(net)
            >>> round(max_min.solve(eps=8), 6), round(max_min.solve(net_external=[13, 1]), 6)
            (7.0, 5.0)
        """
        self._set(eps=eps, net_external=net_external)
        optimum = self._optimise(PAST_MARGIN)
        if not self._is_in_objective(self.level):
            return optimum
        return self._answer("`level`", self.level)

    @property
    def worst_shock(self) -> pd.Series:
        """εv for the vertex whose row t ≥ loss has the largest multiplier at the last solve.

        That vertex attains the worst loss (docs/proofs.md#the-max-min-is-the-worst-case). With an
        objective of your own, it is only the vertex whose `means` have the largest multipliers.
        """
        if self.problem.status not in cp.settings.SOLUTION_PRESENT:
            raise InputError("There is no worst shock yet: call solve() first, and after an edit.")
        has_level = self._is_in_objective(self.level)
        rows = [each.loss if has_level else each.means for each in self._rows_at]
        multipliers = [0 if row.dual_value is None else np.sum(row.dual_value) for row in rows]
        directions = getattr(self.directions, "value", self.directions)
        return self._shock(self.eps.value * directions[np.argmax(multipliers)])
