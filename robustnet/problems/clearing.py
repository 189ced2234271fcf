"""The clearing linear program."""

from typing import Any

import cvxpy as cp
import numpy as np

from robustnet.network import Network
from robustnet.problems.edits.written import Books
from robustnet.problems.shared.editable import EditableProblem
from robustnet.solvers.expressions.named import Named


class ClearingProblem(EditableProblem):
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

    def __init__(self, network: Network, weights: Any = None, solver: str | None = None) -> None:
        super().__init__(network, weights, solver)
        banks, owed = self._arrays.banks, self._symbols.owed
        # With bounds of its own, p stays bounded in any problem that is put together from parts.
        paid = cp.Variable(len(banks), "payments", bounds=[0 * self.owed, self.owed])
        received = self._symbols.received @ paid
        means = self.net_external + self._moved(self.shock) + received

        self.payments = Named(paid, banks)
        self.shortfalls = Named(owed - paid, banks).set_label("shortfalls")
        self.means = Named(means, banks).set_label("means")
        self.recovery = Named(self._share_of_debts(paid), banks).set_label("recovery")

        self.loss = self.weights @ self.shortfalls
        self.constraints = [(self.payments <= self.means).set_label("means")]
        self.cap = (paid <= owed).set_label("cap")
        self.floor = (paid >= 0).set_label("floor")

        self._keep_books(Books(paid, (banks,), banks, paid, received, self.shortfalls))

    def _share_of_debts(self, paid: cp.Variable) -> cp.Expression:
        if (owing := self.owed > 0).all():
            return paid / self.owed
        # A bank that owes nothing meets any rule on its recovery.
        free = cp.Variable(len(owing), "recovery_without_debts", bounds=[0, 1], value=1.0 * ~owing)
        return paid / np.where(owing, self.owed, 1.0) + cp.multiply(~owing, free)
