"""What the payments of an edited model mean for each bank."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet.arrays import NetworkArrays
from robustnet.clearing.eisenberg_noe.single import Settlement
from robustnet.inputs import Array
from robustnet.problems.edits.written import Books
from robustnet.solvers.expressions.copier import Copier

# What a solver leaves unpaid by rounding, as a part of a bank's debts.
SIMPLEX_DUST, INTERIOR_POINT_DUST = 1e-11, 1e-7
_NO_EQUITY = 1e-9  # Of a balance sheet.


class AffineMap(NamedTuple):
    """offset + z @ matrix, for one z or one in each row. Both are flattened by columns."""

    offset: Array
    matrix: sparse.csr_array

    @classmethod
    def of(cls, expression: cp.Expression, variable: cp.Variable) -> AffineMap:
        origin = cp.Variable(variable.shape, value=np.zeros(variable.shape))
        twin = Copier([(variable, origin)])(expression)
        slopes = twin.grad.get(origin, sparse.csr_array((variable.size, twin.size)))
        slopes = slopes if sparse.issparse(slopes) else np.reshape(slopes, (variable.size, -1))
        return cls(np.ravel(twin.value, order="F"), sparse.csr_array(slopes))

    def __call__(self, point: Array) -> Array:
        return self.offset + point @ self.matrix


class Flows(NamedTuple):
    """A model's `Books` in numbers alone, so that they can go to a worker."""

    paid: AffineMap
    received: AffineMap
    unpaid: AffineMap

    @classmethod
    def of(cls, books: Books) -> Flows:
        sums = books.paid, books.received, books.unpaid
        return cls(*(AffineMap.of(each, books.payments) for each in sums))


@dataclass(frozen=True, eq=False)
class Accountant:
    """Reads a solution's payments. Amounts below the part `dust` of a bank's debts are rounding."""

    flows: Flows
    arrays: NetworkArrays
    dust: float

    def in_default(self, payments: Array) -> Array:
        """Who leaves anything unpaid, in any period. It takes one solution, or one in each row."""
        owed = self.arrays.ledger.owed
        by_period = self.flows.unpaid(payments).reshape(*payments.shape[:-1], len(owed), -1)
        return (by_period.max(axis=-1) > self.dust * owed) & (owed > 0)

    def settlement(self, payments: Array, shock: Array) -> Settlement:
        """Outside creditors come first, so they lose nothing while a bank's own means cover them.

        A deficit beyond that is covered by the user's variables. Those may stand for a rescue or
        for a haircut, so what the creditors lose is then NaN.
        """
        arrays, ledger = self.arrays, self.arrays.ledger
        paid = self.flows.paid(payments)
        means = arrays.net_external + arrays.holdings @ shock + self.flows.received(payments)
        rounding = max(self.dust, _NO_EQUITY) * ledger.size
        shortfall = _without(ledger.owed - paid, self.dust * ledger.owed)
        equity = _without(means - paid, rounding)
        outside = np.where(means < -rounding, np.nan, 0.0)
        return Settlement(shortfall, outside, equity, self.in_default(payments))

    def outcome(self, loss: float, payments: Array, shock: Array) -> tuple[float, ...]:
        """The loss, the outside loss, and how many banks default and are insolvent."""
        outside = self.settlement(payments, shock).outside
        return loss, float(outside.sum()), int(self.in_default(payments).sum()), 0


def _without(amounts: Array, rounding: Array) -> Array:
    return np.where(np.abs(amounts) > rounding, amounts, 0.0)
