"""A monotone model on one network: the equation u = T(u), with T(u) = R(h + Bu).

    state u      each bank's shortfall p̄ − p, and then each sold asset's discount
    hits h       what the shock takes from each bank and then, where leverage is limited,
                 from the holdings that it can sell
    position y   h + Bu: B ≥ 0 passes shortfalls on to creditors, and discounts to holders
    response R   the shortfalls and discounts that the model gives at a position

R never falls as y rises. Each scenario is a column.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from robustnet.array_types import Floats, Indices
from robustnet.clearing.ledger import Ledger
from robustnet.clearing.monotone.rules import BankSlopes, Position, ProRata, Rule
from robustnet.clearing.monotone.sales import Sales, SalesSlopes
from robustnet.matrices import Matrix
from robustnet.progress import check_time
from robustnet.tolerances import TINY

_RESOLUTION = 5e-16  # Of a balance sheet: a step of two units in the last place is only rounding.
_DISCOUNT_SIZE = 0.1  # What a discount is measured against, as a shortfall is a balance sheet.


class Cleared(NamedTuple):
    """A state for each scenario, and the banks' position in it."""

    state: Floats
    at: Position

    def columns(self, chosen: Indices) -> "Cleared":
        return Cleared(self.state[:, chosen], self.at.columns(chosen))


class Slopes(NamedTuple):
    """C: slopes of the response R in the position, for the shortfalls and for the discounts."""

    shortfall: BankSlopes
    sales: SalesSlopes | None


class LossSlopes(NamedTuple):
    """What a unit of each adds to a loss directly: w for a shortfall, and g for the position."""

    shortfall: Floats
    lost: Floats
    missing: Floats


class MarginalLosses(NamedTuple):
    """What a unit adds once it has spread: v for an entry of the state, and μ for a hit."""

    of_state: Floats
    of_hits: Floats


@dataclass(frozen=True, eq=False)
class System:
    """The `rule` gives the shortfalls of R, and the `sales` its discounts."""

    rule: Rule
    holdings: Floats
    sales: Sales | None = None

    @property
    def ledger(self) -> Ledger:
        return self.rule.ledger

    @property
    def is_eisenberg_noe(self) -> bool:
        """If so, `clearing/eisenberg_noe/single.py` solves it in finitely many steps."""
        return type(self.rule) is ProRata and self.sales is None

    @property
    def limits_leverage(self) -> bool:
        """If so, banks sell before they fail."""
        return self.sales is not None and self.sales.leverage is not None

    @property
    def sells_on_default(self) -> bool:
        """Whether there are sales, and only by banks that fail."""
        return self.sales is not None and self.sales.leverage is None

    @cached_property
    def exposure(self) -> Floats:
        """The hits of a shock δ are −exposure @ δ."""
        if self.sales is None or not self.limits_leverage:
            return self.holdings
        is_sold = np.isin(np.arange(self.holdings.shape[1]), self.sales.assets)
        return np.vstack([self.holdings, np.where(is_sold, np.maximum(self.holdings, 0.0), 0.0)])

    @cached_property
    def worst_state(self) -> Floats:
        """Nothing is paid, and all that is sold is worthless."""
        return np.append(self.ledger.owed, np.ones(self._assets_sold))[:, None]

    @cached_property
    def sizes(self) -> Floats:
        """What each entry of a state is rounded against."""
        return np.append(self.ledger.size, np.full(self._assets_sold, _DISCOUNT_SIZE))[:, None]

    @cached_property
    def resolution(self) -> Floats:
        """For each entry of a state, the longest step that is only rounding."""
        return _RESOLUTION * self.sizes

    def length(self, move: Floats) -> float:
        """How far the entry that rises most does, as a part of its size."""
        return float((move / (self.sizes + TINY)).max())

    def position(self, state: Floats, hits: Floats) -> Position:
        """y = h + Bu."""
        banks = len(self.ledger)
        missing = self.ledger.passed_on(state[:banks].T).T
        if self.sales is None:
            return Position(hits, missing)
        marked_down = self.sales.values @ state[banks:]
        lost_for_sale = hits[banks:] + marked_down if self.limits_leverage else None
        return Position(hits[:banks] + marked_down, missing, lost_for_sale)

    def in_state(self, state: Floats, hits: Floats) -> Cleared:
        return Cleared(state, self.position(state, hits))

    def response(self, at: Position) -> Floats:
        """R(y)."""
        check_time()
        shortfall = self.rule.unpaid(at) * self.rule.owed
        if self.sales is None:
            return shortfall
        return np.vstack([shortfall, self.sales.discounts(self.rule, at)])

    def respond(self, state: Floats, hits: Floats) -> Floats:
        """T(u): one sweep of the iteration."""
        return self.response(self.position(state, hits))

    def least_slopes(self, good: Position, bad: Position) -> Slopes:
        """C ≥ 0 with R(y₂) − R(y₁) ≥ C(y₂ − y₁), for all good ≤ y₁ ≤ y₂ ≤ bad."""
        return self._with_sales(self.rule.least_slopes(good, bad), good, bad)

    def chord_slopes(self, good: Position, bad: Position) -> Slopes:
        """The same for y₂ = bad alone, which allows steeper slopes."""
        return self._with_sales(self.rule.chord_slopes(good, bad), good, bad)

    def local_slopes(self, at: Position) -> Slopes:
        """The derivatives of R, on the richer side of any kink. They may be estimates."""
        richer = self.rule.just_richer(at)
        return self._with_sales(self.rule.slopes_at(richer), richer, richer)

    def matrix(self, slopes: Slopes) -> Matrix:
        """M = CB, the slopes of T in the state, for one scenario. It is dense if the ledger is."""
        shares = self.ledger.shares
        among_banks = shares.T * slopes.shortfall.by_missing
        if self.sales is None or slopes.sales is None:
            return among_banks if self.ledger.is_dense else sparse.csr_array(among_banks)
        values = self.sales.values
        by_deficit, by_value, impact = slopes.sales
        assets_on_banks = slopes.shortfall.by_lost * values
        banks_on_assets = impact * (shares @ (by_deficit * values)).T
        among_assets = impact * (values.T @ ((by_deficit + by_value) * values))
        blocks = [[among_banks, assets_on_banks], [banks_on_assets, among_assets]]
        if self.ledger.is_dense:
            return np.block(blocks)
        return sparse.block_array([list(map(sparse.csr_array, row)) for row in blocks]).tocsr()

    def step_back(self, slopes: Slopes, direct: LossSlopes, of_state: Floats) -> MarginalLosses:
        """Follow a loss one link further back: μ = g + Cᵀv, and then the next v = w + Bᵀμ."""
        banks = len(self.ledger)
        of_lost = direct.lost + slopes.shortfall.by_lost * of_state[:banks]
        of_missing = direct.missing + slopes.shortfall.by_missing * of_state[:banks]
        if self.sales is None or slopes.sales is None:
            return MarginalLosses(direct.shortfall + self.ledger.shares @ of_missing, of_lost)

        values = self.sales.values
        of_share_sold = values @ (slopes.sales.impact * of_state[banks:])
        of_deficit = slopes.sales.by_deficit * of_share_sold
        of_lost = of_lost + of_deficit
        of_missing = of_missing + of_deficit
        of_lost_for_sale = slopes.sales.by_value * of_share_sold

        of_shortfall = direct.shortfall + self.ledger.shares @ of_missing
        of_discount = values.T @ (of_lost + of_lost_for_sale)
        of_hits = np.vstack([of_lost, of_lost_for_sale]) if self.limits_leverage else of_lost
        return MarginalLosses(np.vstack([of_shortfall, of_discount]), of_hits)

    def _with_sales(self, of_unpaid: BankSlopes, good: Position, bad: Position) -> Slopes:
        sales = None if self.sales is None else self.sales.least_slopes(self.rule, good, bad)
        return Slopes(of_unpaid.times(self.rule.owed), sales)

    @property
    def _assets_sold(self) -> int:
        return 0 if self.sales is None else len(self.sales.assets)
