"""The clearing linear program."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet.errors import InputError
from robustnet.network import Network
from robustnet.problems.derived_dual import DerivedDual
from robustnet.problems.statement import Statement
from robustnet.problems.written import WrittenModel
from robustnet.results import Certificate
from robustnet.solvers.certificate import tabulate
from robustnet.solvers.compiled import Compiled
from robustnet.solvers.conic import Solution
from robustnet.solvers.named import Named, NamedParameter
from robustnet.solvers.rows import name_rows


class ClearingProblem(Statement):
    """The greatest clearing vector at one shock, while all banks are solvent (Proposition 2).

        minimise    wᵀ(p̄ − p)
        subject to  p ≤ c̄ + Sδ + Aᵀp      "means", with the multiplier λ
                    p ≤ p̄                 "cap", with the multiplier β
                    p ≥ 0                 "floor"

    Replace or extend `constraints`, which holds the first row, and assign any convex `loss`. The
    cap and the floor stay. `StressTest(network, shocks, model=this)` then analyses your model.

    Attributes:
        shock: The Parameter δ.
        net_external: The Parameter c̄.
        weights: The Parameter w.
        payments: The Variable p.
        shortfalls: p̄ − p, what each bank leaves unpaid.
        recovery: p / p̄, the share of its debts that it pays.
        means: c̄ + Sδ + Aᵀp, what each bank has to pay with.
        cap: The row p ≤ p̄.
        floor: The row p ≥ 0.
    """

    _EDITABLE = (*Statement._EDITABLE, "loss")

    def __init__(self, network: Network, weights: Any = None, solver: str | None = None) -> None:
        super().__init__(network, solver)
        self._weigh(weights)
        banks, (owed, _, received, _) = self._arrays.banks, self._symbols
        self.shock = NamedParameter("shock", self._arrays.assets, {}, fill=0.0)
        # With bounds of its own, p stays bounded in any problem that is put together from parts.
        paid = cp.Variable(len(banks), "payments", bounds=[0 * self.owed, self.owed])

        self.payments = Named(paid, banks)
        self.shortfalls = Named(owed - paid, banks).set_label("shortfalls")
        means = self.net_external + self._moved(self.shock) + received @ paid
        self.means = Named(means, banks).set_label("means")
        self.loss = self.weights @ self.shortfalls
        self.constraints = [(self.payments <= self.means).set_label("means")]
        self.cap, self.floor = (paid <= owed).set_label("cap"), (paid >= 0).set_label("floor")

        self.recovery = Named(self._share_of_debts(paid), banks).set_label("recovery")
        self._bounds, self._greatest = [self.cap, self.floor], [paid]
        self._typeset(r"\min_p\quad & w^\top(\bar p - p)", self.objective)
        self._typeset(r"& p \le \bar c + S\delta + A^\top p && (\lambda)", *self.constraints)
        self._typeset(r"& 0 \le p \le \bar p && (\beta)", *self._bounds)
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
        largest_move = np.abs(self.shock.value).argmax() if self.shock.size else None
        impossible = "This shock leaves a bank insolvent (`Network.clear` handles that)"
        self._optimise(impossible, warm_start_key=largest_move)
        return self._answer("`loss`; assign to that to change both", self.loss)

    @property
    def shadow_prices(self) -> pd.Series:
        """λ at the last solve: what one more unit of c̄ at each bank takes off the objective."""
        compiled, solution = self._solved("shadow prices")
        prices = np.zeros(self.net_external.size)
        if any(each is self.net_external for each in self.problem.parameters()):
            prices = -self._slope(compiled, solution)
        return self._arrays.by_bank(prices + 0.0, "shadow_price")

    @property
    def cap_prices(self) -> pd.Series:
        """β at the last solve: the multipliers of p ≤ p̄."""
        self._solved("cap prices")
        return self._arrays.by_bank(np.array(self.cap.dual_value, ndmin=1), "cap_price")

    def dual(self) -> DerivedDual:
        """The dual of the problem as it is written now. It shares the Parameters."""
        return DerivedDual.of(self.network, self.solver, self.written())

    def certificate(self) -> Certificate:
        """Why the last solve is optimal: each row's slack and multiplier, and the duality gap."""
        compiled, solution = self._solved("certificate")
        rows = name_rows([*self.constraints, *self._bounds])
        return Certificate(*tabulate(self.problem, compiled, solution, rows, self._arrays.banks))

    def written(self) -> WrittenModel:
        """The model as it stands, for the package's own use."""
        parameters = self.shock, self.net_external, self.weights
        rows = name_rows([*self.constraints, *self._bounds])
        return WrittenModel(self, self.problem, rows, self._greatest[0], *parameters)

    def _share_of_debts(self, paid: cp.Variable) -> cp.Expression:
        if (owing := self.owed > 0).all():
            return paid / self.owed
        # A bank that owes nothing meets any rule on its recovery.
        free = cp.Variable(len(owing), "recovery_without_debts", bounds=[0, 1], value=1.0 * ~owing)
        return paid / np.where(owing, self.owed, 1.0) + cp.multiply(~owing, free)

    def _solved(self, what: str) -> tuple[Compiled, Solution]:
        last = self.problem.last
        if last is None or not last[1].found:
            raise InputError(f"There can be no {what} yet: call solve() first, and after an edit.")
        if len(last[0].program.integer):
            raise InputError(f"A problem with integer variables has no {what}.")
        return last

    def _slope(self, compiled: Compiled, solution: Solution) -> Any:
        if (slope := compiled.slope(self.net_external, solution)) is None:
            raise InputError("Shadow prices need a DPP problem. Read each row's `dual_value`.")
        return slope
