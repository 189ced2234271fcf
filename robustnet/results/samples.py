"""What random experiments return: random shocks, and random networks."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from robustnet import inputs
from robustnet.argument_types import GridLike
from robustnet.display import Fact, Summary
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

    Examples:
        >>> test = rn.StressTest(rn.examples.eight_banks(), "l1")
        >>> samples = test.sample_losses([0.3], runs=100)
        >>> samples.losses.shape
        (1, 100)
        >>> bool(samples.greatest[0.3] < test.worst_case(0.3).loss)
        True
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

    def quantiles(self, levels: GridLike = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """The losses that these parts of the runs stay within.

        Args:
            levels: One part or several, each from 0 to 1.

        Returns:
            A row for each ε and a column for each level.

        Raises:
            InputError: If a level is not from 0 to 1.

        Examples:
            >>> test = rn.StressTest(rn.examples.four_banks())
            >>> samples = test.sample_losses([1, 2], runs=10)
            >>> samples.quantiles(0.9)[0.9].round(2).tolist()
            [1.33, 7.4]
        """
        checked = inputs.grid(levels, "levels")
        if checked.max() > 1:
            raise InputError(f"A quantile's level is {checked.max():g}; it must be from 0 to 1.")
        return self.losses.quantile(checked, axis=1).T

    def to_frame(self) -> pd.DataFrame:
        """The statistics, a row for each ε.

        Returns:
            The `mean`, the `least`, three quantiles and the `greatest` loss.

        Examples:
            >>> test = rn.StressTest(rn.examples.four_banks())
            >>> samples = test.sample_losses([1, 2], runs=10)
            >>> list(samples.to_frame())
            ['mean', 'least', '5%', '50%', '95%', 'greatest']
        """
        quantiles = self.quantiles().rename(columns="{:.0%}".format)
        return pd.concat([self.mean, self.least, quantiles, self.greatest], axis=1)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the mean loss and the band from least to greatest.

        Args:
            ax: Where to draw. None makes a new figure.

        Returns:
            The axes.

        Examples:
            >>> test = rn.StressTest(rn.examples.four_banks())
            >>> samples = test.sample_losses([1, 2], runs=10)
            >>> samples.plot().get_legend_handles_labels()[1]
            ['random shocks, range', 'random shocks, mean']
        """
        from robustnet.plots.curves import draw_samples

        return draw_samples(self.to_frame(), ax)

    def _summary(self) -> Summary:
        return Summary(f"Losses under {self.losses.shape[1]:,} random shocks of each size", [])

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

    Examples:
        >>> spread = rn.reconstruction_spread(rn.examples.four_banks(), 1, runs=3)
        >>> len(spread.losses), spread.exact
        (3, True)
    """

    eps: float
    default_margins: pd.Series
    insolvency_margins: pd.Series
    losses: pd.Series
    exact: bool
    _rows: pd.DataFrame = field(kw_only=True)

    def to_frame(self) -> pd.DataFrame:
        """A row for each network, with the seed that `reconstruct` makes it from.

        Returns:
            Its seed, both margins and its worst case.

        Examples:
            >>> spread = rn.reconstruction_spread(rn.examples.four_banks(), 1, runs=3)
            >>> spread.to_frame()["exact"].tolist()
            [True, True, True]
        """
        return self._rows.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a histogram of the losses.

        Args:
            ax: Where to draw. None makes a new figure.

        Returns:
            The axes.

        Examples:
            >>> spread = rn.reconstruction_spread(rn.examples.four_banks(), 1, runs=3)
            >>> spread.plot().get_xlabel()
            'worst-case loss at ε = 1'
        """
        from robustnet.plots.decisions import draw_spread

        return draw_spread(self.losses, self.eps, ax)

    def _summary(self) -> Summary:
        facts: list[Fact] = [("ε", self.eps), ("all exact", self.exact)]
        facts.append(("caution", "a sample: other links can lose far more. See worst_links"))
        return Summary(f"Spread over {len(self.losses):,} networks", facts)

    def _table(self) -> pd.DataFrame:
        levels = {"least": 0.0, "median": 0.5, "greatest": 1.0}
        table = self._rows[["default_margin", "insolvency_margin", "loss"]]
        quantiles = table.quantile(list(levels.values()), interpolation="nearest")
        return quantiles.set_axis(pd.Index(levels, name="of networks"))
