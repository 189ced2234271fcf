"""The clearing without the rule that creditors are paid pro rata."""

from typing import Any

import cvxpy as cp

from robustnet.network import Network
from robustnet.problems.edits.written import Books
from robustnet.problems.shared.by_link import LINK_LETTERS, Links
from robustnet.problems.shared.editable import EditableProblem
from robustnet.problems.shared.notation import LETTERS
from robustnet.solvers.expressions.named import Named


class FreePaymentsProblem(EditableProblem):
    """The least that goes unpaid if a bank in default may pay any of its creditors first.

    It has one payment for each link, and is edited, dualised and passed as `model=` like
    `ClearingProblem`. The model is that of Calafiore, Fracastoro and Proskurnikov, *Optimal
    clearing payments in a financial contagion model*.

    Attributes:
        shock, net_external, weights: The Parameters δ, c̄ and w.
        payments: The Variable f, by link: `payments["Bank 1", "Bank 2"]`.
        due: What is owed on each link.
        paid: What each bank pays in all.
        means: What it has to pay with.
        shortfalls: What it leaves unpaid.
        cap, floor: The rows that keep `payments` between 0 and `due`.

    Example:
        >>> net = Network([[0, 10, 10], [0, 0, 10], [0, 0, 0]], [10, 0, 0], [[1], [0], [0]])
        >>> free = FreePaymentsProblem(net)
        >>> free.solve(), float(free.payments["Bank 1", "Bank 2"].value)
        (10.0, 10.0)
    """

    default_symbols = LETTERS | LINK_LETTERS

    def __init__(self, network: Network, weights: Any = None, solver: str | None = None) -> None:
        super().__init__(network, weights, solver)
        banks, links = self._arrays.banks, Links.of(self._arrays)
        due = links.due
        payments = cp.Variable(due.size, "payments", bounds=[0 * due.value, due.value])
        paid = links.debtors @ payments
        received = links.creditors @ payments
        means = self.net_external + self._moved(self.shock) + received

        self.payments = Named(payments, links.names)
        self.due = Named(due, links.names)
        self.paid = Named(paid, banks).set_label("paid")
        self.means = Named(means, banks).set_label("means")
        self.shortfalls = Named(self._symbols.owed - paid, banks).set_label("shortfalls")

        self.loss = self.weights @ self.shortfalls
        self.constraints = [(self.paid <= self.means).set_label("means")]
        self.cap = (payments <= due).set_label("cap")
        self.floor = (payments >= 0).set_label("floor")

        self._keep_books(Books(payments, (links.names,), banks, paid, received, self.shortfalls))
