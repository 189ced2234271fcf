"""A shock set bound to a network's assets: its region at each ε, and the ε that reaches a level."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import brentq

from robustnet import inputs
from robustnet.arrays import NetworkArrays
from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.shocks import Ball, Budget, Custom, ShockSet, as_shock_set
from robustnet.shocks.custom_region import Oracle, Rule, constraints_of
from robustnet.shocks.recognition import region_of
from robustnet.shocks.regions import Polytope, Region, RoundBall
from robustnet.solvers import conic_form

MOST_BLOCKS = 64
# A set that does not scale is followed this many times past its natural size, and no further.
HORIZON = 1e6


class Geometry(ShockSet):
    """A set that scales: δ = loadings @ f, with f in ε times `unit`."""

    scales = True
    # Whether mixing shocks of two sizes gives a shock of the mixed size.
    blends = True

    def __init__(self, loadings: Array, unit: Region, rule: Rule | None = None) -> None:
        self.loadings, self.unit, self._rule = loadings, unit, rule
        self._fingerprint = self._read_rule()

    def at(self, eps: float) -> Region:
        return (
            self.unit.scaled(eps) if eps else Polytope(0 * self.unit.low, 0 * self.unit.high, 1.0)
        )

    def support(self, gains: Array, eps: float) -> Array:
        return self.at(eps).support(gains)

    def reach(self, gains: Array, levels: Array) -> Array:
        """For each row g, the greatest ε at which no shock has g @ f above its level."""
        rates = self.unit.support(gains)
        with np.errstate(over="ignore"):
            return np.divide(levels, rates, out=np.full(len(rates), np.inf), where=rates > 0)

    def first_reach(self, gains: Array, levels: Array) -> tuple[float, Array]:
        """The least `reach`, and the rows that attain it."""
        reach = self.reach(gains, levels)
        least = float(reach.min())
        return least, np.flatnonzero(np.isfinite(reach) & (reach <= least * (1 + 1e-9)))

    def is_stale(self) -> bool:
        """Has the user changed a Parameter or a variable that their function reads?"""
        return bool(self._read_rule() != self._fingerprint)

    def _read_rule(self) -> Any:
        if self._rule is None:
            return None
        delta = cp.Variable(self.loadings.shape[1])
        return [
            list(map(_contents, constraints_of(self._rule, delta, eps))) for eps in (1e-3, 1.0, 1e3)
        ]


class GrowingGeometry(Geometry):
    """A custom set that grows with ε without scaling. It is built afresh at each ε."""

    scales = False

    def __init__(self, loadings: Array, rule: Rule, blends: bool) -> None:
        self.blends = blends
        self._oracle = lru_cache(256)(lambda eps: Oracle(rule, loadings.shape[1], eps))
        self._region = lru_cache(256)(lambda eps: region_of(self._oracle(eps)))
        self._extents: dict[float, Array] = {}
        super().__init__(loadings, self.at(1.0), rule)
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
            return (
                last_within(lambda eps: self.support(gain[None], eps)[0], level)
                if gain.any()
                else np.inf
            )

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


def last_within(rising: Callable[[float], float], level: float) -> float:
    """The greatest ε at which a non-decreasing function is at most `level`."""
    ceiling = level * (1 + 1e-9)
    at_one = rising(1.0)
    start = level / at_one if level > 0 and at_one > 0 else 1.0
    low, high = start / 2, start * 1.5
    while rising(high) <= ceiling:
        low, high = high, high * 16
        if high > 16 * HORIZON * max(start, 1.0):
            return np.inf
    while (at_low := rising(low)) > ceiling:
        low, high = low / 16, low
        if low < 1e-7 * start:
            if level == 0 or rising(0.0) > ceiling:
                return 0.0
            low = 0.0
    if at_low < level:
        return float(
            brentq(lambda eps: rising(eps) - level, low, high, xtol=1e-300, rtol=1e-12, disp=False)
        )
    while high - low > 1e-10 * high:  # The function rests at the level, so look for its end.
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) <= ceiling else (low, middle)
    return low


def bind(shocks: ShockSet | str, arrays: NetworkArrays) -> Geometry:
    """Check a shock set against a network's assets."""
    if isinstance(shocks, Geometry):
        return shocks
    shocks, assets = as_shock_set(shocks), arrays.assets
    loadings, base = shocks._reduce(assets) if len(assets) else (np.zeros((0, 0)), shocks)
    if not loadings.size:
        loadings, base = np.zeros((len(assets), 1)), Ball(1)
    ones = np.ones(loadings.shape[1])
    if isinstance(base, Custom):
        return _bind_custom(loadings, base.constraints)
    if isinstance(base, Budget):
        reach = ones * min(base.k, 1.0)
        return Geometry(loadings, Polytope(-reach, reach, max(base.k, 1.0)))
    if not isinstance(base, Ball):
        raise InputError(
            f"{type(base).__name__} is not a set from rn.shocks: use rn.shocks.Custom."
        )
    if base.p in (1, np.inf):
        return Geometry(loadings, Polytope(-ones, ones, base.p))
    return Geometry(loadings, RoundBall(-ones, ones, base.p))


def _bind_custom(loadings: Array, rule: Rule) -> Geometry:
    count = loadings.shape[1]
    unit = region_of(Oracle(rule, count, 1.0))
    delta = cp.Variable(count)
    try:
        _, constants, _, _ = conic_form(
            constraints_of(rule, delta, cp.Variable(nonneg=True)), delta
        )
    except InputError:  # Not convex in δ and ε together, or it needs ε as a plain number.
        return GrowingGeometry(loadings, rule, blends=False)
    # Without constants the pairs (δ, ε) form a cone, which proves that the set scales.
    return (
        GrowingGeometry(loadings, rule, blends=True)
        if constants.any()
        else Geometry(loadings, unit, rule)
    )


def _contents(node: Any) -> Any:
    """The structure and numbers of a cvxpy expression, without the names of its variables."""
    if isinstance(node, cp.Variable):
        return node.shape
    if isinstance(node, cp.Constant | cp.Parameter):
        return np.asarray(
            node.value.toarray() if sparse.issparse(node.value) else node.value
        ).tobytes()
    options = None if isinstance(node, cp.Constraint) else repr(node.get_data())
    return type(node), options, list(map(_contents, node.args))


def listed_directions(geometry: Geometry, exposure: Array) -> Array | None:
    """The vertices that can be worst at ε = 1, if they are few enough for a block each."""
    most = max(MOST_BLOCKS, 2 * exposure.shape[1])
    return geometry.unit.adverse(exposure).vertices(most) if geometry.scales else None


def directions_in_play(arrays: NetworkArrays, shocks: ShockSet | str, directions: Any) -> Array:
    """The given directions, or the set's vertices: a row for each, a column for each asset."""
    if directions is not None:
        if not isinstance(directions, pd.DataFrame):
            directions = np.atleast_2d(inputs.floats(directions, "directions"))
        rows = pd.Index(getattr(directions, "index", range(len(directions))), name="direction")
        return inputs.matrix(directions, rows, arrays.assets, "directions")
    geometry = bind(shocks, arrays)
    vertices = listed_directions(geometry, arrays.holdings @ geometry.loadings)
    if vertices is None:
        raise InputError(
            "This shock set has no short list of vertices. Pass `directions=`, such as the worst "
            "shocks of a StressTest divided by their eps, or let the StressTest generate them."
        )
    return vertices @ geometry.loadings.T
