"""How much a bank pays, given how far it has been hit. Arrays have a bank in each row."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from robustnet.clearing.ledger import Ledger
from robustnet.inputs import Array


class Position(NamedTuple):
    """What each bank has `lost` on outside assets, and what it is `missing` from other banks.

    With fire sales, `lost_for_sale` is what it has lost on the holdings that it can sell.
    """

    lost: Array
    missing: Array
    lost_for_sale: Array | None = None

    def of(self, scenarios: Array) -> "Position":
        for_sale = None if self.lost_for_sale is None else self.lost_for_sale[:, scenarios]
        return Position(self.lost[:, scenarios], self.missing[:, scenarios], for_sale)


@dataclass(frozen=True, eq=False)
class Rule(ABC):
    """The share of its debts that a bank leaves unpaid. It never falls as either loss rises."""

    ledger: Ledger

    # If not, `least_slopes` are just 0, and `slopes_at` estimates that nothing may rest on.
    has_proven_slopes: ClassVar[bool] = True

    @abstractmethod
    def unpaid(self, at: Position) -> Array: ...

    def least_slopes(self, good: Position, bad: Position) -> tuple[Array, Array]:
        """Between the two, `unpaid` rises at least this fast with `lost` and with `missing`."""
        return 0 * bad.lost, 0 * bad.lost

    def chord_slopes(self, good: Position, bad: Position) -> tuple[Array, Array]:
        """From `bad` to any position down to `good`, it falls at least this fast on the whole."""
        return self.least_slopes(good, bad)

    def slopes_within(self, good: Position, bad: Position) -> tuple[Array, Array]:
        """The same, down to where the bank pays in full again."""
        return self.chord_slopes(good, bad)

    def slopes_at(self, at: Position) -> tuple[Array, Array]:
        """The derivatives of `unpaid`, away from its kinks and jumps."""
        return self.least_slopes(at, at)

    def just_richer(self, at: Position) -> Position:
        """Past any kink that a bank sits on, but by less than what counts as rounding."""
        return at._replace(lost=at.lost - self.ledger.tolerance[:, None] / 2)

    def require_no_fall(self, steps: Array) -> None:
        """Check steps of the shortfalls that cannot be negative, where that has not been proven."""
        return None

    @property
    def waits_for_default(self) -> bool:
        """Whether a bank that has equity pays in full."""
        return False

    def without_costs(self) -> "Rule":
        """The rule if a default destroyed nothing."""
        return self

    def deficit(self, at: Position) -> Array:
        """−E."""
        return at.lost + at.missing - self.worth

    def fails(self, at: Position) -> Array:
        return at.lost + at.missing > self._brink

    def outside_loss(self, at: Position) -> Array:
        """What the creditors who are paid first lose."""
        return self._above_rounding(self.deficit(at) - self.owed)

    def outside_slopes(self) -> tuple[Array, Array, Array]:
        """Where they lose, that is a·lost + b·missing − c, or more for a bank without assets."""
        return np.ones_like(self.owed), np.ones_like(self.owed), self.worth + self.owed

    def least_outside_slopes(self, good: Position) -> tuple[Array, Array]:
        """Where they lose at `good`, their loss rises at least this fast from there on."""
        return self.outside_slopes()[:2]

    def _above_rounding(self, amounts: Array) -> Array:
        return amounts * (amounts > self.ledger.tolerance[:, None])

    @cached_property
    def owed(self) -> Array:
        return self.ledger.owed[:, None]

    @cached_property
    def worth(self) -> Array:
        return self.ledger.worth[:, None]

    @cached_property
    def per_debt(self) -> Array:
        """1/p̄. A bank that owes nothing counts as owing next to nothing."""
        return 1 / np.where(self.owed > 0, self.owed, self.ledger.tolerance[:, None] + 1e-150)

    @cached_property
    def _brink(self) -> Array:
        return self.worth + self.ledger.tolerance[:, None]


class Linear(Rule):
    """A rule that is linear wherever a bank pays some of its debts, but not all."""

    @abstractmethod
    def slopes_within(self, good: Position, bad: Position) -> tuple[Array, Array]:
        """The slopes on that piece, and 0 for a bank that pays nothing at `bad`."""

    def has_begun(self, at: Position) -> Array:
        """Whether a bank is on that piece, or past it."""
        return self.fails(at)

    def least_slopes(self, good: Position, bad: Position) -> tuple[Array, Array]:
        (by_lost, by_missing), is_on = self.slopes_within(good, bad), self.has_begun(good)
        return by_lost * is_on, by_missing * is_on

    def chord_slopes(self, good: Position, bad: Position) -> tuple[Array, Array]:
        by_lost, by_missing = self.slopes_within(good, bad)
        saved = by_lost * (bad.lost - good.lost) + by_missing * (bad.missing - good.missing)
        unpaid = self.unpaid(bad)
        part = unpaid / np.maximum(np.maximum(saved, unpaid), 1e-300)
        return by_lost * part, by_missing * part


class ProRata(Linear):
    """A bank in default pays all that it has."""

    waits_for_default = True

    def unpaid(self, at: Position) -> Array:
        share = self._above_rounding(self.deficit(at))
        share *= self.per_debt
        return np.minimum(share, 1.0, out=share)

    def slopes_within(self, good: Position, bad: Position) -> tuple[Array, Array]:
        slope = (self.deficit(bad) < self.owed) * self.per_debt
        return slope, slope
