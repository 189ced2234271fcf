"""The built-in shock sets."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.errors import InputError, notice, some
from robustnet.inputs import Array
from robustnet.shocks.geometry import Geometry, ShockSet
from robustnet.shocks.market import moves
from robustnet.shocks.market.sample import Sample
from robustnet.shocks.regions.norms import Polytope, ball

ShocksLike: TypeAlias = ShockSet | str
"""A set from `rn.shocks`, or the name of a norm: "l1", "l2" or "linf"."""

POWERS = {"l1": 1.0, "l2": 2.0, "linf": np.inf}


@dataclass(frozen=True, eq=False, repr=False)
class Ball(ShockSet):
    """‖δ / scale‖ₚ ≤ ε, for any p ≥ 1 or `math.inf`.

    `scale=net.prices` makes ε a relative move. A scale of 0 holds that price still, and an
    asset that a named scale leaves out has scale 1.
    """

    p: float
    scale: Any = None

    def __post_init__(self) -> None:
        p = np.inf if isinstance(self.p, str) and self.p == "inf" else self.p
        if inputs.amount(p, "The p of a Ball", finite=False) < 1:
            raise InputError(f"The p of a Ball is {p:g}; below 1 the set is not convex.")
        self._keep(p=float(p), scale=self.scale)

    def bind(self, assets: pd.Index) -> Geometry:
        scale = 1.0 if self.scale is None else self.scale
        scale = inputs.vector(
            [scale] * len(assets) if np.isscalar(scale) else scale, assets, "scale", 1.0
        )
        inputs.require(scale >= 0, scale, [assets], "scale", "zero or more")
        return Geometry(ball(np.ones(len(assets)), self.p), scale)

    def __repr__(self) -> str:
        return f"l{self.p:g}" + ("" if self.scale is None else ", scaled")


@dataclass(frozen=True, eq=False)
class Budget(ShockSet):
    """‖δ‖∞ ≤ ε and ‖δ‖₁ ≤ kε: about k prices move by the full ε."""

    k: float

    def __post_init__(self) -> None:
        inputs.amount(self.k, "The k of a Budget", positive=True)

    def bind(self, assets: pd.Index) -> Geometry:
        reach = np.full(len(assets), min(self.k, 1.0))
        return Geometry(Polytope(-reach, reach, max(self.k, 1.0)))


@dataclass(frozen=True, eq=False, repr=False)
class Ellipsoid(ShockSet):
    """δ = Σ^½ f with ‖f‖₂ ≤ ε, so that ε counts standard deviations. Σ may be singular.

    With `hold_others`, a labelled covariance may leave assets out, and those do not move.
    A table that looks like correlations draws a notice.
    """

    covariance: Any
    hold_others: bool = field(default=False, kw_only=True)
    _sample: ClassVar[Sample | None] = None  # An estimated set has its own.

    def __post_init__(self) -> None:
        self._keep(covariance=self.covariance)
        table = inputs.floats(self.covariance, "covariance")
        if table.ndim != 2:
            raise InputError(f"covariance must be a square table, not of shape {table.shape}.")
        labels = inputs.labels_of(self.covariance)
        self._root(inputs.named_or_numbered(labels, "asset", len(table)))
        if moves.is_correlation(table):
            notice(moves.CORRELATIONS)

    @classmethod
    def from_returns(
        cls, returns: Any, prices: Any = None, *, hold_others: bool = False
    ) -> Ellipsoid:
        """Use the sample covariance of `returns`: a period a row, an asset a column.

        A return of 1% is 0.01, or 1 in a column headed "bonds (%)". Numbers that look like prices
        or unmarked percentages draw a notice.
        Dates, gaps, `prices` and `hold_others` are as in `from_prices`. The blank first row
        that `pct_change` leaves is passed over.
        """
        sample = Sample.of(returns, prices, hold_others, holds_prices=False)
        return cls._from_sample(sample, hold_others)

    @classmethod
    def from_prices(
        cls, history: Any, prices: Any = None, *, hold_others: bool = False
    ) -> Ellipsoid:
        """Use the sample covariance of the simple returns in a history of prices.

        ε then counts standard deviations over one step of the history, such as a day.

        Args:
            history: Prices or index levels, with a row for each date and a column for each
                asset. The dates are the index or a column, in any common spelling and any
                order. Without dates, the oldest row comes first. A row with a gap (NaN, a
                blank, "N/A") is left out, with a notice. A column that is no asset of the
                network is left out when the set is used, and its gaps then do not count.
            prices: Today's prices, `net.prices`, where holdings are quantities. They turn
                returns into moves.
            hold_others: Whether the history may leave assets out. Those do not move.

        Returns:
            The set. Its `covariance` is that of the moves.

        Raises:
            InputError: If fewer than three rows are complete, a price is not above zero, a date
                stands twice, or the order of the rows depends on which part of a date is the day.

        Example:
            >>> dates = ["31 Mar 2031", "28 Feb 2031", "31 Jan 2031"]
            >>> history = pd.DataFrame({"shares": [99, 110, 100]}, dates)
            >>> Ellipsoid.from_prices(history).covariance.round(6)
            asset   shares
            asset
            shares    0.02
        """
        sample = Sample.of(history, prices, hold_others, holds_prices=True)
        return cls._from_sample(sample, hold_others)

    @classmethod
    def _from_sample(cls, sample: Sample, hold_others: bool) -> Ellipsoid:
        ellipsoid = cls(sample.overlapping().covariance(), hold_others=hold_others)
        vars(ellipsoid)["_sample"] = sample
        return ellipsoid

    def bind(self, assets: pd.Index) -> Geometry:
        if self._sample is not None:
            used = self._sample.within(assets)
            if used is not self._sample or len(used.prices) != len(self.covariance):
                return Ellipsoid(used.covariance(), hold_others=self.hold_others).bind(assets)
        covered = np.arange(len(assets))
        if (labels := inputs.labels_of(self.covariance)) is not None:
            covered = np.sort(inputs.positions(labels, assets, "covariance", complete=False))
        if len(covered) < len(assets) and not self.hold_others:
            raise InputError(
                f"covariance has no entry for {some(map(repr, assets.delete(covered)))}. To hold "
                "those prices still, pass hold_others=True (--hold-others)."
            )
        part = self._root(assets[covered])
        root = np.zeros((len(assets), part.shape[1]))
        root[covered] = part
        return Geometry(ball(np.ones(root.shape[1]), 2), root)

    def _root(self, assets: pd.Index) -> Array:
        covariance = inputs.matrix(self.covariance, assets, assets, "covariance")
        variance = np.diag(covariance)
        inputs.require(variance >= 0, variance, [assets], "The variance", "zero or more")
        # Factor the correlations, so that a quiet asset is not lost beside a volatile one.
        deviation = np.sqrt(variance)
        unit = np.where(deviation > 0, deviation, 1.0)
        correlation = covariance / np.outer(unit, unit)
        symmetric = np.abs(correlation - correlation.T) <= 1e-9
        inputs.require(
            symmetric, covariance, [assets, assets], "covariance", "equal to its mirror image"
        )
        if np.array_equal(covariance, np.diag(variance)):
            return np.diag(deviation)
        spread, axes = np.linalg.eigh(correlation)
        if spread[0] < -1e-9:
            raise InputError(
                "covariance is not positive semidefinite: its correlation matrix has the "
                f"eigenvalue {spread[0]:.3g}. Estimate it from complete rows of returns."
            )
        kept = spread > 1e-14 * len(spread) * spread[-1]
        return deviation[:, None] * axes[:, kept] * np.sqrt(spread[kept])

    def __repr__(self) -> str:
        return "Ellipsoid"


@dataclass(frozen=True, eq=False, repr=False)
class Factors(ShockSet):
    """δ = loadings @ f, with f in the set `base`. An asset a row, a factor a column."""

    loadings: Any
    base: ShockSet | str

    def __post_init__(self) -> None:
        loadings = (
            self.loadings.to_frame() if isinstance(self.loadings, pd.Series) else self.loadings
        )
        table = inputs.floats(loadings, "loadings")
        if table.ndim not in (1, 2) or not table.size:
            raise InputError("loadings needs a row for each asset and a column for each factor.")
        labelled = isinstance(loadings, pd.DataFrame)
        self._keep(loadings=loadings if labelled else table.reshape(len(table), -1))
        vars(self)["base"] = as_shock_set(self.base)

    def bind(self, assets: pd.Index) -> Geometry:
        labels = getattr(self.loadings, "columns", None)
        factors = inputs.named_or_numbered(labels, "factor", self.loadings.shape[1])
        loadings = inputs.matrix(self.loadings, assets, factors, "loadings")
        return as_shock_set(self.base).bind(factors).through(loadings)

    def __repr__(self) -> str:
        return f"Factors({self.base!r})"


def _without_limits(shocks: ShockSet | str) -> ShockSet | str:
    """The set within any `Bounded`. That within `Factors` is over factors, and stays there."""
    while not isinstance(shocks, Factors) and hasattr(shocks, "base"):
        shocks = shocks.base
    return shocks


def sample_of(shocks: ShockSet) -> Sample | None:
    """The history of the assets from which a set was estimated, if it was."""
    inner = _without_limits(shocks)
    return inner._sample if isinstance(inner, Ellipsoid) else None


def review_set(shocks: ShockSet | str, prices: pd.Series) -> None:
    """Give a notice for a covariance that is out of all proportion to today's prices.

    One that was estimated here had its returns reviewed then.
    """
    shocks = _without_limits(shocks)
    if not isinstance(shocks, Ellipsoid) or shocks._sample is not None:
        return
    labels = inputs.labels_of(shocks.covariance)
    table = inputs.floats(shocks.covariance, "covariance")
    if labels is not None:
        prices = prices.iloc[inputs.positions(labels, prices.index, "covariance", complete=False)]
        table = inputs.matrix(shocks.covariance, prices.index, prices.index, "covariance")
    for words in moves.doubts_on_variances(np.diag(table) / prices.to_numpy() ** 2, prices.index):
        notice(words)


def as_shock_set(shocks: ShockSet | str) -> ShockSet:
    """The set itself, or the ball that "l1", "l2" or "linf" stands for."""
    if isinstance(shocks, ShockSet):
        return shocks
    if not isinstance(shocks, str) or shocks not in POWERS:
        raise InputError(f"shocks is {shocks!r}; use 'l1', 'l2', 'linf' or a set from rn.shocks.")
    return Ball(POWERS[shocks])


def geometry_of(shocks: ShockSet | str, assets: pd.Index) -> Geometry:
    """The set on these assets. Without any, it has one idle factor, so that no array is empty."""
    shocks = as_shock_set(shocks)
    if not len(assets):
        return Geometry(ball(np.ones(1), 1), np.zeros((0, 1)))
    return shocks.bind(assets)
