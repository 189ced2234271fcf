"""A shock set that the user writes in cvxpy, which may or may not scale with ε."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet.array_types import Floats
from robustnet.errors import InputError, RobustnetError
from robustnet.progress import OutOfTime
from robustnet.shocks.from_rows.oracle import CONIC_NOISE, SetRule
from robustnet.shocks.from_rows.recognition import region_of
from robustnet.shocks.from_rows.source import Source
from robustnet.shocks.from_rows.written_norms import as_ball, as_capped_ball
from robustnet.shocks.geometry import Geometry, ShockSet
from robustnet.shocks.growing import GrowingGeometry
from robustnet.shocks.regions.base import Region
from robustnet.shocks.regions.norms import origin
from robustnet.solvers.expressions.named import Named

# Building a region costs about this many solves of the set: for each price, and to recognise it.
_SOLVES_FOR_A_PRICE = 4
_SOLVES_FOR_RECOGNITION = 150
# A size that is built beside ε = 1, so that a set which shrinks is refused at once.
_SECOND_SIZE = 0.01
# A set that is less than half as wide at the second of these sizes is taken to tend to {0}.
_SMALL_SIZE = 1e-12
_SMALLER_SIZE = 1e-24


@dataclass(frozen=True, eq=False, repr=False)
class Custom(ShockSet):
    """Any set that `constraints(delta, eps)` describes as a list of cvxpy constraints.

    It must be convex and bounded, hold δ = 0, and grow with ε. It need not scale with ε. If you
    change anything that the function reads, a test notices at its next call.

    Args:
        constraints: A function of `delta`, a cvxpy vector in the order of the network's assets
            that can also be indexed by their names, and of the size `eps`. It may make variables
            of its own.

    Raises:
        InputError: If `constraints` is not a function. A set that is seen to be empty, unbounded
            or not convex, to leave out δ = 0 or to shrink is refused when it is used.

    Examples:
        The two prices move in opposite directions, so the bank's holdings nearly offset.

        >>> net = rn.Network([[0, 10], [0, 0]], [12, 1], [[3, 4], [0, 0]])
        >>> def opposed(delta, eps):
        ...     return [cp.abs(delta) <= eps, delta["Asset 1"] == -delta["Asset 2"]]
        >>> rn.StressTest(net, rn.shocks.Custom(opposed)).default_margin().shock.round(6).tolist()
        [2.0, -2.0]
    """

    # ε comes as a number or as an expression, and a user's function may be typed for either.
    constraints: Callable[[cp.Expression, Any], object]

    def __post_init__(self) -> None:
        if not callable(self.constraints):
            raise InputError(
                "Custom takes a function, such as lambda delta, eps: [cp.norm(delta, 1) <= eps]."
            )

    def bind(self, assets: pd.Index) -> Geometry:
        """Recognise what can be of the set on these assets. For the package's own use."""
        source = Source(partial(_by_name, self.constraints, assets), len(assets))
        if not source.scales:
            return _Growing(source)
        written = as_ball(source.oracle(1.0))
        if written is None:
            return Geometry(region_of(source.oracle(1.0)), source=source)
        source.root = written.root
        return Geometry(written.ball, written.root, source)

    def __repr__(self) -> str:
        return "Custom"


def _by_name(
    rule: SetRule, assets: pd.Index, delta: cp.Expression, eps: cp.Expression | float
) -> object:
    return rule(Named(delta, assets), eps)


class _Growing(GrowingGeometry):
    def __init__(self, source: Source) -> None:
        self._oracle = source.oracle
        super().__init__(source.blends, None, source)
        self.at(_SECOND_SIZE)
        self._needs_solver = as_capped_ball(source.oracle(1.0)) is None

    def build(self, eps: float) -> Region:
        if not eps and self._vanishes():
            return origin(len(self.unit.low))
        return region_of(self._oracle(eps))

    def support(self, gains: Floats, eps: float) -> Floats:
        """For a few rows, asking the solver is quicker than building the region."""
        rows, prices = gains.shape
        are_few = rows <= _SOLVES_FOR_A_PRICE * prices + _SOLVES_FOR_RECOGNITION
        if not (eps and self._needs_solver and are_few):
            # A bank exposed by −g is hurt by g·f, so the adverse side has the same support.
            return self.at(eps).adverse(-gains).support(gains)
        oracle = self._oracle(eps)
        bounds = np.array([oracle.extreme(gain).bound for gain in gains])
        # Only the region can settle a bound that is missing, or may be all noise.
        noise = CONIC_NOISE * np.abs(gains) @ oracle.sizes
        is_clear = ((bounds > noise) | ~gains.any(axis=1)) & (bounds < np.inf)
        return bounds if is_clear.all() else self.at(eps).support(gains)

    def _vanishes(self) -> bool:
        """At ε = 0 a set may have no inside for a solver to work with. So probe where it tends."""
        try:
            small = self._oracle(_SMALL_SIZE).ends
            smaller = self._oracle(_SMALLER_SIZE).ends
        except OutOfTime:
            raise
        except RobustnetError:
            return False
        return bool((smaller.high - smaller.low <= (small.high - small.low) / 2).all())
