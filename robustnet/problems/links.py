"""Two programs over all networks with the same interbank totals."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet import inputs
from robustnet.clearing.unknown_links import LinkRanges
from robustnet.errors import InputError, some
from robustnet.inputs import Array
from robustnet.network import Network, arrays_of
from robustnet.problems.shared.notation import LETTERS
from robustnet.problems.shared.statement import Statement
from robustnet.solvers.expressions.named import Named, NamedParameter

MOST_BANKS = 500  # The programs have a variable for each pair.


def link_ranges(network: Network, known: Any, forbidden: Any, limits: Any) -> LinkRanges:
    """What the user's arguments leave open. Debts to outside creditors stay as they are."""
    arrays = arrays_of(network)
    banks, is_bank, ledger = arrays.banks, arrays.is_bank, arrays.ledger
    if (count := int(is_bank.sum())) > MOST_BANKS:
        raise InputError(f"Unknown links are searched for up to {MOST_BANKS} banks, not {count:,}.")
    free, fixed = inputs.links(
        {} if known is None else known, () if forbidden is None else forbidden, banks
    )
    if not free[is_bank][:, ~is_bank].all() or fixed[~is_bank].any():
        raise InputError("Debts to outside creditors stay as they are: name only links of banks.")
    most = np.full(fixed.shape, np.inf)
    if limits is not None and np.ndim(limits) == 0 and not sparse.issparse(limits):
        most[:] = inputs.amount(limits, "limits") * np.maximum(ledger.worth, 0.0)
    elif limits is not None:
        listed = np.flatnonzero(is_bank | (np.shape(limits)[0] == len(banks)))
        table = inputs.matrix(limits, banks[listed], banks[listed], "limits", finite=False)
        inputs.require(table >= 0, table, [banks[listed]] * 2, "limits", "zero or more")
        most[np.ix_(listed, listed)] = table
    inputs.require(
        fixed <= most * (1 + 1e-9), fixed, [banks, banks], "The known link", "within its limit"
    )
    fixed[:, ~is_bank] = arrays.liabilities[:, np.flatnonzero(~is_bank)].toarray()
    free[:, ~is_bank] = False
    rest = []
    for verb, totals, axis in (("borrows", ledger.owed, 1), ("lends", ledger.claims, 0)):
        left = totals - fixed.sum(axis=axis)
        if (over := left < -1e-9 * totals).any():
            raise InputError(f"By the known links, {some(banks[over])} {verb} more than its total.")
        rest.append(np.where(left > 1e-12 * totals, left, 0.0))
    return LinkRanges(ledger.owed, fixed, np.minimum(most, np.minimum.outer(*rest)) * free, *rest)


class _OverLinks(Statement):
    def __init__(
        self, network: Network, solver: str | None, known: Any, forbidden: Any, limits: Any
    ) -> None:
        super().__init__(network, solver)
        self._ranges = link_ranges(network, known, forbidden, limits)


class LinkTransportProblem(_OverLinks):
    """The links that are worth most, among all with the network's totals.

        maximise    Σᵢⱼ Wᵢⱼ·Pᵢⱼ
        subject to  P1 = p̄  "borrows",    Pᵀ1 = claims  "lends",    0 ≤ P ≤ limits

    With Wᵢⱼ the share that bank i leaves unpaid times bank j's shadow price, the objective is the
    loss to first order. `known`, `forbidden` and `limits` are as in `StressTest.worst_links`.

    Attributes:
        debtors, creditors: The positions of the links that are free.
        links, worth: P and the Parameter W, for those.
    """

    default_symbols = LETTERS | {"links": "P", "worth": "W", "by_debtor": "D", "by_creditor": "C"}

    def __init__(
        self,
        network: Network,
        solver: str | None = None,
        *,
        known: Any = None,
        forbidden: Any = None,
        limits: Any = None,
    ) -> None:
        super().__init__(network, solver, known, forbidden, limits)
        ranges, count = self._ranges, len(self.owed)
        # With no free link, an idle one keeps the arrays from being empty.
        free = ranges.most > 0
        free[0, 0] = not free.any()
        self.debtors, self.creditors = np.nonzero(free)
        most = ranges.most[self.debtors, self.creditors]
        each = sparse.eye_array(count, format="csr")
        self.links = cp.Variable(len(most), "links", bounds=[0, cp.Constant(most, "limits")])
        self.worth = cp.Parameter(len(most), "worth", value=0 * most)

        self.objective = cp.Maximize(self.worth @ self.links)
        by_debtor = cp.Constant(each[self.debtors].T, "by_debtor")
        by_creditor = cp.Constant(each[self.creditors].T, "by_creditor")
        self.constraints = [
            (by_debtor @ self.links == cp.Constant(ranges.borrowed, "borrowed")).set_label(
                "borrows"
            ),
            (by_creditor @ self.links == cp.Constant(ranges.lent, "lent")).set_label("lends"),
        ]
        self._finish()

    def solve(self, worth: Any = None) -> float:
        """The optimum, for a matrix W if one is given."""
        if worth is not None:
            banks = self._arrays.banks
            self.worth = inputs.matrix(worth, banks, banks, "worth")[self.debtors, self.creditors]
        return self._optimise("No network has these totals within the limits")

    @property
    def liabilities(self) -> Array:
        """The whole matrix at the last solve, the known links included."""
        if self.links.value is None:
            raise InputError("There are no links yet: call solve() first.")
        free = np.zeros(self._ranges.most.shape)
        free[self.debtors, self.creditors] = self.links.value
        return self._ranges.fixed + free * (free > 1e-11 * self._ranges.most)


class LinkRelaxationProblem(_OverLinks):
    """A bound on the loss of every network with these totals, if losses need not flow pro rata.

        maximise    wᵀx
        subject to  x ≤ p̄∘ū∘z,  x ≤ y + Fᵀu − E∘z,  z binary          with u = x / p̄
                    1ᵀy ≤ bᵀu,  y + b∘u ≤ bᵀu,  0 ≤ y ≤ ȳ,  y ≤ Uᵀu

    z says who defaults, and y is what each bank fails to receive over the free links. F holds the
    known links, U the limits of the others, and b what each bank borrows over those. ū and ȳ are
    what is left if every creditor lends to the worst payers first.

    Attributes:
        equity, weights: The Parameters E, after the shock alone, and w.
        shortfalls, fails, loss: x, z and wᵀx.
    """

    default_symbols = LETTERS | {
        "unpaid": "u",
        "missing": "y",
        "fails": "z",
        "equity": "E",
        "known": "F",
        "borrowed": "b",
        "passed_on": "t",
        "most_unpaid": r"\bar u",
        "most_missing": r"\bar y",
        "limits": "U",
        "limited": "J",
    }

    def __init__(
        self,
        network: Network,
        weights: Any = None,
        solver: str | None = None,
        *,
        known: Any = None,
        forbidden: Any = None,
        limits: Any = None,
    ) -> None:
        super().__init__(network, solver, known, forbidden, limits)
        self._weigh(weights)
        banks, ranges, count = self._arrays.banks, self._ranges, len(self.owed)
        self.equity = NamedParameter("equity", banks, self._arrays.ledger.worth)
        self._most_unpaid = cp.Parameter(count, "most_unpaid")
        self._most_missing = cp.Parameter(count, "most_missing")
        u = cp.Variable(count, "unpaid", bounds=[0, 1])
        y = cp.Variable(count, "missing", bounds=[0, cp.Constant(ranges.lent, "lent")])
        z, total = cp.Variable(count, "fails", boolean=True), cp.Variable(name="passed_on")
        x = cp.multiply(self._symbols.owed, u)
        known_part = cp.Constant(sparse.csr_array(ranges.fixed.T), "known.T") @ u
        borrowed = cp.Constant(ranges.borrowed, "borrowed")

        self.loss = self.weights @ x
        self.objective = cp.Maximize(self.loss)
        rows = {
            "defaults": u <= cp.multiply(self._most_unpaid, z),
            "deficits": x <= y + known_part - cp.multiply(self.equity, z),
            "passed on": total == borrowed @ u,
            "received": cp.sum(y) <= total,
            "not from itself": y + cp.multiply(borrowed, u) <= total,
            "worst payers": y <= self._most_missing,
        }
        # These rows are dense, and say little for a creditor with many wide links.
        if (limited := np.flatnonzero(ranges.most.sum(axis=0) < 30 * ranges.lent)).size:
            creditors = cp.Constant(sparse.eye_array(count, format="csr")[limited], "limited")
            most = cp.Constant(sparse.csr_array(ranges.most.T[limited]), "limits.T")
            rows["limits"] = creditors @ y <= most @ u
        self.constraints = [row.set_label(name) for name, row in rows.items()]

        self.shortfalls, self.fails = Named(x, banks), Named(z, banks)
        self._finish()

    def solve(self, equity: Any = None) -> float:
        """Set E if it is given, solve, and return a proven bound on the optimum."""
        self._set(equity=equity)
        optimum = self._optimise("The relaxation has no solution")
        last = self.problem.last
        assert last is not None
        return optimum + last[1].gap

    def _before_solve(self) -> None:
        self._most_unpaid.value = unpaid = self._ranges.most_unpaid(self.equity.value)
        self._most_missing.value = self._ranges.missing(unpaid, worst_first=True)
