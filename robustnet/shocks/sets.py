"""The built-in shock sets."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.argument_types import TableLike, VectorLike
from robustnet.array_types import Floats
from robustnet.errors import InputError, notice, some
from robustnet.shocks.geometry import Geometry, ShockSet
from robustnet.shocks.market import moves
from robustnet.shocks.market.sample import Sample
from robustnet.shocks.regions.norms import Polytope, ball
from robustnet.tolerances import LEAST_ROUNDING, TIE

ShocksLike: TypeAlias = ShockSet | str
"""A set from `rn.shocks`, or the name of a norm: "l1", "l2" or "linf"."""

POWERS = {"l1": 1.0, "l2": 2.0, "linf": np.inf}


@dataclass(frozen=True, eq=False, repr=False)
class Ball(ShockSet):
    """‖δ / scale‖ₚ ≤ ε.

    Args:
        p: Any number from 1 up, or `math.inf`.
        scale: How far each price moves for an ε of 1: one number for all assets, or one for each.
            `net.prices` makes ε a relative move. A scale of 0 holds that price still, and an
            asset that a named scale leaves out has scale 1.

    Raises:
        InputError: If `p` is not a number of 1 or more. A scale that is negative, or does not
            fit the network's assets, is refused when the set is used.

    Examples:
        >>> net = rn.Network([[0, 10], [0, 0]], [12, 1], [[3, 4], [0, 0]])
        >>> rn.StressTest(net, rn.shocks.Ball(2)).worst_case(1).shock.round(6).tolist()
        [-0.6, -0.8]
        >>> uneven = rn.shocks.Ball(1, scale={"Asset 1": 2})
        >>> rn.StressTest(net, uneven).worst_case(1).shock.round(6).tolist()
        [-2.0, 0.0]
    """

    p: float
    scale: float | VectorLike | None = None

    def __post_init__(self) -> None:
        p = np.inf if isinstance(self.p, str) and self.p == "inf" else self.p
        if inputs.amount(p, "The p of a Ball", finite=False) < 1:
            raise InputError(f"The p of a Ball is {p:g}; below 1 the set is not convex.")
        self._keep(p=float(p), scale=self.scale)

    def bind(self, assets: pd.Index) -> Geometry:
        """δ = scale·f, for f in a ball. For the package's own use."""
        scale = by_asset(self.scale, assets, "scale", default=1.0)
        inputs.require(scale >= 0, scale, [assets], "scale", "zero or more")
        return Geometry(ball(np.ones(len(assets)), self.p), scale)

    def __repr__(self) -> str:
        return f"l{self.p:g}" + ("" if self.scale is None else ", scaled")


@dataclass(frozen=True, eq=False)
class Budget(ShockSet):
    """‖δ‖∞ ≤ ε and ‖δ‖₁ ≤ kε: about k prices move by the full ε.

    Args:
        k: Any number above 0. With 1 the set is the ℓ1 ball, and with the number of assets it is
            the ℓ∞ ball.

    Raises:
        InputError: If `k` is not a finite number above 0.

    Examples:
        >>> net = rn.Network([[0, 10], [0, 0]], [12, 1], [[3, 4], [0, 0]])
        >>> rn.StressTest(net, rn.shocks.Budget(1.5)).worst_case(1).shock.round(6).tolist()
        [-0.5, -1.0]
    """

    k: float

    def __post_init__(self) -> None:
        inputs.amount(self.k, "The k of a Budget", positive=True)

    def bind(self, assets: pd.Index) -> Geometry:
        """With k < 1 it is the ℓ1 ball of radius k. For the package's own use.

        (docs/proofs.md#the-built-in-sets-as-regions)
        """
        radii = np.full(len(assets), min(self.k, 1.0))
        return Geometry(Polytope(-radii, radii, max(self.k, 1.0)))


@dataclass(frozen=True, eq=False, repr=False)
class Ellipsoid(ShockSet):
    """δ = Σ^½ f with ‖f‖₂ ≤ ε, so that ε counts standard deviations.

    Args:
        covariance: Σ, the covariance of the price moves. It may be singular. A table that looks
            like correlations draws a notice.
        hold_others: Whether a labelled covariance may leave assets out. Those do not move.

    Raises:
        InputError: If the covariance is not square, finite, symmetric and positive semidefinite.
            One that does not fit the network's assets is refused when the set is used.

    Examples:
        The bank's holdings have a standard deviation of 0.5, and its net worth is 2.

        >>> net = rn.Network([[0, 10], [0, 0]], [12, 1], [[3, 4], [0, 0]])
        >>> likely = rn.shocks.Ellipsoid([[0.01, 0], [0, 0.01]])
        >>> round(rn.StressTest(net, likely).default_margin().value, 6)
        4.0
    """

    covariance: TableLike
    hold_others: bool = field(default=False, kw_only=True)
    _sample: ClassVar[Sample | None] = None  # An estimated set has its own.

    def __post_init__(self) -> None:
        self._keep(covariance=self.covariance)
        table = inputs.floats(self.covariance, "covariance")
        if table.ndim != 2:
            raise InputError(f"covariance must be a square table, not of shape {table.shape}.")
        labels = inputs.labels_of(self.covariance)
        assets = inputs.named_or_numbered(labels, "asset", len(table))
        _root_of(self.covariance, assets)  # It refuses a table that is no covariance.
        if moves.is_correlation(table):
            notice(moves.CORRELATIONS)

    @classmethod
    def from_returns(
        cls, returns: TableLike, prices: VectorLike | None = None, *, hold_others: bool = False
    ) -> Ellipsoid:
        """Use the sample covariance of a history of returns.

        ε then counts standard deviations over one of its periods. Numbers that look like prices
        or unmarked percentages draw a notice.

        Args:
            returns: A row for each period and a column for each asset. A return of 1% is 0.01,
                or 1 in a column headed "bonds (%)". Dates, gaps and columns that are no assets
                are treated as in `from_prices`. The blank first row that `pct_change` leaves is
                passed over.
            prices: Today's prices, `net.prices`, where holdings are quantities. They turn
                returns into moves.
            hold_others: Whether the returns may leave assets out. Those do not move.

        Returns:
            The set. Its `covariance` is that of the moves.

        Raises:
            InputError: If fewer than two rows are complete, a return is not a finite number, or
                one of today's prices is not above zero.

        Examples:
            >>> returns = pd.DataFrame({"shares (%)": [10, -10, 0]})
            >>> rn.shocks.Ellipsoid.from_returns(returns).covariance.round(6)
            asset   shares
            asset
            shares    0.01
        """
        sample = Sample.of(returns, prices, hold_others, holds_prices=False)
        return cls._from_sample(sample, hold_others)

    @classmethod
    def from_prices(
        cls, history: TableLike, prices: VectorLike | None = None, *, hold_others: bool = False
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

        Examples:
            >>> dates = ["31 Mar 2031", "28 Feb 2031", "31 Jan 2031"]
            >>> history = pd.DataFrame({"shares": [99, 110, 100]}, dates)
            >>> rn.shocks.Ellipsoid.from_prices(history).covariance.round(6)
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
        """δ = root @ f, for f in the ℓ2 ball. For the package's own use."""
        if self._sample is not None:
            # The network decides which columns count, and so which rows have gaps.
            used = self._sample.within(assets)
            if used is not self._sample or len(used.prices) != np.shape(self.covariance)[0]:
                return Ellipsoid(used.covariance(), hold_others=self.hold_others).bind(assets)
        covered = np.arange(len(assets))
        labels = inputs.labels_of(self.covariance)
        if labels is not None:
            covered = np.sort(inputs.positions(labels, assets, "covariance", complete=False))
        if len(covered) < len(assets) and not self.hold_others:
            raise InputError(
                f"covariance has no entry for {some(map(repr, assets.delete(covered)))}. To hold "
                "those prices still, pass hold_others=True (--hold-others)."
            )
        part = _root_of(self.covariance, assets[covered])
        root = np.zeros((len(assets), part.shape[1]))
        root[covered] = part
        return Geometry(ball(np.ones(root.shape[1]), 2), root)

    def __repr__(self) -> str:
        return "Ellipsoid"


def _root_of(given: TableLike, assets: pd.Index) -> Floats:
    """A matrix L with LLᵀ = Σ, the covariance (docs/proofs.md#the-built-in-sets-as-regions)."""
    covariance = inputs.matrix(given, assets, assets, "covariance")
    variances = np.diag(covariance)
    inputs.require(variances >= 0, variances, [assets], "The variance", "zero or more")
    # Factor the correlations, so that a quiet asset is not lost beside a volatile one.
    deviations = np.sqrt(variances)
    divisors = np.where(deviations > 0, deviations, 1.0)
    correlation = covariance / np.outer(divisors, divisors)
    is_symmetric = np.abs(correlation - correlation.T) <= TIE
    inputs.require(
        is_symmetric, covariance, [assets, assets], "covariance", "equal to its mirror image"
    )
    if np.array_equal(covariance, np.diag(variances)):  # Each coordinate then stays one price.
        return np.diag(deviations)
    eigenvalues, axes = np.linalg.eigh(correlation)
    if eigenvalues[0] < -TIE:
        raise InputError(
            "covariance is not positive semidefinite: its correlation matrix has the "
            f"eigenvalue {eigenvalues[0]:.3g}. Estimate it from complete rows of returns."
        )
    is_kept = eigenvalues > LEAST_ROUNDING * len(eigenvalues) * eigenvalues[-1]
    return deviations[:, None] * axes[:, is_kept] * np.sqrt(eigenvalues[is_kept])


@dataclass(frozen=True, eq=False, repr=False)
class Factors(ShockSet):
    """δ = loadings @ f, with f in the set `base`.

    Args:
        loadings: How far each price moves with each factor: a row for each asset and a column for
            each factor. A vector is one factor.
        base: A shock set over the factors, or "l1", "l2" or "linf".

    Raises:
        InputError: If `loadings` is not a table of numbers, or `base` is no shock set. Loadings
            that do not fit the network's assets are refused when the set is used.

    Examples:
        One factor moves the first price twice as far as the second.

        >>> net = rn.Network([[0, 10], [0, 0]], [12, 1], [[3, 4], [0, 0]])
        >>> market = rn.shocks.Factors([2, 1], "linf")
        >>> rn.StressTest(net, market).default_margin().shock.round(6).tolist()
        [-0.4, -0.2]
    """

    loadings: TableLike
    base: ShocksLike

    def __post_init__(self) -> None:
        loadings = (
            self.loadings.to_frame() if isinstance(self.loadings, pd.Series) else self.loadings
        )
        table = inputs.floats(loadings, "loadings")
        if table.ndim not in (1, 2) or not table.size:
            raise InputError("loadings needs a row for each asset and a column for each factor.")
        is_labelled = isinstance(loadings, pd.DataFrame)
        self._keep(loadings=loadings if is_labelled else table.reshape(len(table), -1))
        vars(self)["base"] = as_shock_set(self.base)

    def bind(self, assets: pd.Index) -> Geometry:
        """The base's geometry, through the loadings. For the package's own use."""
        factors = factors_of(self)
        loadings = inputs.matrix(self.loadings, assets, factors, "loadings")
        return as_shock_set(self.base).bind(factors).through(loadings)

    def __repr__(self) -> str:
        return f"Factors({self.base!r})"


def factors_of(shocks: Factors) -> pd.Index:
    labels = getattr(shocks.loadings, "columns", None)
    return inputs.named_or_numbered(labels, "factor", np.shape(shocks.loadings)[1])


def by_asset(
    given: float | VectorLike | None, assets: pd.Index, what: str, default: float
) -> Floats:
    """A number for each asset, where one may stand for all. They are finite if `default` is."""
    if given is None:
        return np.full(len(assets), default)
    values = [given] * len(assets) if np.isscalar(given) else given
    return inputs.vector(values, assets, what, default, finite=bool(np.isfinite(default)))


def _without_limits(shocks: ShocksLike) -> ShocksLike:
    """The set within any `Bounded`. That within `Factors` is over factors, and stays there."""
    while not isinstance(shocks, Factors) and hasattr(shocks, "base"):
        shocks = shocks.base
    return shocks


def sample_of(shocks: ShockSet) -> Sample | None:
    """The history of the assets from which a set was estimated, if it was."""
    inner = _without_limits(shocks)
    return inner._sample if isinstance(inner, Ellipsoid) else None


def review_set(shocks: ShocksLike, prices: pd.Series) -> None:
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


def as_shock_set(shocks: ShocksLike) -> ShockSet:
    """The set itself, or the ball that "l1", "l2" or "linf" stands for."""
    if isinstance(shocks, ShockSet):
        return shocks
    if not isinstance(shocks, str) or shocks not in POWERS:
        raise InputError(f"shocks is {shocks!r}; use 'l1', 'l2', 'linf' or a set from rn.shocks.")
    return Ball(POWERS[shocks])


def geometry_of(shocks: ShocksLike, assets: pd.Index) -> Geometry:
    """The set on these assets. Without any, it has one idle factor, so that no array is empty."""
    shocks = as_shock_set(shocks)
    if not len(assets):
        return Geometry(ball(np.ones(1), 1), np.zeros((0, 1)))
    return shocks.bind(assets)
