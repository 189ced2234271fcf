"""The clearing over several periods, in which a late debtor can catch up."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.errors import InputError, notice, some
from robustnet.inputs import Array
from robustnet.network import Network
from robustnet.problems.edits.written import Books
from robustnet.problems.shared.by_link import LINK_LETTERS, Links
from robustnet.problems.shared.editable import EditableProblem
from robustnet.problems.shared.notation import LETTERS
from robustnet.solvers.expressions.meetings import with_axes

# Beyond this, what was first owed is within a solver's tolerance of what it has grown to.
_GREATEST_GROWTH = 1e6


class MultiPeriodProblem(EditableProblem):
    """The least that is unpaid at the ends of the periods, added up over them.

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

    Attributes:
        shock, net_external, weights: The Parameters δ, c̄ and w.
        payments: The Variable P: a row for each period, and a column for each bank or link.
        paid: What each bank has paid by the end of each period.
        means: What it has had to pay with by then.
        shortfalls: What it still owes then.
        cap, floor: The rows that keep `payments` between 0 and what is still owed.

    Example:
        >>> net = Network([[0, 10], [0, 0]], [4, 0], [[1], [0]])
        >>> late = MultiPeriodProblem(net, inflows=[[10, 0]], interest=0.5)
        >>> late.solve(), late.payments.value[:, 0].tolist()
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
        inflows: Any = (),
        interest: float = 0.0,
        pro_rata: bool = True,
        weights: Any = None,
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

        # Entry (t, s): is period s over by t, and what has a debt of 1 in s grown to by t?
        so_far = cp.Constant(np.tri(len(periods)), "so far")
        age = np.subtract.outer(periods, periods).clip(min=0)
        grown = cp.Constant(so_far.value * (1 + self.interest) ** age, "grown")
        growth = cp.Constant(grown.value[:, 0], "growth")

        links = None if pro_rata else Links.of(self._arrays)
        debts, due = (banks, self._symbols.owed) if links is None else (links.names, links.due)
        payments = cp.Variable((len(periods), len(debts)), "payments", nonneg=True)
        paid = payments if links is None else payments @ links.debtors.T
        received = payments @ (self._symbols.shares if links is None else links.creditors.T)
        income = cp.Constant(np.vstack([np.zeros(len(banks)), later]), "inflows") + received
        at_first = self.net_external + self._moved(self.shock)
        means = cp.outer(np.ones(len(periods)), at_first) + so_far @ income
        shortfalls = cp.outer(growth, self._symbols.owed) - grown @ paid

        self.payments = with_axes(payments, periods, debts)
        self.paid = with_axes(so_far @ paid, periods, banks).set_label("paid")
        self.means = with_axes(means, periods, banks).set_label("means")
        self.shortfalls = with_axes(shortfalls, periods, banks).set_label("shortfalls")

        self.loss = cp.sum(self.shortfalls @ self.weights)
        self.constraints = [(self.paid <= self.means).set_label("means")]
        self.cap = (grown @ payments <= cp.outer(growth, due)).set_label("cap")
        self.floor = (payments >= 0).set_label("floor")

        # Results by bank show the part of today's debts that is repaid. Interest is an expense.
        repaid = (1 / growth.value) @ paid
        net_income = cp.sum(income - paid, axis=0) + repaid
        books = Books(payments, (periods, debts), banks, repaid, net_income, self.shortfalls)
        self._keep_books(books)

    @property
    def inflows(self) -> pd.DataFrame:
        """A copy of the outside cash, from period 1 on."""
        return self._inflows.copy()


def _by_period(inflows: Any, banks: pd.Index) -> Array:
    shape = "a row for each period after the first, with a column for each bank"
    if isinstance(inflows, pd.DataFrame):
        if (
            len(inflows)
            and inflows.index.isin(banks).all()
            and not inflows.columns.isin(banks).any()
        ):
            raise InputError(f"inflows needs {shape}. Its rows are the banks: pass `inflows.T`.")
        _require_earliest_first(inflows.index)
        is_numbered = (
            isinstance(inflows.columns, pd.RangeIndex) and not inflows.columns.isin(banks).all()
        )
        inflows = inflows.to_numpy() if is_numbered else [row for _, row in inflows.iterrows()]
    if isinstance(inflows, str | Mapping | pd.Series) or not np.iterable(inflows):
        raise InputError(f"inflows needs {shape}. For one such period, write `[{{bank: amount}}]`.")
    rows = []
    for period, row in enumerate(inflows, 1):
        if not np.iterable(row):
            raise InputError(f"inflows needs {shape}, and is flat. For one period, write `[[…]]`.")
        rows.append(inputs.vector(row, banks, f"inflows of period {period}", fill=0.0))
    return np.reshape(rows, (len(rows), len(banks)))


def _require_earliest_first(periods: pd.Index) -> None:
    """Rows go by position. Numbers and dates as their labels must agree with that; text cannot."""
    is_text = periods.inferred_type in ("string", "mixed", "mixed-integer", "categorical")
    if not is_text and not periods.is_monotonic_increasing:
        raise InputError(
            f"The rows of inflows are periods, the earliest first, but are labelled "
            f"{some(periods.astype(str), 3)}. Pass `inflows.sort_index()`."
        )


def _rate(interest: Any, periods: int) -> float:
    rate = inputs.amount(interest, "interest")
    as_fraction = "It is a fraction for one period: 5% is 0.05."
    if periods * np.log1p(rate) > np.log(_GREATEST_GROWTH):
        growth = f"a debt grows more than a millionfold in {periods} periods"
        raise InputError(f"With an interest of {rate:g}, {growth}. {as_fraction}")
    if rate >= 1:
        notice(f"An interest of {rate:g} is {rate:.0%}. {as_fraction}")
    return rate
