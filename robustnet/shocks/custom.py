"""A shock set that the user writes in cvxpy, which may or may not scale with ε."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet.errors import InputError, RobustnetError
from robustnet.inputs import Array
from robustnet.progress import OutOfTime
from robustnet.shocks.from_rows.oracle import SetRule
from robustnet.shocks.from_rows.recognition import as_ball, as_capped_ball, region_of
from robustnet.shocks.from_rows.source import Source
from robustnet.shocks.geometry import Geometry, ShockSet
from robustnet.shocks.growing import GrowingGeometry
from robustnet.shocks.regions.base import Region
from robustnet.shocks.regions.norms import Polytope
from robustnet.solvers.expressions.named import Named

_SOLVES_FOR_A_REGION = 150  # Trying to recognise a set costs about this many solves of it.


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
        source = Source(partial(_by_name, self.constraints, assets), len(assets))
        if not source.scales:
            return _Growing(source)
        unit, source.root = as_ball(source.oracle(1.0)) or (None, source.root)
        return Geometry(unit or region_of(source.oracle(1.0)), source.root, source)

    def __repr__(self) -> str:
        return "Custom"


def _by_name(rule: SetRule, assets: pd.Index, delta: cp.Expression, eps: Any) -> Any:
    return rule(Named(delta, assets), eps)


class _Growing(GrowingGeometry):
    def __init__(self, source: Source) -> None:
        self._oracle = source.oracle
        super().__init__(source.blends, None, source)
        self.at(0.01)
        self._is_plain = as_capped_ball(source.oracle(1.0)) is not None

    def build(self, eps: float) -> Region:
        if not eps and self._vanishes():
            return Polytope(0 * self.unit.low, 0 * self.unit.high, 1.0)
        return region_of(self._oracle(eps))

    def support(self, gains: Array, eps: float) -> Array:
        if not eps or self._is_plain or len(gains) > 4 * gains.shape[1] + _SOLVES_FOR_A_REGION:
            return self.at(eps).adverse(-gains).support(gains)
        bounds = np.array([self._oracle(eps).extreme(gain).bound for gain in gains])
        dust = 1e-10 * np.abs(gains) @ self._oracle(eps).sizes
        is_sure = ((dust < bounds) | ~gains.any(axis=1)) & (bounds < np.inf)
        return bounds if is_sure.all() else self.at(eps).support(gains)

    def _vanishes(self) -> bool:
        """At ε = 0 a set may have no inside for a solver to work with. So see where it tends."""
        try:
            (low, high), (lower, higher) = (self._oracle(eps).ends for eps in (1e-12, 1e-24))
        except OutOfTime:
            raise
        except RobustnetError:
            return False
        return bool((higher - lower <= (high - low) / 2).all())
