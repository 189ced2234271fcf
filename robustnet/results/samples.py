"""What random experiments return: random shocks, and random networks."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from robustnet import inputs
from robustnet.display import Fact
from robustnet.errors import InputError
from robustnet.results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Samples(Result):
    """Losses under random shocks of each size.

    Attributes:
        losses: A row for each ε and a column for each run.
        external_losses: What outside creditors lose, in the same shape.
        shocks: A row for each ε and run, and a column for each asset.
    """

    losses: pd.DataFrame
    external_losses: pd.DataFrame
    shocks: pd.DataFrame

    @property
    def mean(self) -> pd.Series:
        """The mean loss at each ε."""
        return self.losses.mean(axis=1).rename("mean")

    @property
    def least(self) -> pd.Series:
        """The least loss at each ε."""
        return self.losses.min(axis=1).rename("least")

    @property
    def greatest(self) -> pd.Series:
        """The greatest loss at each ε."""
        return self.losses.max(axis=1).rename("greatest")

    def quantiles(self, levels: Any = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """A row for each ε and a column for each level."""
        levels = inputs.grid(levels, "levels")
        if levels.max() > 1:
            raise InputError(f"A quantile's level is {levels.max():g}; it must be from 0 to 1.")
        return self.losses.quantile(levels, axis=1).T

    def to_frame(self) -> pd.DataFrame:
        """The statistics, a row for each ε."""
        quantiles = self.quantiles().rename(columns="{:.0%}".format)
        return pd.concat([self.mean, self.least, quantiles, self.greatest], axis=1)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the mean loss and the band from least to greatest."""
        from robustnet.plots.curves import draw_samples

        return draw_samples(self.to_frame(), ax)

    def _summary(self) -> tuple[str, list[Fact]]:
        return f"Losses under {self.losses.shape[1]:,} random shocks of each size", []

    def _table(self) -> pd.DataFrame:
        return self.to_frame()


@dataclass(frozen=True, eq=False, repr=False)
class Spread(Result):
    """Margins and the worst-case loss at ε, over a sample of networks with the same totals.

    A sample misses the worst by far: `StressTest.worst_links` bounds that.

    Attributes:
        eps: The size of the shocks.
        default_margins: One for each network.
        insolvency_margins: One for each network.
        losses: The worst case of each network.
        exact: Whether all of them are exact.
    """

    eps: float
    default_margins: pd.Series
    insolvency_margins: pd.Series
    losses: pd.Series
    exact: bool
    _rows: pd.DataFrame = field(kw_only=True)

    def to_frame(self) -> pd.DataFrame:
        """A row for each network, with the seed that `reconstruct` makes it from."""
        return self._rows.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a histogram of the losses."""
        from robustnet.plots.decisions import draw_spread

        return draw_spread(self.losses, self.eps, ax)

    def _summary(self) -> tuple[str, list[Fact]]:
        facts: list[Fact] = [("ε", self.eps), ("all exact", self.exact)]
        facts.append(("caution", "a sample: other links can lose far more. See worst_links"))
        return f"Spread over {len(self.losses):,} networks", facts

    def _table(self) -> pd.DataFrame:
        levels = {"least": 0.0, "median": 0.5, "greatest": 1.0}
        table = self._rows[["default_margin", "insolvency_margin", "loss"]]
        return table.quantile(list(levels.values()), interpolation="nearest").set_axis(
            pd.Index(levels, name="of networks")
        )
