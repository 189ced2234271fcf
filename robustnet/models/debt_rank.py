"""Bardoscia, Battiston, Caccioli and Caldarelli, *DebtRank: a microscopic foundation* (2015)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from robustnet.array_types import Floats, Mask
from robustnet.arrays import NetworkArrays
from robustnet.clearing.linear import ratio
from robustnet.clearing.monotone.rules import BankSlopes, Linear, Position, Rule
from robustnet.errors import InputError, notice, some
from robustnet.models.monotone import MonotoneModel

_MOST_POWER_STEPS = 500  # The spectral radius only decides on a notice.
_RADIUS_ACCURACY = 1e-5  # Of the radius, of which the notice shows three digits.


@dataclass(frozen=True, eq=False)
class DebtRank(MonotoneModel):
    """A bank's debts lose value in step with its equity, which was E₀ before the shock.

        r = clip(E / E₀, 0, 1)

    Each debtor needs E₀ > 0, or else the network is refused. Where the smallest loss can grow until
    banks fail, a notice says so. After Bardoscia, Battiston, Caccioli and Caldarelli (2015).

    Examples:
        A bank that loses a quarter of its equity of 4 pays three quarters of its 10.

        >>> net = rn.Network([[0, 10], [0, 0]], [14, 1], [[1], [0]])
        >>> round(net.clear([-1], model=rn.models.DebtRank()).loss, 6)
        2.5
    """

    title = "DebtRank"
    meaning = "A bank's debts lose value in step with its equity, even before it defaults."
    flag = "debt-rank"

    def rule(self, arrays: NetworkArrays) -> Rule:
        ledger = arrays.ledger
        lacks_equity = (ledger.worth <= ledger.tolerance) & (ledger.owed > 0)
        if lacks_equity.any():
            raise InputError(
                "DebtRank divides by each debtor's equity before the shock, which is not above "
                f"zero for {some(arrays.banks_at(lacks_equity))}."
            )
        rule = _InStep(ledger)
        radius = _spectral_radius(arrays.liabilities.multiply(rule.per_equity))
        if radius >= 1:
            notice(
                f"DebtRank is unstable on this network: the matrix of debts over equity has the "
                f"spectral radius {radius:.3g}. So the smallest loss can grow until banks fail."
            )
        return rule


class _InStep(Linear):
    """U = clip((lost + missing)/E₀, 0, 1), monotone (docs/proofs.md#each-rule-is-monotone)."""

    @cached_property
    def per_equity(self) -> Floats:
        return ratio(1.0, np.maximum(self.worth, self.tolerance))

    def unpaid(self, at: Position) -> Floats:
        share = at.lost + at.missing
        share *= self.per_equity
        return np.clip(share, 0.0, 1.0, out=share)

    def has_begun(self, at: Position) -> Mask:
        return at.lost + at.missing >= 0

    def slopes_within(self, good: Position, bad: Position) -> BankSlopes:
        pays_some = self.deficit(bad) < 0
        return BankSlopes(self.per_equity, self.per_equity).only(pays_some)


def _spectral_radius(matrix: sparse.sparray) -> float:
    """By power iteration on the links that lie on cycles. Adding I damps any oscillation."""
    _, group = connected_components(matrix, connection="strong")
    links = sparse.coo_array(matrix)
    links.data = np.where(group[links.row] == group[links.col], links.data, 0.0)
    cycles = links.tocsr()
    vector = np.ones(len(group))
    growth = 0.0
    for _ in range(_MOST_POWER_STEPS):
        vector += cycles @ vector
        previous = growth
        growth = vector.max()
        vector /= growth
        if abs(growth - previous) < _RADIUS_ACCURACY * growth:
            break
    return float(growth - 1)
