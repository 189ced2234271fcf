"""Any shock set, with fixed limits on how far each price may move."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.inputs import Array
from robustnet.shocks.from_rows.oracle import Oracle
from robustnet.shocks.from_rows.recognition import region_of
from robustnet.shocks.geometry import Geometry, ShockSet
from robustnet.shocks.growing import GrowingGeometry
from robustnet.shocks.regions.base import Region
from robustnet.shocks.regions.capped import Capped
from robustnet.shocks.regions.norms import NormRegion
from robustnet.shocks.sets import as_shock_set


@dataclass(frozen=True, eq=False, repr=False)
class Bounded(ShockSet):
    """The shocks of `base` with lower ≤ δ ≤ upper, whatever ε is.

    Each limit is one number for all assets, or one for each. An asset that a named limit leaves
    out has none. `upper=0` lets prices only fall, and `lower=-net.prices` keeps them above zero.
    """

    base: ShockSet | str
    lower: Any = None
    upper: Any = None

    def __post_init__(self) -> None:
        self._keep(lower=self.lower, upper=self.upper)
        vars(self)["base"] = as_shock_set(self.base)

    def bind(self, assets: pd.Index) -> Geometry:
        lower, upper = limits_of(self, assets)
        bounded = _Growing(as_shock_set(self.base).bind(assets), lower, upper)
        only_signs = np.isin(np.abs([lower, upper]), (0, np.inf)).all()
        if only_signs and bounded.base.scales:
            return Geometry(bounded.unit, bounded.mapping, bounded.source)
        return bounded

    def __repr__(self) -> str:
        return f"Bounded({self.base!r})"


def limits_of(shocks: Bounded, assets: pd.Index) -> tuple[Array, Array]:
    """The lower and the upper limit of each asset, infinite where it has none."""
    return _limit(shocks.lower, assets, "lower", -1), _limit(shocks.upper, assets, "upper", 1)


def _limit(given: Any, assets: pd.Index, what: str, side: int) -> Array:
    given = side * np.inf if given is None else given
    given = [given] * len(assets) if np.isscalar(given) else given
    limits = inputs.vector(given, assets, what, side * np.inf, finite=False)
    rule = f"0 or {'more' if side > 0 else 'less'}, so that prices may stay as they are"
    inputs.require(side * limits >= 0, limits, [assets], what, rule)
    return limits


class _Growing(GrowingGeometry):
    def __init__(self, base: Geometry, lower: Array, upper: Array) -> None:
        self.base, self._limits = base, (lower, upper)
        super().__init__(base.blends, base.mapping, base.source)

    def build(self, eps: float) -> Region:
        region, scale = self.base.at(eps), self.base.scale
        if isinstance(region, NormRegion) and scale is not None and (scale >= 0).all():
            unit = np.where(scale > 0, scale, 1.0)
            return Capped.of(region, *(limit / unit for limit in self._limits))
        rule = partial(_within, region, self.base.loadings, *self._limits)
        return region_of(Oracle(rule, len(region.low), eps))


def _within(
    region: Region, loadings: Array, lower: Array, upper: Array, point: Any, eps: float
) -> list[cp.Constraint]:
    rows = [
        side * loadings[binding] @ point <= side * limit[binding]
        for side, limit in ((-1, lower), (1, upper))
        if (binding := np.isfinite(limit)).any()
    ]
    return region.constraints(point) + rows
