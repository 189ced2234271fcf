"""Bardoscia, Battiston, Caccioli and Caldarelli, *DebtRank: a microscopic foundation* (2015)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from robustnet.arrays import NetworkArrays
from robustnet.clearing.linear import ratio
from robustnet.clearing.monotone.rules import Linear, Position, Rule
from robustnet.errors import InputError, notice, some
from robustnet.inputs import Array
from robustnet.models.monotone import MonotoneModel


@dataclass(frozen=True, eq=False)
class DebtRank(MonotoneModel):
    """A bank's debts lose value in step with its equity, which was E₀ before the shock.

        r = clip(E / E₀, 0, 1)

    After Bardoscia, Battiston, Caccioli and Caldarelli (2015).
    """

    title = "DebtRank"
    meaning = "A bank's debts lose value in step with its equity, even before it defaults."
    flag = "debt-rank"

    def rule(self, arrays: NetworkArrays) -> Rule:
        ledger = arrays.ledger
        if (lacking := (ledger.worth <= ledger.tolerance) & (ledger.owed > 0)).any():
            raise InputError(
                "DebtRank divides by each debtor's equity before the shock, which is not above "
                f"zero for {some(arrays.banks_at(lacking))}."
            )
        rule = _InStep(ledger)
        if (radius := _spectral_radius(arrays.liabilities.multiply(rule.per_equity))) >= 1:
            words = (
                f"DebtRank is unstable on this network: the matrix of debts over equity has the "
                f"spectral radius {radius:.3g}. So the smallest loss can grow until banks fail."
            )
            notice(words)
        return rule


class _InStep(Linear):
    @cached_property
    def per_equity(self) -> Array:
        return ratio(1.0, np.maximum(self.worth, self.ledger.tolerance[:, None]))

    def unpaid(self, at: Position) -> Array:
        share = at.lost + at.missing
        share *= self.per_equity
        return np.clip(share, 0.0, 1.0, out=share)

    def has_begun(self, at: Position) -> Array:
        return at.lost + at.missing >= 0

    def slopes_within(self, good: Position, bad: Position) -> tuple[Array, Array]:
        slope = (self.deficit(bad) < 0) * self.per_equity
        return slope, slope


def _spectral_radius(matrix: sparse.sparray) -> float:
    """By power iteration on the links that lie on cycles. Adding I damps any oscillation."""
    entries, group = sparse.coo_array(matrix), connected_components(matrix, connection="strong")[1]
    entries.data = entries.data * (group[entries.row] == group[entries.col])
    cycles, vector, growth = entries.tocsr(), np.ones(len(group)), 0.0
    for _ in range(500):
        vector += cycles @ vector
        previous, growth = growth, vector.max()
        vector /= growth
        if abs(growth - previous) < 1e-5 * growth:
            break
    return float(growth - 1)
