"""What attribution and buffer allocation return."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from robustnet.argument_types import Name
from robustnet.display import Fact, Summary, text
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

    Examples:
        >>> test = rn.StressTest(rn.examples.four_banks())
        >>> parts = test.worst_case(2).attribution()
        >>> parts.direct, parts.contagion
        (('Bank 1', 'Bank 2'), ('Bank 4',))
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
        """A row for each bank.

        Returns:
            What it has `caused` and `suffered`, its `round` and its `shadow_price`.

        Examples:
            >>> test = rn.StressTest(rn.examples.four_banks())
            >>> parts = test.worst_case(2).attribution()
            >>> parts.to_frame()["round"].tolist()
            [1, 1, 0, 2]
        """
        return pd.concat([self.caused, self.suffered, self.rounds, self.shadow_prices], axis=1)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the loss caused and suffered by the banks most involved.

        Args:
            ax: Where to draw. None makes a new figure.

        Returns:
            The axes.

        Examples:
            >>> test = rn.StressTest(rn.examples.four_banks())
            >>> parts = test.worst_case(2).attribution()
            >>> parts.plot().get_legend_handles_labels()[1]
            ['caused, directly', 'caused, by contagion', 'suffered']
        """
        from robustnet.plots.decisions import draw_attribution

        return draw_attribution(self.to_frame(), ax)

    def _summary(self) -> Summary:
        assets = self.assets[self.assets != 0].sort_values(ascending=False)
        return Summary(
            f"Attribution of a loss of {text(self.loss)}",
            [
                ("direct defaults", len(self.direct)),
                ("by contagion", len(self.contagion)),
                ("channels", _named_parts(self.channels)),
                ("assets", _named_parts(assets)),
            ],
        )

    def _table(self) -> pd.DataFrame:
        table = self.to_frame().sort_values(["caused", "suffered"], ascending=False)
        return table[(table["caused"] > 0) | (table["suffered"] > 0)]


@dataclass(frozen=True, eq=False, repr=False)
class Allocation(Result):
    """Capital buffers, and what they buy.

    Attributes:
        objective: "loss" (at `eps`), "default_margin" or "insolvency_margin".
        eps: The size of the shocks, for the loss. None for a margin.
        budget: The budget given, or the least that reaches the target.
        buffers: The capital that each bank gets.
        value: The objective, from a stress test of `network`, which has the buffers added.
        bound: No allocation of the budget does better. For the loss: none that keeps every
            bank solvent. From `least_budget` it is the target, or `value` if that is better, and
            what is proven is that no smaller budget reaches the target.
        exact: Whether the two meet.
        network: The banks with their buffers.
        comparison: The value and its exactness with no buffers and under the simple rules.

    Examples:
        >>> test = rn.StressTest(rn.examples.four_banks())
        >>> best = test.allocate_buffers(0.5, "default_margin")
        >>> round(best.value, 2), best.exact, best.buffers.round(2).tolist()
        (0.7, True, [0.5, 0.0, 0.0, 0.0])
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
        """A row for each bank.

        Returns:
            Its `buffer`, and its `equity_with_buffer`.

        Examples:
            >>> test = rn.StressTest(rn.examples.four_banks())
            >>> best = test.allocate_buffers(0.5, "default_margin")
            >>> best.to_frame()["equity_with_buffer"].round(2).tolist()
            [0.7, 2.4, 4.0, 0.0]
        """
        return self.buffers.to_frame().assign(equity_with_buffer=self.network.equity)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the largest buffers.

        Args:
            ax: Where to draw. None makes a new figure.

        Returns:
            The axes.

        Examples:
            >>> test = rn.StressTest(rn.examples.four_banks())
            >>> best = test.allocate_buffers(0.5, "default_margin")
            >>> best.plot().get_xlabel()
            'capital buffer'
        """
        from robustnet.plots.decisions import draw_allocation

        return draw_allocation(self.buffers, ax)

    def _summary(self) -> Summary:
        optimal = f"{text(self.value)} (exact)"
        if not self.exact:
            optimal = f"NOT EXACT: {text(self.value)}, at best {text(self.bound)}"
        facts: list[Fact] = [(_objective_label(self.objective, self.eps), optimal)]
        for rule, value, exact in self.comparison.drop("optimal").itertuples():
            caveat = "" if exact else " (NOT EXACT)"
            facts.append((f"with {rule} buffers", text(value) + caveat))
        return Summary(f"Buffers for a budget of {text(self.budget)}", facts)

    def _table(self) -> pd.DataFrame:
        return self.buffers[self.buffers > 0].sort_values(ascending=False).to_frame()


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Result):
    """The best value at each budget, beside the simple rules.

    Attributes:
        objective: "loss" (at `eps`), "default_margin" or "insolvency_margin".
        eps: The size of the shocks, for the loss. None for a margin.
        values: By budget. NaN where a budget is below `least_budget`, or the time ran out.
        least_budget: The least that keeps every bank solvent at `eps` or, for a margin, above
            water before any shock.
        allocations: One for each budget that is not too small.

    Examples:
        >>> test = rn.StressTest(rn.examples.four_banks())
        >>> frontier = test.buffer_frontier([0, 0.5], "default_margin")
        >>> frontier.values.round(2).to_dict()
        {0.0: 0.2, 0.5: 0.7}
    """

    objective: str
    eps: float | None
    values: pd.Series
    least_budget: float
    allocations: tuple[Allocation, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each budget.

        Returns:
            The value with `optimal`, `equal` and `proportional` buffers, and whether all are
            `exact`.

        Examples:
            >>> test = rn.StressTest(rn.examples.four_banks())
            >>> frontier = test.buffer_frontier([0, 0.5], "default_margin")
            >>> frontier.to_frame()["equal"].round(3).tolist()
            [0.2, 0.325]
        """
        rows = {}
        for allocation in self.allocations:
            rules = allocation.comparison
            rows[allocation.budget] = {**rules["value"], "exact": rules["exact"].all()}
        columns = ["optimal", "equal", "proportional", "exact"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        return table.reindex(self.values.index)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw value against budget.

        Args:
            ax: Where to draw. None makes a new figure.

        Returns:
            The axes.

        Examples:
            >>> test = rn.StressTest(rn.examples.four_banks())
            >>> frontier = test.buffer_frontier([0, 0.5], "default_margin")
            >>> frontier.plot().get_ylabel()
            'default margin'
        """
        from robustnet.plots.decisions import draw_frontier

        quantity = _objective_label(self.objective, self.eps)
        return draw_frontier(self.to_frame(), self.least_budget, quantity, ax)

    def _summary(self) -> Summary:
        facts: list[Fact] = []
        if self.least_budget:
            facts.append(("least workable budget", self.least_budget))
        return Summary(f"Frontier of the {_objective_label(self.objective, self.eps)}", facts)

    def _table(self) -> pd.DataFrame:
        return self.to_frame()


def _named_parts(parts: pd.Series) -> tuple[str, ...]:
    return tuple(f"{name}: {text(part)}" for name, part in parts.items() if part)


def _objective_label(objective: str, eps: float | None) -> str:
    """An objective in words."""
    return objective.replace("_", " ") if eps is None else f"worst-case loss at ε = {text(eps)}"
