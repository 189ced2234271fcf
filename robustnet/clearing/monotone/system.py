"""A monotone model on one network: its equations, and how they respond to a small loss.

A *state* stacks the shortfalls and then the discounts. *Hits* stack what a shock takes from each
bank and then, where leverage is limited, from what it can sell. Each scenario is a column.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from robustnet.clearing.ledger import Ledger
from robustnet.clearing.monotone.rules import Position, ProRata, Rule
from robustnet.clearing.monotone.sales import Sales, SalesSlopes
from robustnet.inputs import Array
from robustnet.matrices import Matrix
from robustnet.progress import check_time

_RESOLUTION = 5e-16  # Of a balance sheet: a step that is only rounding.


class Slopes(NamedTuple):
    """Of the shortfalls, in `lost` and in `missing`."""

    by_lost: Array
    by_missing: Array
    sales: SalesSlopes | None


class Worths(NamedTuple):
    """What one more unit of each of these adds to a loss."""

    shortfall: Array
    lost: Array
    missing: Array


@dataclass(frozen=True, eq=False)
class System:
    rule: Rule
    holdings: Array
    sales: Sales | None = None

    @property
    def ledger(self) -> Ledger:
        return self.rule.ledger

    @property
    def is_eisenberg_noe(self) -> bool:
        """If so, `clearing/eisenberg_noe/single.py` solves it in finitely many steps."""
        return type(self.rule) is ProRata and self.sales is None

    @cached_property
    def exposure(self) -> Array:
        """The hits of a shock δ are −exposure @ δ."""
        if self.sales is None or self.sales.leverage is None:
            return self.holdings
        for_sale = np.isin(np.arange(self.holdings.shape[1]), self.sales.assets)
        return np.vstack([self.holdings, np.maximum(self.holdings, 0.0) * for_sale])

    @cached_property
    def worst_state(self) -> Array:
        return np.append(self.ledger.owed, np.ones(self._sold))[:, None]

    @cached_property
    def sizes(self) -> Array:
        """What each entry of a state is rounded against."""
        return np.append(self.ledger.size, np.full(self._sold, 0.1))[:, None]

    @cached_property
    def resolution(self) -> Array:
        """For each entry of a state, the longest step that is only rounding."""
        return _RESOLUTION * self.sizes

    def length(self, move: Array) -> float:
        """How far the entry that rises most does, as a part of its size."""
        return float((move / (self.sizes + 1e-300)).max())

    def position(self, state: Array, hits: Array, missing: Array | None = None) -> Position:
        count = len(self.ledger)
        missing = self.ledger.passed_on(state[:count].T).T if missing is None else missing
        if self.sales is None:
            return Position(hits, missing)
        marked_down = self.sales.values @ state[count:]
        for_sale = hits[count:] + marked_down if len(hits) > count else None
        return Position(hits[:count] + marked_down, missing, for_sale)

    def response(self, at: Position) -> Array:
        """The state that the equations give at this position."""
        check_time()
        shortfall = self.rule.unpaid(at) * self.rule.owed
        if self.sales is None:
            return shortfall
        return np.vstack([shortfall, self.sales.discounts(self.rule, at)])

    def respond(self, state: Array, hits: Array) -> Array:
        """Φ: one sweep of the iteration."""
        return self.response(self.position(state, hits))

    def slopes(self, good: Position, bad: Position, as_chords: bool = False) -> Slopes:
        """Proven slopes: the least between the two positions, or chords from the `bad` one."""
        rule = self.rule
        by_lost, by_missing = (rule.chord_slopes if as_chords else rule.least_slopes)(good, bad)
        sales = None if self.sales is None else self.sales.least_slopes(rule, good, bad)
        return Slopes(by_lost * rule.owed, by_missing * rule.owed, sales)

    def local_slopes(self, at: Position) -> Slopes:
        """Those at one position, on the richer side of any kink. They may be estimates."""
        rule, richer = self.rule, self.rule.just_richer(at)
        by_lost, by_missing = rule.slopes_at(richer)
        sales = None if self.sales is None else self.sales.least_slopes(rule, richer, richer)
        return Slopes(by_lost * rule.owed, by_missing * rule.owed, sales)

    def matrix(self, slopes: Slopes) -> Matrix:
        """For one scenario, how the response moves with the state. It is dense if the ledger is."""
        shares = self.ledger.shares
        among_banks = shares.T * slopes.by_missing
        if self.sales is None or slopes.sales is None:
            return among_banks if self.ledger.is_dense else sparse.csr_array(among_banks)
        values, (by_deficit, by_value, impact) = self.sales.values, slopes.sales
        blocks = [
            [among_banks, slopes.by_lost * values],
            [
                impact * (shares @ (by_deficit * values)).T,
                impact * (values.T @ ((by_deficit + by_value) * values)),
            ],
        ]
        if self.ledger.is_dense:
            return np.block(blocks)
        return sparse.block_array([list(map(sparse.csr_array, row)) for row in blocks]).tocsr()

    def back(self, slopes: Slopes, direct: Worths, of_state: Array) -> tuple[Array, Array]:
        """Follow a loss one step further back: from the worths of a state, better ones.

        Also gives the worths of the hits. Any number of steps from 0 understates both.
        """
        count, shares = len(self.ledger), self.ledger.shares
        lost = direct.lost + slopes.by_lost * of_state[:count]
        missing = direct.missing + slopes.by_missing * of_state[:count]
        if self.sales is None or slopes.sales is None:
            return direct.shortfall + shares @ missing, lost
        values, (by_deficit, by_value, impact) = self.sales.values, slopes.sales
        sold = values @ (impact * of_state[count:])
        lost = lost + by_deficit * sold
        missing = missing + by_deficit * sold
        value = by_value * sold
        state = np.vstack([direct.shortfall + shares @ missing, values.T @ (lost + value)])
        return state, lost if self.sales.leverage is None else np.vstack([lost, value])

    @property
    def _sold(self) -> int:
        return 0 if self.sales is None else len(self.sales.assets)
