"""The clearing without the rule that creditors are paid pro rata."""

import cvxpy as cp

from robustnet.argument_types import VectorLike
from robustnet.network import Network
from robustnet.problems.edits.written import Books
from robustnet.problems.shared.by_link import LINK_LETTERS, Links
from robustnet.problems.shared.editable import EditableProblem
from robustnet.problems.shared.notation import LETTERS
from robustnet.solvers.expressions.named import Named


class FreePaymentsProblem(EditableProblem):
    """The least that goes unpaid if a bank in default may pay any of its creditors first.

        minimise    wᵀ(p̄ − Df)
        subject to  Df ≤ c̄ + Sδ + Cf      "means"
                    f ≤ f̄                 "cap"
                    f ≥ 0                 "floor"

    f has one payment for each link. D adds them up by debtor, and C by creditor. It is edited,
    dualised and passed as `model=` like `ClearingProblem`. The model is that of Calafiore,
    Fracastoro and Proskurnikov, *Optimal clearing payments in a financial contagion model*.

    Args:
        network: It gives the links, S and the first value of c̄.
        weights: w, by bank: zero or more, and 1 unless given.
        solver: Any that cvxpy has. By default HiGHS, or Clarabel for cones.

    Attributes:
        shock: The Parameter δ.
        net_external: The Parameter c̄.
        weights: The Parameter w.
        payments: The Variable f, by link: `payments["Bank 1", "Bank 2"]`.
        due: f̄, what is owed on each link.
        paid: Df, what each bank pays in all.
        means: c̄ + Sδ + Cf, what it has to pay with.
        shortfalls: p̄ − Df, what it leaves unpaid.
        cap: The row f ≤ f̄.
        floor: The row f ≥ 0.

    Raises:
        InputError: If no bank owes another, or the weights or the solver do not fit.

    Examples:
        Bank 1 can pay only one of its two creditors. Bank 2 passes on what it gets.

        >>> net = rn.Network([[0, 10, 10], [0, 0, 10], [0, 0, 0]], [10, 0, 0], [[1], [0], [0]])
        >>> free = rn.problems.FreePaymentsProblem(net)
        >>> round(free.solve(), 6), round(float(free.payments["Bank 1", "Bank 2"].value), 6)
        (10.0, 10.0)
    """

    default_symbols = LETTERS | LINK_LETTERS

    def __init__(
        self, network: Network, weights: VectorLike | None = None, solver: str | None = None
    ) -> None:
        super().__init__(network, weights, solver)
        banks = self._arrays.banks
        links = Links.of(self._arrays)
        due = links.due
        f = cp.Variable(due.size, "payments", bounds=[0 * due.value, due.value])
        paid = links.debtors @ f
        received = links.creditors @ f
        means = self.net_external + self._moved(self.shock) + received

        self.payments = Named(f, links.names)
        self.due = Named(due, links.names)
        self.paid = Named(paid, banks).set_label("paid")
        self.means = Named(means, banks).set_label("means")
        self.shortfalls = Named(self._symbols.owed - paid, banks).set_label("shortfalls")

        self.loss = self.weights @ self.shortfalls
        self.constraints = [(self.paid <= self.means).set_label("means")]
        self.cap = (f <= due).set_label("cap")
        self.floor = (f >= 0).set_label("floor")

        self._keep_books(Books(f, (links.names,), banks, paid, received, unpaid=self.shortfalls))
