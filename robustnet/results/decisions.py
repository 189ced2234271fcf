"""What attribution and buffer allocation return."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from robustnet.argument_types import Name
from robustnet.display import Fact, text
from robustnet.results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from robustnet.network import Network


@dataclass(frozen=True, eq=False, repr=False)
class Attribution(Result):
    """Where a loss comes from, and where it lands.

    Attributes:
        loss: That of the worst case.
        caused: What each bank fails to pay, weighted. It adds up to `loss`.
        suffered: What each bank fails to receive, in the debtors' weights. So does this.
        rounds: The round in which each bank falls: 1 by the shock alone, 0 if it does not.
        assets: Each asset's part, as the shock grows from nothing. With `unshocked_loss` it
            adds up to `loss`.
        unshocked_loss: The loss before any price moves.
        shadow_prices: The loss that one more unit of capital at each bank saves.
        channels: What the shock alone loses, and what interbank losses, default costs and fire
            sales add in turn. They add up to `loss`.
    """

    loss: float
    caused: pd.Series
    suffered: pd.Series
    rounds: pd.Series
    assets: pd.Series
    unshocked_loss: float
    shadow_prices: pd.Series
    channels: pd.Series = field(default_factory=pd.Series)

    @property
    def direct(self) -> tuple[Name, ...]:
        """The banks that default even if all others pay them in full."""
        return tuple(self.rounds.index[self.rounds == 1])

    @property
    def contagion(self) -> tuple[Name, ...]:
        """The banks that default only because others do."""
        return tuple(self.rounds.index[self.rounds > 1])

    def to_frame(self) -> pd.DataFrame:
        """A row for each bank."""
        return pd.concat([self.caused, self.suffered, self.rounds, self.shadow_prices], axis=1)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the loss caused and suffered by the banks most involved."""
        from robustnet.plots.decisions import draw_attribution

        return draw_attribution(self.to_frame(), ax)

    def _summary(self) -> tuple[str, list[Fact]]:
        parts = self.assets[self.assets != 0].sort_values(ascending=False)
        return f"Attribution of a loss of {text(self.loss)}", [
            ("direct defaults", len(self.direct)),
            ("by contagion", len(self.contagion)),
            (
                "channels",
                tuple(f"{name}: {text(part)}" for name, part in self.channels.items() if part),
            ),
            ("assets", tuple(f"{name}: {text(part)}" for name, part in parts.items())),
        ]

    def _table(self) -> pd.DataFrame:
        table = self.to_frame().sort_values(["caused", "suffered"], ascending=False)
        return table[(table["caused"] > 0) | (table["suffered"] > 0)]


@dataclass(frozen=True, eq=False, repr=False)
class Allocation(Result):
    """Capital buffers, and what they buy.

    Attributes:
        objective: "loss" (at `eps`), "default_margin" or "insolvency_margin".
        budget: The budget given, or the least that reaches the target.
        buffers: The capital that each bank gets.
        value: The objective, from a stress test of `network`, which has the buffers added.
        bound: No allocation of the budget does better. For the loss: none that keeps every
            bank solvent.
        exact: Whether the two meet.
        network: The banks with their buffers.
        comparison: The value and its exactness with no buffers and under the simple rules.
    """

    objective: str
    eps: float | None
    budget: float
    buffers: pd.Series
    value: float
    bound: float
    exact: bool
    network: Network
    comparison: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A row for each bank."""
        return self.buffers.to_frame().assign(equity_with_buffer=self.network.equity)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the largest buffers."""
        from robustnet.plots.decisions import draw_allocation

        return draw_allocation(self.buffers, ax)

    def _summary(self) -> tuple[str, list[Fact]]:
        def shown(value: float, exact: bool) -> str:
            return text(value) + ("" if exact else " (NOT EXACT)")

        value = f"{text(self.value)} (exact)"
        if not self.exact:
            value = f"NOT EXACT: {text(self.value)}, at best {text(self.bound)}"
        rules = self.comparison.drop("optimal").itertuples()
        facts: list[Fact] = [(_objective_label(self.objective, self.eps), value)]
        facts += [(f"with {rule} buffers", shown(value, exact)) for rule, value, exact in rules]
        return f"Buffers for a budget of {text(self.budget)}", facts

    def _table(self) -> pd.DataFrame:
        return self.buffers[self.buffers > 0].sort_values(ascending=False).to_frame()


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Result):
    """The best value at each budget, beside the simple rules.

    Attributes:
        values: By budget. NaN where a budget is below `least_budget`, or the time ran out.
        least_budget: The least that keeps every bank solvent at `eps` or, for a margin, above
            water before any shock.
        allocations: One for each budget that is not too small.
    """

    objective: str
    eps: float | None
    values: pd.Series
    least_budget: float
    allocations: tuple[Allocation, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each budget."""
        tables = {each.budget: each.comparison for each in self.allocations}
        rows = {at: {**each["value"], "exact": each["exact"].all()} for at, each in tables.items()}
        columns = ["optimal", "equal", "proportional", "exact"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).reindex(
            self.values.index
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw value against budget."""
        from robustnet.plots.decisions import draw_frontier

        quantity = _objective_label(self.objective, self.eps)
        return draw_frontier(self.to_frame(), self.least_budget, quantity, ax)

    def _summary(self) -> tuple[str, list[Fact]]:
        facts: list[Fact] = (
            [("least workable budget", self.least_budget)] if self.least_budget else []
        )
        return f"Frontier of the {_objective_label(self.objective, self.eps)}", facts

    def _table(self) -> pd.DataFrame:
        return self.to_frame()


def _objective_label(objective: str, eps: float | None) -> str:
    """An objective in words."""
    return objective.replace("_", " ") if eps is None else f"worst-case loss at ε = {text(eps)}"
