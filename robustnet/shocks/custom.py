"""A shock set that the user writes in cvxpy, which may or may not scale with ε."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.shocks.custom_region import Oracle, Rule, constraints_of
from robustnet.shocks.geometry import HORIZON, Geometry, ShockSet, last_within
from robustnet.shocks.recognition import region_of
from robustnet.shocks.regions import Region
from robustnet.solvers.compiled import conic_form
from robustnet.solvers.expressions import contents
from robustnet.solvers.named import Named


@dataclass(frozen=True, eq=False, repr=False)
class Custom(ShockSet):
    """Any set that `constraints(delta, eps)` describes as a list of cvxpy constraints.

    It must be convex and bounded, hold δ = 0, and grow with ε. It need not scale with ε.
    """

    constraints: Callable[[Any, Any], Any]

    def __post_init__(self) -> None:
        if not callable(self.constraints):
            raise InputError(
                "Custom takes a function, such as lambda delta, eps: [cp.norm(delta, 1) <= eps]."
            )

    def bind(self, assets: pd.Index) -> Geometry:
        rule, count = partial(_by_name, self.constraints, assets), len(assets)
        unit, delta = region_of(Oracle(rule, count, 1.0)), cp.Variable(count)
        try:
            joint, _ = conic_form(constraints_of(rule, delta, cp.Variable(nonneg=True)), delta)
        except InputError:  # Not convex in δ and ε together, or it needs ε as a plain number.
            return GrowingGeometry(rule, count, blends=False)
        # Without constants the pairs (δ, ε) form a cone, which proves that the set scales.
        return (
            GrowingGeometry(rule, count, True) if joint.limits.any() else CustomGeometry(unit, rule)
        )

    def __repr__(self) -> str:
        return "Custom"


def _by_name(rule: Rule, assets: pd.Index, delta: cp.Expression, eps: Any) -> Any:
    return rule(Named(delta, assets), eps)


class CustomGeometry(Geometry):
    """A set whose function may read a Parameter or a variable that the user changes later."""

    def __init__(self, unit: Region, rule: Rule) -> None:
        super().__init__(unit)
        self._rule = rule
        self._fingerprint = self._read_rule()

    def is_stale(self) -> bool:
        return bool(self._read_rule() != self._fingerprint)

    def _read_rule(self) -> Any:
        delta = cp.Variable(len(self.unit.low))
        written = (constraints_of(self._rule, delta, eps) for eps in (1e-3, 1.0, 1e3))
        return [list(map(contents, constraints)) for constraints in written]


class GrowingGeometry(CustomGeometry):
    """A custom set that grows with ε without scaling. It is built afresh at each ε."""

    scales = False

    def __init__(self, rule: Rule, count: int, blends: bool) -> None:
        self.blends = blends
        self._oracle = lru_cache(256)(lambda eps: Oracle(rule, count, eps))
        self._region = lru_cache(256)(lambda eps: region_of(self._oracle(eps)))
        self._extents: dict[float, Array] = {}
        super().__init__(self.at(1.0), rule)
        self.at(0.01)

    def at(self, eps: float) -> Region:
        region = self._region(float(eps))
        extent = np.concatenate([-region.low, region.high])
        for other, known in self._extents.items():
            smaller, larger = (extent, known) if eps < other else (known, extent)
            if (smaller > larger + 1e-6 * smaller.max() + 1e-9).any():
                raise InputError(
                    f"The custom shock set shrinks between eps={min(eps, other):g} and "
                    f"eps={max(eps, other):g}. It must grow with eps."
                )
        self._extents[eps] = extent
        return region

    def support(self, gains: Array, eps: float) -> Array:
        if len(gains) > 4 * gains.shape[1] + 20:
            return self.at(eps).adverse(-gains).support(gains)
        return np.array([self._oracle(float(eps)).extreme(gain) @ gain for gain in gains])

    def reach(self, gains: Array, levels: Array) -> Array:
        def one(gain: Array, level: float) -> float:
            if not gain.any():
                return np.inf
            return last_within(lambda eps: self.support(gain[None], eps)[0], level)

        return np.array(list(map(one, gains, levels)))

    def first_reach(self, gains: Array, levels: Array) -> tuple[float, Array]:
        natural = super().reach(gains, levels)
        least, probe = np.inf, HORIZON * natural[np.isfinite(natural)].max(initial=1.0)
        first = np.empty(0, dtype=int)
        while True:
            reached = self.support(gains, probe)
            over = np.flatnonzero(reached > levels * (1 + 1e-9))
            if not over.size:
                tied = np.flatnonzero((reached > 0) & (reached >= levels * (1 - 1e-9)))
                return least, np.union1d(first, tied) if np.isfinite(least) else first
            row = over[[np.argmin(levels[over] / reached[over])]]
            lower = float(self.reach(gains[row], levels[row])[0])
            if not lower < least:
                return least, first
            least, probe, first = lower, lower, row
