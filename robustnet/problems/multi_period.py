"""The clearing over several periods, in which a late debtor can catch up."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.argument_types import TableLike, VectorLike
from robustnet.array_types import Floats
from robustnet.errors import InputError, notice, some
from robustnet.network import Network
from robustnet.problems.edits.written import Books
from robustnet.problems.shared.by_link import LINK_LETTERS, Links
from robustnet.problems.shared.editable import EditableProblem
from robustnet.problems.shared.notation import LETTERS
from robustnet.solvers.expressions.meetings import with_axes

# Beyond this, what was first owed is within a solver's tolerance of what it has grown to.
_GREATEST_GROWTH = 1e6

_SHAPE = "inflows needs a row for each period after the first, with a column for each bank"


class _Payments(NamedTuple):
    """The payments on some `debts`, which are banks or links, and what they come to by bank.

    The last three have a row for each period.
    """

    debts: pd.Index
    due: cp.Constant
    payments: cp.Variable
    paid: cp.Expression
    received: cp.Expression


class MultiPeriodProblem(EditableProblem):
    """The least that is unpaid at the ends of the periods, added up over them.

        minimise    1ᵀ(gp̄ᵀ − GP)w
        subject to  LP ≤ 1(c̄ + Sδ)ᵀ + L(F + PA)      "means"
                    GP ≤ gp̄ᵀ                         "cap"
                    P ≥ 0                            "floor"

    P has the payments and F the inflows, with a row for each period. L adds up the periods so
    far, G does so with interest, and g is what a debt of 1 has grown to.

    The shock strikes in period 0. Cash is carried over and is never negative. What stays unpaid
    is carried over with interest. It is edited, dualised and passed as `model=` like
    `ClearingProblem`. The model is that of Calafiore, Fracastoro and Proskurnikov, *Clearing
    payments in dynamic financial networks*.

    Args:
        network: Its `net_external` is the outside cash of period 0.
        inflows: A row for each further period, with each bank's outside cash. Banks that a
            labelled row leaves out get none.
        interest: For one period, as a fraction.
        pro_rata: If False, there is a payment for each link, as in `FreePaymentsProblem`.
        weights: w, by bank: zero or more, and 1 unless given.
        solver: Any that cvxpy has. By default HiGHS, or Clarabel for cones.

    Attributes:
        shock: The Parameter δ.
        net_external: The Parameter c̄.
        weights: The Parameter w.
        payments: The Variable P: a row for each period, and a column for each bank or link.
        paid: What each bank has paid by the end of each period.
        means: What it has had to pay with by then.
        shortfalls: What it still owes then.
        cap: The row that keeps `payments` within what is still owed.
        floor: The row P ≥ 0.

    Raises:
        InputError: If an argument does not fit, the periods are out of order, the interest is
            negative or makes a debt grow a millionfold, or there is no link to pay freely.

    Examples:
        Of a debt of 10, 4 are paid at once. The other 6 have grown to 9 a period later.

        >>> net = rn.Network([[0, 10], [0, 0]], [4, 0], [[1], [0]])
        >>> late = rn.problems.MultiPeriodProblem(net, inflows=[[10, 0]], interest=0.5)
        >>> round(late.solve(), 6), late.payments.value[:, 0].round(6).tolist()
        (6.0, [4.0, 9.0])
    """

    default_symbols = (
        LETTERS
        | LINK_LETTERS
        | {
            "payments": "P",
            "so far": "L",
            "grown": "G",
            "growth": "g",
            "inflows": "F",
            "means": "Lambda",
            "cap": "Gamma",
        }
    )

    def __init__(
        self,
        network: Network,
        inflows: TableLike | Iterable[VectorLike] = (),
        interest: float = 0.0,
        pro_rata: bool = True,
        weights: VectorLike | None = None,
        solver: str | None = None,
    ) -> None:
        super().__init__(network, weights, solver)
        if not isinstance(pro_rata, bool | np.bool_):
            raise InputError(f"pro_rata must be True or False, not {pro_rata!r}.")
        banks = self._arrays.banks
        later = _by_period(inflows, banks)
        periods = pd.RangeIndex(1 + len(later), name="period")
        self.interest = _rate(interest, len(later))
        self.pro_rata = pro_rata
        self._inflows = pd.DataFrame(later, periods[1:], banks)
        self._write(periods, cp.Constant(np.vstack([np.zeros(len(banks)), later]), "inflows"))

    def _write(self, periods: pd.Index, inflows: cp.Constant) -> None:
        banks = self._arrays.banks
        # Entry (t, s): is period s over by t, and what has a debt of 1 in s grown to by t?
        so_far = cp.Constant(np.tri(len(periods)), "so far")
        age = np.subtract.outer(periods, periods).clip(min=0)
        grown = cp.Constant(so_far.value * (1 + self.interest) ** age, "grown")
        growth = cp.Constant(grown.value[:, 0], "growth")

        flows = self._payments(len(periods))
        income = inflows + flows.received
        at_first = self.net_external + self._moved(self.shock)
        means = cp.outer(np.ones(len(periods)), at_first) + so_far @ income
        shortfalls = cp.outer(growth, self._symbols.owed) - grown @ flows.paid

        self.payments = with_axes(flows.payments, periods, flows.debts)
        self.paid = with_axes(so_far @ flows.paid, periods, banks).set_label("paid")
        self.means = with_axes(means, periods, banks).set_label("means")
        self.shortfalls = with_axes(shortfalls, periods, banks).set_label("shortfalls")

        self.loss = cp.sum(self.shortfalls @ self.weights)
        self.constraints = [(self.paid <= self.means).set_label("means")]
        self.cap = (grown @ self.payments <= cp.outer(growth, flows.due)).set_label("cap")
        self.floor = (self.payments >= 0).set_label("floor")

        # Results by bank show the part of today's debts that is repaid. Interest is an expense.
        repaid = (1 / growth.value) @ flows.paid
        net_income = cp.sum(income - flows.paid, axis=0) + repaid
        axes = (periods, flows.debts)
        self._keep_books(Books(self.payments, axes, banks, repaid, net_income, self.shortfalls))

    def _payments(self, periods: int) -> _Payments:
        if self.pro_rata:
            banks = self._arrays.banks
            by_bank = cp.Variable((periods, len(banks)), "payments", nonneg=True)
            received = by_bank @ self._symbols.shares
            return _Payments(banks, self._symbols.owed, by_bank, by_bank, received)
        links = Links.of(self._arrays)
        by_link = cp.Variable((periods, len(links.names)), "payments", nonneg=True)
        paid = by_link @ links.debtors.T
        received = by_link @ links.creditors.T
        return _Payments(links.names, links.due, by_link, paid, received)

    @property
    def inflows(self) -> pd.DataFrame:
        """A copy of the outside cash, from period 1 on."""
        return self._inflows.copy()


def _by_period(inflows: TableLike | Iterable[VectorLike], banks: pd.Index) -> Floats:
    if isinstance(inflows, pd.DataFrame):
        inflows = _rows_of(inflows, banks)
    if isinstance(inflows, str | Mapping | pd.Series) or not np.iterable(inflows):
        raise InputError(f"{_SHAPE}. For one such period, write `[{{bank: amount}}]`.")
    rows = []
    for period, row in enumerate(inflows, 1):
        if not np.iterable(row):
            raise InputError(f"{_SHAPE}, and is flat. For one period, write `[[…]]`.")
        rows.append(inputs.vector(row, banks, f"inflows of period {period}", fill=0.0))
    return np.reshape(rows, (len(rows), len(banks)))


def _rows_of(table: pd.DataFrame, banks: pd.Index) -> Floats | list[pd.Series]:
    """Its rows, with their labels unless the columns are only numbered."""
    is_bank = table.columns.isin(banks)
    if len(table) and table.index.isin(banks).all() and not is_bank.any():
        raise InputError(f"{_SHAPE}. Its rows are the banks: pass `inflows.T`.")
    _require_earliest_first(table.index)
    if isinstance(table.columns, pd.RangeIndex) and not is_bank.all():
        return table.to_numpy()
    return [row for _, row in table.iterrows()]


def _require_earliest_first(periods: pd.Index) -> None:
    """Rows go by position. Numbers and dates as their labels must agree with that; text cannot."""
    is_text = periods.inferred_type in ("string", "mixed", "mixed-integer", "categorical")
    if not is_text and not periods.is_monotonic_increasing:
        raise InputError(
            f"The rows of inflows are periods, the earliest first, but are labelled "
            f"{some(periods.astype(str), 3)}. Pass `inflows.sort_index()`."
        )


def _rate(interest: float, periods: int) -> float:
    rate = inputs.amount(interest, "interest")
    as_fraction = "It is a fraction for one period: 5% is 0.05."
    if periods * np.log1p(rate) > np.log(_GREATEST_GROWTH):
        growth = f"a debt grows more than a millionfold in {periods} periods"
        raise InputError(f"With an interest of {rate:g}, {growth}. {as_fraction}")
    if rate >= 1:
        notice(f"An interest of {rate:g} is {rate:.0%}. {as_fraction}")
    return rate
