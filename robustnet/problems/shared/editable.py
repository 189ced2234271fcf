"""What the models share that users edit, dualise and pass to a stress test."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet.errors import InputError, notice
from robustnet.network import Network
from robustnet.problems.edits import assumptions
from robustnet.problems.edits.derived_dual import DerivedDual
from robustnet.problems.edits.written import Books, WrittenModel
from robustnet.problems.shared.ownership import check_symbols
from robustnet.problems.shared.statement import Statement
from robustnet.results import Certificate
from robustnet.solvers.certificate import tabulate
from robustnet.solvers.expressions.named import NamedParameter, reaches
from robustnet.solvers.programs.compiled import Compiled
from robustnet.solvers.programs.conic import Solution
from robustnet.solvers.programs.rows import name_rows


class EditableProblem(Statement):
    """Who pays what after one shock, as a convex program with the Parameters δ, c̄ and w.

    A subclass writes its `loss`, `constraints`, `cap` and `floor`, and then calls `_keep_books`.
    """

    cap: cp.Constraint
    floor: cp.Constraint

    _EDITABLE = (*Statement._EDITABLE, "loss")

    def __init__(self, network: Network, weights: Any, solver: str | None) -> None:
        super().__init__(network, solver)
        self._weigh(weights)
        self.shock = NamedParameter("shock", self._arrays.assets, {}, fill=0.0)

    def _keep_books(self, books: Books) -> None:
        self._books = books
        self._labels += books.axes[-1:]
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
        self.objective = self._own_objective = cp.Minimize(loss)

    def solve(self, shock: Any = None, net_external: Any = None) -> float:
        """Set the Parameters that are given, solve, and return the `loss`."""
        self._set(shock=shock, net_external=net_external)
        self._notice_unused_inputs()
        largest_move = np.abs(self.shock.value).argmax() if self.shock.size else None
        impossible = "This shock leaves a bank insolvent (`Network.clear` handles that)"
        optimum = self._optimise(impossible, warm_start_key=largest_move)
        if self.objective is self._own_objective:
            return optimum
        return self._answer("`loss`; assign to that to change both", self.loss)

    @property
    def shadow_prices(self) -> pd.Series:
        """λ at the last solve: what one more unit of c̄ at each bank takes off the objective."""
        compiled, solution = self._solved("shadow prices")
        if reason := assumptions.why_capital_is_fixed(self._as_written()):
            raise InputError(f"Shadow prices are slopes in net_external. {reason}")
        if (slope := compiled.slope(self.net_external, solution)) is None:
            raise InputError("Shadow prices need a DPP problem. Read each row's `dual_value`.")
        return self._arrays.by_bank(0.0 - slope, "shadow_price")

    @property
    def cap_prices(self) -> pd.Series | pd.DataFrame:
        """β at the last solve: the multipliers of the row `cap`."""
        self._solved("cap prices")
        prices = self._books.labelled("cap", np.reshape(self.cap.dual_value, self.cap.shape) + 0.0)
        return prices.rename("cap_price") if prices.ndim == 1 else prices

    def dual(self) -> DerivedDual:
        """The dual of the problem as it is written now. It shares the Parameters."""
        return DerivedDual(self._as_written())

    def certificate(self) -> Certificate:
        """Why the last solve is optimal: each row's slack and multiplier, and the duality gap."""
        compiled, solution = self._solved("certificate")
        table = tabulate(self.problem, compiled, solution, self._rows(), self._books.axes_of)
        return Certificate(*table)

    def written(self) -> WrittenModel:
        """The model as it stands, once it is fit for a stress test. For the package's own use."""
        check_symbols(self, self._parts(self.objective, self.constraints), allow_others=False)
        model = self._as_written()
        assumptions.require_testable(model)
        return model

    def _as_written(self) -> WrittenModel:
        parameters = self.shock, self.net_external, self.weights
        return WrittenModel(self, self.problem, self._rows(), self._books, *parameters)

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

    def _solved(self, what: str) -> tuple[Compiled, Solution]:
        last = self.problem.last
        if last is None or not last[1].found:
            raise InputError(f"There can be no {what} yet: call solve() first, and after an edit.")
        if len(last[0].program.integer):
            raise InputError(f"A problem with integer variables has no {what}.")
        return last
