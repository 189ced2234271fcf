"""What the models share that users edit, dualise and pass to a stress test."""

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet.argument_types import VectorLike
from robustnet.errors import InputError, notice
from robustnet.network import Network
from robustnet.problems.edits import assumptions
from robustnet.problems.edits.derived_dual import DerivedDual
from robustnet.problems.edits.written import Books, WrittenModel
from robustnet.problems.shared.ownership import check_symbols
from robustnet.problems.shared.statement import Statement, objective_and_rows
from robustnet.results import Certificate
from robustnet.solvers.certificate import tabulate
from robustnet.solvers.expressions.named import NamedParameter, reaches
from robustnet.solvers.problem import Solved
from robustnet.solvers.programs.rows import name_rows


class EditableProblem(Statement):
    """Who pays what after one shock, as a convex program with the Parameters δ, c̄ and w.

    A subclass writes its `loss`, `constraints`, `cap` and `floor`, and then calls `_keep_books`.
    """

    cap: cp.Constraint
    floor: cp.Constraint

    _EDITABLE = (*Statement._EDITABLE, "loss")

    def __init__(self, network: Network, weights: VectorLike | None, solver: str | None) -> None:
        super().__init__(network, solver)
        self._weigh(weights)
        self.shock = NamedParameter("shock", self._arrays.assets, {}, fill=0.0)

    def _keep_books(self, books: Books) -> None:
        self._books = books
        self._labels.append(books.axes[-1])  # The links, if it pays by link.
        self._bounds = [self.cap, self.floor]
        self._greatest = [books.payments]
        self._finish()

    @property
    def loss(self) -> cp.Expression:
        """What `solve` returns. Assigning it makes it the objective."""
        return self._loss

    @loss.setter
    def loss(self, loss: cp.Expression) -> None:
        if not isinstance(loss, cp.Expression) or not loss.is_scalar():
            raise InputError(f"loss must be a cvxpy expression for one number, not {loss!r}.")
        self._loss = loss
        self.objective = cp.Minimize(loss)
        self._own_objective = self.objective

    def solve(
        self, shock: VectorLike | None = None, net_external: VectorLike | None = None
    ) -> float:
        """Set the Parameters that are given, and solve.

        Where several payments are optimal, you get the greatest.

        Args:
            shock: δ, by asset. Assets that a labelled one leaves out do not move. By default it
                stays as it is, which is 0 at first.
            net_external: c̄, by bank. By default it stays as it is.

        Returns:
            The `loss`. If you edited only the `objective`, its optimum is `problem.value`.

        Raises:
            InsolvencyError: If the shock leaves a bank insolvent, a row of yours cannot be met,
                or your loss has no least value.
            InputError: If a value does not fit or is missing, an edit is not convex, or it was
                written for another problem.
            SolverError: If the solver fails.

        Examples:
            >>> net = rn.Network([[0, 10], [0, 0]], [11, 1], [[1], [0]])
            >>> clearing = rn.problems.ClearingProblem(net)
            >>> round(clearing.solve({"Asset 1": -8}), 6)
            7.0
            >>> round(float(clearing.payments["Bank 1"].value), 6)
            3.0
        """
        self._set(shock=shock, net_external=net_external)
        self._notice_unused_inputs()
        impossible = "This shock leaves a bank insolvent (`Network.clear` handles that)"
        optimum = self._optimise(impossible)
        if self.objective is self._own_objective:
            return optimum
        return self._answer("`loss`; assign to that to change both", self.loss)

    @property
    def shadow_prices(self) -> pd.Series:
        """λ at the last solve: what one more unit of c̄ at each bank takes off the objective."""
        last = self._last_solve("shadow prices")
        reason = assumptions.why_capital_is_fixed(self._as_written())
        if reason:
            raise InputError(f"Shadow prices are slopes in net_external. {reason}")
        slope = last.compiled.slope(self.net_external, last.solution)
        if slope is None:
            raise InputError("Shadow prices need a DPP problem. Read each row's `dual_value`.")
        return self._arrays.by_bank(0.0 - slope, "shadow_price")

    @property
    def cap_prices(self) -> pd.Series | pd.DataFrame:
        """β at the last solve: the multipliers of the row `cap`."""
        self._last_solve("cap prices")
        beta = np.reshape(self.cap.dual_value, self.cap.shape) + 0.0
        prices = self._books.labelled("cap", beta)
        return prices.rename("cap_price") if isinstance(prices, pd.Series) else prices

    def dual(self) -> DerivedDual:
        """Derive the dual of the problem as it is written now.

        Returns:
            A problem that shares this one's Parameters, and shows beside it. It has `multipliers`
            by the labels of the rows here, `rows` by the names of the variables here, `helpers`,
            `solve(shock, net_external)` and `over(shocks, baseline)`.

        Raises:
            InputError: If an edit is not convex, or has integer variables.

        Examples:
            >>> net = rn.Network([[0, 10], [0, 0]], [11, 1], [[1], [0]])
            >>> dual = rn.problems.ClearingProblem(net).dual()
            >>> round(dual.solve(shock=[-8]), 6)
            7.0
            >>> round(float(dual.multipliers["means"].value[0]), 6)
            1.0
        """
        return DerivedDual(self._as_written())

    def certificate(self) -> Certificate:
        """Show why the last solve is optimal.

        Returns:
            Each row's slack and multiplier, both optima, and the duality gap.

        Raises:
            InputError: If there was no solve since the last edit, or there are integer variables.

        Examples:
            >>> net = rn.Network([[0, 10], [0, 0]], [11, 1], [[1], [0]])
            >>> clearing = rn.problems.ClearingProblem(net)
            >>> loss = clearing.solve(shock=[-8])
            >>> proof = clearing.certificate()
            >>> round(proof.primal, 6), round(proof.dual, 6)
            (7.0, 7.0)
        """
        last = self._last_solve("certificate")
        axes_of = self._books.axes_of
        found = tabulate(self.problem, last.compiled, last.solution, self._rows(), axes_of)
        return Certificate(found.primal, found.dual, found.rows)

    def written(self) -> WrittenModel:
        """The model as it stands, once it is fit for a stress test. For the package's own use."""
        assigned = objective_and_rows(self.objective, self.constraints)
        check_symbols(self, assigned, may_be_joined=False)
        model = self._as_written()
        assumptions.require_testable(model)
        return model

    def _as_written(self) -> WrittenModel:
        return WrittenModel(
            source=self,
            problem=self.problem,
            rows=self._rows(),
            books=self._books,
            shock=self.shock,
            net_external=self.net_external,
            weights=self.weights,
        )

    def _rows(self) -> dict[str, cp.Constraint]:
        return name_rows([*self.constraints, *self._bounds])

    def _notice_unused_inputs(self) -> None:
        has_moved = {
            "shock": self.shock.value.any(),
            "net_external": (self.net_external.value != self._arrays.net_external).any(),
        }
        for name, is_set in has_moved.items():
            if is_set and not reaches(getattr(self, name), self.problem.parameters()):
                notice(f"What you wrote does not use `{name}`, so its value changes nothing.")

    def _last_solve(self, wanted: str) -> Solved:
        """It must have multipliers. If it has none, the message names what was `wanted`."""
        last = self.problem.last
        if last is None or not last.solution.found:
            raise InputError(
                f"There can be no {wanted} yet: call solve() first, and after an edit."
            )
        if last.compiled.program.has_integers:
            raise InputError(f"A problem with integer variables has no {wanted}.")
        return last
