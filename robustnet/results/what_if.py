"""What a search over unknown links, and a comparison of tests, return."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from robustnet.display import Fact, moves, text
from robustnet.results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from robustnet.network import Network
    from robustnet.results.curve import LossCurve


@dataclass(frozen=True, eq=False, repr=False)
class WorstLinks(Result):
    """The worst network found among all with the same totals, and how bad any other could be.

    Attributes:
        eps: The size of the shocks.
        loss: What `network` loses at `shock`.
        upper_bound: No such network's worst case is above this.
        lower_bound: None is below this.
        exact: Whether `loss` meets `upper_bound`.
        given_loss: The worst case with the test's own links.
        shock: The worst shock for `network`.
        network: The worst network found.
        links: Those on which something goes unpaid, the worst first: each `amount`, what was
            `given` for it, and what is `unpaid`.
    """

    eps: float
    loss: float
    upper_bound: float
    lower_bound: float
    exact: bool
    given_loss: float
    shock: pd.Series
    network: Network
    links: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """A row for each link on which something goes unpaid."""
        return self.links

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the range from the lower bound, through the given links, to the upper bound."""
        from robustnet.plots.what_if import draw_range

        return draw_range(
            self.lower_bound, self.given_loss, self.loss, self.upper_bound, self.eps, ax
        )

    def _summary(self) -> tuple[str, list[Fact]]:
        loss, unpaid = f"{text(self.loss)} (exact)", self.links["unpaid"].cumsum()
        if not self.exact:
            loss = f"NOT EXACT: at least {text(self.loss)}, at most {text(self.upper_bound)}"
        facts: list[Fact] = [("worst links", loss), ("given links", self.given_loss)]
        facts += [("any links", f"at least {text(self.lower_bound)}"), ("shock", moves(self.shock))]
        if len(unpaid):
            facts.append(
                ("links that carry half of it", int((unpaid < unpaid.iloc[-1] / 2).sum()) + 1)
            )
        return f"Worst case over unknown links at ε = {text(self.eps)}", facts

    def _table(self) -> pd.DataFrame:
        return self.links.reset_index("creditor")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Several tests side by side.

    Attributes:
        eps: The size of the shocks.
        table: A row for each test: both margins, and its worst case at `eps`.
        curves: Each test's `LossCurve` up to `eps`, by name.
    """

    eps: float
    table: pd.DataFrame
    curves: dict[Any, LossCurve]

    def to_frame(self) -> pd.DataFrame:
        """A row for each test."""
        return self.table

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the curves together."""
        from robustnet.plots.what_if import draw_comparison

        return draw_comparison(
            {name: (each._lower, each._upper) for name, each in self.curves.items()}, ax
        )

    def _summary(self) -> tuple[str, list[Fact]]:
        return f"Comparison at ε = {text(self.eps)}", []

    def _table(self) -> pd.DataFrame:
        table = self.table
        return table.drop(columns="upper_bound") if table["exact"].all() else table
