"""The covariance of price moves, estimated from a history that a user passes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.argument_types import NamesLike, TableLike, VectorLike
from robustnet.array_types import Floats, Indices
from robustnet.errors import InputError, notice, some
from robustnet.shocks.market import histories, moves
from robustnet.units import without_units

_REMEDIES = {
    "levels": "For a history of prices, use Ellipsoid.from_prices.",
    "percent": "A return of 1% is written as 0.01.",
    "drift": "A return is the change in a price over one period, as a part of that price.",
}


def covariance_of(returns: pd.DataFrame, prices: Floats) -> pd.DataFrame:
    """The sample covariance of the moves that these returns make from today's prices."""
    covariance = np.atleast_2d(np.cov(returns.to_numpy() * prices, rowvar=False))
    return pd.DataFrame(covariance, returns.columns, returns.columns)


@dataclass(frozen=True, eq=False)
class Sample:
    """A history, and today's price for each of its columns.

    It is kept with its set, since which columns are used is not known until there is a network.
    """

    history: pd.DataFrame
    prices: Floats
    holds_prices: bool
    is_labelled: bool
    # For a DataFrame of returns, what each column was divided by, under its label as given.
    wholes: pd.Series | None = None

    @classmethod
    def of(
        cls, given: TableLike, prices: VectorLike | None, hold_others: bool, *, holds_prices: bool
    ) -> Sample:
        """`given` is a history of prices if it `holds_prices`, and otherwise one of returns."""
        history = histories.as_history(given, "history" if holds_prices else "returns")
        has_names = isinstance(given, pd.DataFrame)
        wholes = None
        if has_names and not holds_prices:
            fractions = _in_fractions(history, inputs.labels_of(prices))
            history = fractions.returns
            wholes = fractions.wholes
        labels = history.columns if has_names else inputs.labels_of(prices)
        assets = inputs.named_or_numbered(labels, "asset", history.shape[1])
        if len(assets) != history.shape[1]:
            raise InputError(
                f"prices names {len(assets)} assets, but the table has {history.shape[1]} columns."
            )
        if hold_others and has_names and isinstance(prices, pd.Series):
            prices = prices[prices.index.isin(assets)]
        today = inputs.positive_vector(prices, assets, "prices")
        return cls(
            history.set_axis(assets, axis=1), today, holds_prices, labels is not None, wholes
        )

    @property
    def _subject(self) -> str:
        return "history" if self.holds_prices else "returns"

    def returns(self) -> histories.Returns:
        if self.holds_prices:
            return histories.returns_of_prices(self.history, self._subject)
        return histories.complete_returns(self.history, self._subject)

    def covariance(self) -> pd.DataFrame | Floats:
        """Labelled if the history is. What had to be assumed is told by notices."""
        returns = self.returns()
        for words in returns.notices:
            notice(words)
        if not self.holds_prices:
            suspicion = moves.suspect_returns(returns.table, histories.step_of(returns.table))
            if suspicion is not None:
                notice(f"The returns look like {suspicion}. {_REMEDIES[suspicion.kind]}")
        covariance = covariance_of(returns.table, self.prices)
        return covariance if self.is_labelled else covariance.to_numpy()

    def overlapping(self) -> Sample:
        """Without the columns whose gaps leave too few rows, since those may not be used."""
        is_missing = self.history.isna().to_numpy()
        fullest_first = np.argsort(is_missing.sum(axis=0), kind="stable")
        is_complete = ~np.logical_or.accumulate(is_missing[:, fullest_first], axis=1)
        needed = histories.FEWEST_PRICES if self.holds_prices else histories.FEWEST_RETURNS
        kept = np.sort(fullest_first[is_complete.sum(axis=0) >= needed])
        return self._with(kept, "for having too many gaps") if self.is_labelled else self

    def within(self, assets: pd.Index) -> Sample:
        """Without the columns that are not among these assets."""
        sample = self._as_named_in(assets)
        return sample._with(sample._columns_of(assets), "as no asset of the network")

    def account(self, assets: pd.Index) -> str:
        """How the history of these assets was understood, for a report."""
        sample = self._as_named_in(assets)
        used = sample._only(sample._columns_of(assets))
        labels = used.history.columns if used.wholes is None else used.wholes.index
        return f"{used.returns().account}, for {some(labels)}"

    def _as_named_in(self, assets: pd.Index) -> Sample:
        """Only the assets' names tell where a name ends and a unit begins."""
        if self.wholes is None:
            return self
        as_given = (self.history * self.wholes.to_numpy()).set_axis(self.wholes.index, axis=1)
        fractions = _in_fractions(as_given, assets)
        if fractions.returns.columns.equals(self.history.columns):
            return self
        return replace(self, history=fractions.returns, wholes=fractions.wholes)

    def _columns_of(self, assets: pd.Index) -> Indices:
        if not self.is_labelled:
            return np.arange(len(self.prices))
        known = set(map(inputs.plainly_spaced, assets))
        return np.flatnonzero([inputs.plainly_spaced(name) in known for name in self.history])

    def _with(self, kept: Indices, reason: str) -> Sample:
        """Only these columns. If there are none, all stay, and the error that follows says why."""
        if len(kept) in (0, len(self.prices)):
            return self
        others = some(map(repr, self.history.columns.delete(kept)))
        notice(f"{self._subject}: left out, {reason}: {others}. Gaps there do not count.")
        return self._only(kept)

    def _only(self, kept: Indices) -> Sample:
        wholes = None if self.wholes is None else self.wholes.iloc[kept]
        return replace(
            self, history=self.history.iloc[:, kept], prices=self.prices[kept], wholes=wholes
        )


class _Fractions(NamedTuple):
    """Returns under their names alone, and what each column was divided by."""

    returns: pd.DataFrame
    wholes: pd.Series


def _in_fractions(returns: pd.DataFrame, known: NamesLike | None) -> _Fractions:
    """Apply the units that headers such as "bonds (%)" state. `known` names are left whole."""
    names, wholes = without_units(returns.columns, known)
    fractions = returns / np.array(wholes)
    if names != list(returns.columns):
        fractions = fractions.set_axis(pd.Index(names, name=returns.columns.name), axis=1)
    return _Fractions(fractions, pd.Series(wholes, returns.columns))
