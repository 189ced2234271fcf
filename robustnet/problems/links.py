"""Two programs over all networks with the same interbank totals."""

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from robustnet import inputs
from robustnet.argument_types import ForbiddenLinks, KnownLinks, LinkLimits, TableLike, VectorLike
from robustnet.array_types import Floats
from robustnet.arrays import NetworkArrays
from robustnet.clearing.unknown_links import LinkRanges
from robustnet.errors import InputError, some
from robustnet.network import Network, arrays_of
from robustnet.problems.shared.notation import LETTERS
from robustnet.problems.shared.statement import Statement
from robustnet.solvers.expressions.named import Named, NamedParameter
from robustnet.tolerances import ACCUMULATED_ROUNDING, SIMPLEX_ROUNDING, TIE

MOST_BANKS = 500  # The programs have a variable for each pair.
# The rows y ≤ Uᵀu are dense, and say little once a creditor's limits are so many times its claims.
_WIDE_LIMITS = 30


def link_ranges(
    network: Network,
    known: KnownLinks | None,
    forbidden: ForbiddenLinks | None,
    limits: LinkLimits | None,
) -> LinkRanges:
    """What the user's arguments leave open. Debts to outside creditors stay as they are."""
    arrays = arrays_of(network)
    banks = arrays.banks
    is_bank = arrays.is_bank
    count = int(is_bank.sum())
    if count > MOST_BANKS:
        raise InputError(f"Unknown links are searched for up to {MOST_BANKS} banks, not {count:,}.")
    is_free, fixed = inputs.links(
        {} if known is None else known, () if forbidden is None else forbidden, banks
    )
    if not is_free[is_bank][:, ~is_bank].all() or fixed[~is_bank].any():
        raise InputError("Debts to outside creditors stay as they are: name only links of banks.")
    most = _limit_of_each_link(arrays, limits)
    is_within = fixed <= most * (1 + TIE)
    inputs.require(is_within, fixed, [banks, banks], "The known link", "within its limit")
    fixed[:, ~is_bank] = arrays.liabilities[:, np.flatnonzero(~is_bank)].toarray()
    is_free[:, ~is_bank] = False

    borrowed = _left_over(arrays.ledger.owed, fixed.sum(axis=1), banks, "borrows")
    lent = _left_over(arrays.ledger.claims, fixed.sum(axis=0), banks, "lends")
    most = np.where(is_free, np.minimum(most, np.minimum.outer(borrowed, lent)), 0.0)
    return LinkRanges(arrays.ledger.owed, fixed, most, borrowed, lent)


def _limit_of_each_link(arrays: NetworkArrays, limits: LinkLimits | None) -> Floats:
    banks = arrays.banks
    most = np.full((len(banks), len(banks)), np.inf)
    if limits is None:
        return most
    if np.ndim(limits) == 0 and not sparse.issparse(limits):
        most[:] = inputs.amount(limits, "limits") * np.maximum(arrays.ledger.worth, 0.0)
        return most
    # A table may leave out the node of the outside creditors.
    listed = np.flatnonzero(arrays.is_bank | (np.shape(limits)[0] == len(banks)))
    table = inputs.matrix(limits, banks[listed], banks[listed], "limits", finite=False)
    inputs.require(table >= 0, table, [banks[listed]] * 2, "limits", "zero or more")
    most[np.ix_(listed, listed)] = table
    return most


def _left_over(totals: Floats, known: Floats, banks: pd.Index, verb: str) -> Floats:
    """What the known links leave of each bank's total."""
    left = totals - known
    is_over = left < -TIE * totals
    if is_over.any():
        raise InputError(f"By the known links, {some(banks[is_over])} {verb} more than its total.")
    return np.where(left > ACCUMULATED_ROUNDING * totals, left, 0.0)


class LinkTransportProblem(Statement):
    """The links that are worth most, among all with the network's totals.

        maximise    Σᵢⱼ Wᵢⱼ·Pᵢⱼ
        subject to  P1 = p̄  "borrows",    Pᵀ1 = claims  "lends",    0 ≤ P ≤ limits

    With Wᵢⱼ the share that bank i leaves unpaid times bank j's shadow price, the objective is the
    loss to first order.

    Args:
        network: It gives each bank's interbank totals.
        solver: The name of a cvxpy solver. None chooses one.
        known: Amounts by (debtor, creditor), which stay as they are.
        forbidden: Pairs (debtor, creditor) that have no link.
        limits: The most that each link may be: a matrix, or a multiple of the creditor's equity.

    Attributes:
        debtors: For each link that is free, the position of its debtor.
        creditors: The position of its creditor.
        links: P, for those links.
        worth: The Parameter W, for those links.

    Raises:
        InputError: An argument is malformed or names an unknown bank, the known links exceed a
            limit or a total, or there are more than 500 banks.

    Examples:
        Three banks each owe the next 10. The same totals allow the ring the other way round.

        >>> ring = rn.Network.from_equity(10 * np.roll(np.eye(3), 1, axis=1), [1, 1, 1])
        >>> transport = rn.problems.LinkTransportProblem(ring)
        >>> _ = transport.solve([[0, 0, 1], [0, 0, 0], [0, 0, 0]])
        >>> transport.liabilities.round().tolist()
        [[0.0, 0.0, 10.0], [10.0, 0.0, 0.0], [0.0, 10.0, 0.0]]
    """

    default_symbols = LETTERS | {"links": "P", "worth": "W", "by_debtor": "D", "by_creditor": "C"}

    def __init__(
        self,
        network: Network,
        solver: str | None = None,
        *,
        known: KnownLinks | None = None,
        forbidden: ForbiddenLinks | None = None,
        limits: LinkLimits | None = None,
    ) -> None:
        super().__init__(network, solver)
        ranges = link_ranges(network, known, forbidden, limits)
        self._ranges = ranges
        is_free = ranges.most > 0
        is_free[0, 0] = not is_free.any()  # An idle link keeps the arrays from being empty.
        self.debtors, self.creditors = np.nonzero(is_free)
        most = ranges.most[self.debtors, self.creditors]
        self.links = cp.Variable(len(most), "links", bounds=[0, cp.Constant(most, "limits")])
        self.worth = cp.Parameter(len(most), "worth", value=np.zeros(len(most)))

        identity = sparse.eye_array(len(self.owed), format="csr")
        by_debtor = cp.Constant(identity[self.debtors].T, "by_debtor")
        by_creditor = cp.Constant(identity[self.creditors].T, "by_creditor")
        borrowed = cp.Constant(ranges.borrowed, "borrowed")
        lent = cp.Constant(ranges.lent, "lent")
        self.objective = cp.Maximize(self.worth @ self.links)
        self.constraints = [
            (by_debtor @ self.links == borrowed).set_label("borrows"),
            (by_creditor @ self.links == lent).set_label("lends"),
        ]
        self._finish()

    def solve(self, worth: TableLike | None = None) -> float:
        """Find the links that are worth most. `liabilities` then holds them.

        Args:
            worth: W, with a row for each debtor. None keeps the last, which at first is 0.

        Returns:
            The optimum: what the free links are worth.

        Raises:
            InputError: `worth` is not a finite table of the banks.
            InsolvencyError: No network has these totals within the limits.
            SolverError: The solver fails.

        Examples:
            >>> ring = rn.Network.from_equity(10 * np.roll(np.eye(3), 1, axis=1), [1, 1, 1])
            >>> transport = rn.problems.LinkTransportProblem(ring, limits=np.full((3, 3), 7))
            >>> round(transport.solve([[0, 0, 1], [0, 0, 0], [0, 0, 0]]), 6)
            7.0
        """
        if worth is not None:
            banks = self._arrays.banks
            self.worth = inputs.matrix(worth, banks, banks, "worth")[self.debtors, self.creditors]
        return self._optimise("No network has these totals within the limits")

    @property
    def liabilities(self) -> Floats:
        """The whole matrix at the last solve, the known links included."""
        if self.links.value is None:
            raise InputError("There are no links yet: call solve() first.")
        free = np.zeros(self._ranges.most.shape)
        free[self.debtors, self.creditors] = self.links.value
        return self._ranges.fixed + np.where(free > SIMPLEX_ROUNDING * self._ranges.most, free, 0.0)


class LinkRelaxationProblem(Statement):
    """A bound on the loss of every network with these totals, if losses need not flow pro rata.

        maximise    wᵀx
        subject to  x ≤ p̄∘ū∘z,  x ≤ y + Fᵀu − E∘z,  z binary          with u = x / p̄
                    1ᵀy ≤ bᵀu,  y + b∘u ≤ bᵀu,  0 ≤ y ≤ ȳ,  y ≤ Uᵀu

    z says who defaults, and y is what each bank fails to receive over the free links. F holds the
    known links, U the limits of the others, and b what each bank borrows over those. ū and ȳ are
    what is left if every creditor lends to the worst payers first.

    Args:
        network: It gives each bank's interbank totals, and the first value of E.
        weights: What a unit of each bank's shortfall counts for. None is 1 for all.
        solver: The name of a cvxpy solver. None chooses one.
        known: Amounts by (debtor, creditor), which stay as they are.
        forbidden: Pairs (debtor, creditor) that have no link.
        limits: The most that each link may be: a matrix, or a multiple of the creditor's equity.

    Attributes:
        equity: The Parameter E: each bank's equity after the shock alone.
        weights: The Parameter w.
        shortfalls: x.
        fails: z.
        loss: wᵀx.

    Raises:
        InputError: An argument is malformed or names an unknown bank, the known links exceed a
            limit or a total, or there are more than 500 banks.

    Examples:
        Bank 1 is short by 4, and owes a bank without debts. With the same totals it could owe
        Bank 2, which would pass on 3.

        >>> debts = [[0, 0, 0, 10], [0, 0, 0, 10], [0, 10, 0, 0], [0, 0, 0, 0]]
        >>> net = rn.Network.from_equity(debts, [-4, 1, 5, 20])
        >>> round(net.clear().loss, 4), round(rn.problems.LinkRelaxationProblem(net).solve(), 4)
        (4.0, 7.0)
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
        weights: VectorLike | None = None,
        solver: str | None = None,
        *,
        known: KnownLinks | None = None,
        forbidden: ForbiddenLinks | None = None,
        limits: LinkLimits | None = None,
    ) -> None:
        super().__init__(network, solver)
        ranges = link_ranges(network, known, forbidden, limits)
        self._ranges = ranges
        self._weigh(weights)
        banks = self._arrays.banks
        self.equity = NamedParameter("equity", banks, self._arrays.ledger.worth)
        self._most_unpaid = cp.Parameter(len(banks), "most_unpaid")
        self._most_missing = cp.Parameter(len(banks), "most_missing")
        u = cp.Variable(len(banks), "unpaid", bounds=[0, 1])
        y = cp.Variable(len(banks), "missing", bounds=[0, cp.Constant(ranges.lent, "lent")])
        z = cp.Variable(len(banks), "fails", boolean=True)
        total = cp.Variable(name="passed_on")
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
            **self._rows_of_limits(u, y),
        }
        self.constraints = [row.set_label(name) for name, row in rows.items()]
        self.shortfalls = Named(x, banks)
        self.fails = Named(z, banks)
        self._finish()

    def solve(self, equity: VectorLike | None = None) -> float:
        """Bound the loss of every network with these totals.

        Each network's clearing meets every row, so none loses more than the optimum
        (docs/proofs.md#the-relaxation-bounds-every-network).

        Args:
            equity: E, each bank's equity after the shock alone. None keeps the last.

        Returns:
            The solver's upper bound on the optimum.

        Raises:
            InputError: `equity` is not a finite number for each bank.
            InsolvencyError: A constraint that you added cannot be met.
            SolverError: The solver fails.

        Examples:
            >>> chain = rn.Network.from_equity([[0, 10, 0], [0, 0, 10], [0, 0, 0]], [1, 1, 20])
            >>> relaxation = rn.problems.LinkRelaxationProblem(chain)
            >>> [round(relaxation.solve([-short, 1, 20]), 4) for short in (1, 4)]
            [1.0, 7.0]
        """
        self._set(equity=equity)
        optimum = self._optimise("The relaxation has no solution")
        assert self.problem.last is not None
        return optimum + self.problem.last.solution.gap

    def _rows_of_limits(self, u: cp.Variable, y: cp.Variable) -> dict[str, cp.Constraint]:
        """y ≤ Uᵀu, for the creditors whose limits are narrow."""
        ranges = self._ranges
        limited = np.flatnonzero(ranges.most.sum(axis=0) < _WIDE_LIMITS * ranges.lent)
        if not limited.size:
            return {}
        creditors = cp.Constant(sparse.eye_array(y.size, format="csr")[limited], "limited")
        most = cp.Constant(sparse.csr_array(ranges.most.T[limited]), "limits.T")
        return {"limits": creditors @ y <= most @ u}

    def _before_solve(self) -> None:
        unpaid = self._ranges.most_unpaid(self.equity.value)
        self._most_unpaid.value = unpaid
        self._most_missing.value = self._ranges.most_missing(unpaid)
