"""What counts as the loss: a sum over banks of terms that never fall as any bank is hit."""

from dataclasses import dataclass

import numpy as np

from robustnet.clearing.monotone.rules import Position, Rule
from robustnet.clearing.monotone.system import Worths
from robustnet.inputs import Array

MEASURES = ("debts", "interbank", "outside", "equity", "defaults")


@dataclass(frozen=True, eq=False)
class Measure:
    """A column of weights for each kind of term that it has."""

    shortfall: Array | None = None
    lost: Array | None = None
    missing: Array | None = None
    outside: Array | None = None
    fails: Array | None = None
    insolvent: Array | None = None
    creditors: Array | None = None  # Those to whom the shortfalls that it counts are owed.

    @classmethod
    def named(cls, name: str, weights: Array, is_bank: Array, to_banks: Array) -> "Measure":
        """`to_banks` is the part of each bank's debts that it owes to banks."""
        w, own, inside = weights[:, None], (weights * is_bank)[:, None], to_banks[:, None]
        return {
            "debts": cls(shortfall=w, creditors=is_bank | True),
            "interbank": cls(shortfall=w * inside, creditors=is_bank),
            "outside": cls(shortfall=w * (1 - inside), outside=own, creditors=~is_bank),
            "equity": cls(lost=own, missing=own),
            "defaults": cls(fails=own),
        }[name]

    def terms(self, rule: Rule, state: Array, at: Position) -> Array:
        """Each bank's part, for each scenario."""
        return np.sum([w * amounts for w, amounts in self._parts(rule, state, at)], axis=0)

    def total(self, rule: Rule, state: Array, at: Position) -> Array:
        return np.sum([w[:, 0] @ amounts for w, amounts in self._parts(rule, state, at)], axis=0)

    def worths(self, rule: Rule, good: Position) -> Worths:
        """Its least slopes at any position that is no better than `good`."""
        parts = self.shortfall, self.lost, self.missing
        shortfall, lost, missing = (0 * rule.owed if each is None else each for each in parts)
        if self.outside is not None:
            by_lost, by_missing = rule.least_outside_slopes(good)
            losing = self.outside * (rule.outside_loss(good) > 0)
            lost, missing = lost + losing * by_lost, missing + losing * by_missing
        return Worths(shortfall, lost, missing)

    def _parts(self, rule: Rule, state: Array, at: Position) -> list[tuple[Array, Array]]:
        kinds = (
            (self.shortfall, lambda: state[: len(rule.owed)]),
            (self.lost, lambda: at.lost),
            (self.missing, lambda: at.missing),
            (self.outside, lambda: rule.outside_loss(at)),
            (self.fails, lambda: rule.fails(at)),
            (self.insolvent, lambda: rule.outside_loss(at) > 0),
        )
        return [(weights, np.asarray(get())) for weights, get in kinds if weights is not None]
