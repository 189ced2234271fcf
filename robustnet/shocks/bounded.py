"""Any shock set, with fixed limits on how far each price may move."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.argument_types import VectorLike
from robustnet.array_types import Floats
from robustnet.shocks.from_rows.oracle import Oracle
from robustnet.shocks.from_rows.recognition import region_of
from robustnet.shocks.geometry import Geometry, ShockSet
from robustnet.shocks.growing import GrowingGeometry
from robustnet.shocks.regions.base import Box, Region
from robustnet.shocks.regions.capped import Capped
from robustnet.shocks.regions.norms import NormRegion
from robustnet.shocks.sets import ShocksLike, as_shock_set, by_asset


@dataclass(frozen=True, eq=False, repr=False)
class Bounded(ShockSet):
    """The shocks of `base` with lower ≤ δ ≤ upper, whatever ε is.

    Each limit is one number for all assets, or one for each. An asset that a named limit leaves
    out has none.

    Args:
        base: A shock set, or "l1", "l2" or "linf".
        lower: The deepest move of each price, 0 or less. `-net.prices` keeps prices above zero.
        upper: The highest move of each price, 0 or more. 0 lets prices only fall.

    Raises:
        InputError: If `base` is no shock set. Limits that have the wrong sign, or do not fit the
            network's assets, are refused when the set is used.

    Examples:
        The price that hurts most stops at its floor, and the other takes the rest of ε.

        >>> net = rn.Network([[0, 10], [0, 0]], [12, 1], [[3, 4], [0, 0]])
        >>> floored = rn.shocks.Bounded("l1", lower=-0.6)
        >>> rn.StressTest(net, floored).worst_case(1).shock.round(6).tolist()
        [-0.4, -0.6]
    """

    base: ShocksLike
    lower: float | VectorLike | None = None
    upper: float | VectorLike | None = None

    def __post_init__(self) -> None:
        self._keep(lower=self.lower, upper=self.upper)
        vars(self)["base"] = as_shock_set(self.base)

    def bind(self, assets: pd.Index) -> Geometry:
        """Limits of 0 or ∞ let a set scale if its base does. For the package's own use.

        (docs/proofs.md#sets-that-scale-or-blend)
        """
        limits = limits_of(self, assets)
        base = as_shock_set(self.base).bind(assets)
        bounded = _Growing(base, limits)
        are_only_signs = np.isin(np.abs(limits), (0, np.inf)).all()
        if are_only_signs and base.scales:
            return Geometry(bounded.unit, bounded.mapping, bounded.source)
        return bounded

    def __repr__(self) -> str:
        return f"Bounded({self.base!r})"


def limits_of(shocks: Bounded, assets: pd.Index) -> Box:
    """The limits of each asset's move, infinite where it has none."""
    rule = "0 or {}, so that prices may stay as they are"
    low = by_asset(shocks.lower, assets, "lower", default=-np.inf)
    inputs.require(low <= 0, low, [assets], "lower", rule.format("less"))
    high = by_asset(shocks.upper, assets, "upper", default=np.inf)
    inputs.require(high >= 0, high, [assets], "upper", rule.format("more"))
    return Box(low, high)


class _Growing(GrowingGeometry):
    def __init__(self, base: Geometry, limits: Box) -> None:
        self._base = base
        self._limits = limits
        super().__init__(base.blends, base.mapping, base.source)

    def build(self, eps: float) -> Region:
        region = self._base.at(eps)
        scale = self._base.scale
        if isinstance(region, NormRegion) and scale is not None and (scale >= 0).all():
            # A limit on a price is one on its coordinate. Where the scale is 0, any will do.
            divisor = np.where(scale > 0, scale, 1.0)
            return Capped.of(region, self._limits.low / divisor, self._limits.high / divisor)
        rule = partial(_within, region, self._base.loadings, self._limits)
        return region_of(Oracle(rule, len(region.low), eps))


def _within(
    region: Region, loadings: Floats, limits: Box, point: cp.Expression, eps: object
) -> list[cp.Constraint]:
    """The rule of the set at one size: the point lies in the region, and its move in the limits."""
    rows = region.constraints(point)
    for sign, limit in ((-1, limits.low), (1, limits.high)):
        is_finite = np.isfinite(limit)
        if is_finite.any():
            rows.append(sign * loadings[is_finite] @ point <= sign * limit[is_finite])
    return rows
