"""Sales that lower the prices of what is sold. Arrays have a bank or an asset in each row."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustnet.clearing.linear import ratio
from robustnet.clearing.monotone.rules import Position, Rule
from robustnet.inputs import Array


class SalesSlopes(NamedTuple):
    """The least slopes of θ in the deficit and in the loss on what is for sale, and of f in Vᵀθ."""

    by_deficit: Array
    by_value: Array
    impact: Array


@dataclass(frozen=True, eq=False)
class Sales:
    """`values` is V, for the `assets` that are sold. `debts` is p̄ + d, where `leverage` is set."""

    assets: Array
    values: Array
    depth: Array
    power: float
    leverage: Array | None = None
    debts: Array | None = None

    def discounts(self, rule: Rule, at: Position) -> Array:
        return np.minimum(self._pressure(rule, at), 1.0) ** self.power

    def least_slopes(self, rule: Rule, good: Position, bad: Position) -> SalesSlopes:
        least, most = self._pressure(rule, good), self._pressure(rule, bad)
        flattest = most if self.power < 1 else least
        impact = self.power * ratio(flattest**self.power, flattest) if self.power != 1 else 1.0
        impact = impact * (most < 1) / self.depth
        if self.leverage is None:
            return SalesSlopes(0 * bad.lost, 0 * bad.lost, impact)
        excess, value = self._needs(rule, good)
        per_value = ratio((excess > 0) & np.less(*self._needs(rule, bad)), value)
        return SalesSlopes((self.leverage - 1) * per_value, excess * per_value**2, impact)

    def least_relief(
        self, rule: Rule, slopes: SalesSlopes, bad: Position, pairs: tuple[Array, ...]
    ) -> Array:
        """For pairs of bank and scenario, the least that discounts fall if it sells nothing."""
        own, scenarios = self.values[pairs[0]].T, pairs[1]
        if self.power > 1:
            return own * slopes.impact[:, scenarios]
        # The law is concave, so a sale matters least when all the others are made too.
        most = self._pressure(rule, bad)[:, scenarios]
        without = np.clip(most - own / self.depth, 0.0, 1.0)
        return np.minimum(most, 1.0) ** self.power - without**self.power

    def shares(self, rule: Rule, at: Position) -> Array:
        """θ."""
        if self.leverage is None:
            return rule.fails(at).astype(float)
        excess, value = self._needs(rule, at)
        excess *= excess > rule.ledger.tolerance[:, None] * self.leverage
        return excess / np.maximum(np.maximum(value, excess), 1e-300)

    def _pressure(self, rule: Rule, at: Position) -> Array:
        return self.values.T @ self.shares(rule, at) / self.depth

    def _needs(self, rule: Rule, at: Position) -> tuple[Array, Array]:
        """What a bank must sell to meet its limit, and what it has to sell."""
        assert self.leverage is not None
        excess = self.debts + (self.leverage - 1) * rule.deficit(at)
        return excess, self._for_sale - at.lost_for_sale

    @cached_property
    def _for_sale(self) -> Array:
        return self.values.sum(axis=1, keepdims=True)
