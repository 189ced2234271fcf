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
from robustnet.shocks.geometry import Geometry, ShockSet
from robustnet.shocks.growing import GrowingGeometry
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
            return GrowingCustomGeometry(rule, count, blends=False)
        # Without constants the pairs (δ, ε) form a cone, which proves that the set scales.
        return (
            GrowingCustomGeometry(rule, count, True)
            if joint.limits.any()
            else CustomGeometry(unit, rule)
        )

    def __repr__(self) -> str:
        return "Custom"


def _by_name(rule: Rule, assets: pd.Index, delta: cp.Expression, eps: Any) -> Any:
    return rule(Named(delta, assets), eps)


class Watch:
    """A user's function may read a Parameter or a variable that they change later."""

    def __init__(self, rule: Rule, count: int) -> None:
        self._rule, self._count = rule, count
        self._fingerprint = self._read()

    def has_changed(self) -> bool:
        return bool(self._read() != self._fingerprint)

    def _read(self) -> Any:
        delta = cp.Variable(self._count)
        written = (constraints_of(self._rule, delta, eps) for eps in (1e-3, 1.0, 1e3))
        return [list(map(contents, constraints)) for constraints in written]


class CustomGeometry(Geometry):
    def __init__(self, unit: Region, rule: Rule) -> None:
        super().__init__(unit)
        self._watch = Watch(rule, len(unit.low))

    def is_stale(self) -> bool:
        return self._watch.has_changed()


class GrowingCustomGeometry(GrowingGeometry):
    def __init__(self, rule: Rule, count: int, blends: bool) -> None:
        self._watch = Watch(rule, count)
        self._oracle = lru_cache(256)(lambda eps: Oracle(rule, count, eps))
        super().__init__(blends)
        self.at(0.01)

    def is_stale(self) -> bool:
        return self._watch.has_changed()

    def build(self, eps: float) -> Region:
        return region_of(self._oracle(eps))

    def support(self, gains: Array, eps: float) -> Array:
        if len(gains) > 4 * gains.shape[1] + 20:
            return self.at(eps).adverse(-gains).support(gains)
        return np.array([self._oracle(float(eps)).extreme(gain) @ gain for gain in gains])
