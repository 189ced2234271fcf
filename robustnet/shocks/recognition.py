"""Prove that a custom set is one of the plain regions, so that the fast methods apply."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np

from robustnet.clearing.linear import ratio
from robustnet.inputs import Array
from robustnet.shocks.custom_region import CustomRegion, Oracle
from robustnet.shocks.norm_regions import Polytope, ball
from robustnet.shocks.regions import Region
from robustnet.solvers.compiled import conic_form
from robustnet.solvers.problem import ScaledProblem

# The proofs are linear programs whose size is the square of the number of assets.
_MOST_FOR_A_BOX, _MOST_FOR_A_BUDGET = 150, 40


def region_of(oracle: Oracle) -> Region:
    """The checked set, in its plainest form."""
    oracle.check()
    axes = np.eye(oracle.count)
    low, high = (
        np.array([oracle.extreme(sign * axis) @ axis for axis in axes]) for sign in (-1, 1)
    )
    noise = 1e-12 * (high - low) if oracle.is_linear else 1e-9 * (high - low + oracle.eps)
    low, high = np.where(low < -noise, low, 0.0), np.where(high > noise, high, 0.0)
    if np.count_nonzero(high > low) <= 1:
        return Polytope(low, high, np.inf)
    custom = _UnrecognisedRegion(oracle, 1.0, low, high)
    return _as_norm(oracle) or _as_polytope(custom, low, high) or custom


@dataclass(frozen=True, eq=False)
class _UnrecognisedRegion(CustomRegion):
    """A set that is not plain as a whole. Its harmful side may be, as under a floor on prices."""

    def adverse(self, exposure: Array) -> Region:
        harmful = Polytope(self.low, self.high, np.inf).adverse(exposure)
        if np.array_equal(harmful.high - harmful.low, self.high - self.low):
            return self
        plain = _harmful_side(self, harmful.low.tobytes(), harmful.high.tobytes())
        return self if plain is None else plain.adverse(exposure)


@lru_cache(64)
def _harmful_side(region: CustomRegion, low: bytes, high: bytes) -> Polytope | None:
    return _as_polytope(region, np.frombuffer(low), np.frombuffer(high))


def _as_norm(oracle: Oracle) -> Region | None:
    """A set written as the one constraint ‖scale ∘ δ‖ₚ ≤ radius."""
    delta = cp.Variable(oracle.count)
    constraint, *others = oracle.constraints(delta)
    if others or not isinstance(constraint, cp.constraints.Inequality):
        return None
    norm, radius = constraint.args
    if not isinstance(norm, cp.Pnorm | cp.norm1 | cp.norm_inf) or norm.size * radius.size != 1:
        return None
    inner = norm.args[0]
    if not (
        radius.is_constant()
        and inner.is_affine()
        and [each.id for each in inner.variables()] == [delta.id]
    ):
        return None
    images = []
    for delta.value in np.eye(oracle.count + 1, oracle.count):  # The last row is δ = 0.
        images.append(np.ravel(inner.value))
    scale = np.diag(images)
    if inner.size != oracle.count or np.count_nonzero(images) != np.count_nonzero(scale):
        return None
    reach = np.ravel(radius.value) / np.abs(scale)
    return ball(reach, float(getattr(norm, "p", 1.0 if isinstance(norm, cp.norm1) else np.inf)))


def _as_polytope(region: CustomRegion, low: Array, high: Array) -> Polytope | None:
    """The polytope with these ends, if it lies in the set and holds every point of it, clipped."""
    if not region.is_polytope or len(low) > _MOST_FOR_A_BOX:
        return None
    ends = np.where(low < 0, low, high)
    budget = region.support(ratio(1.0, ends)[None])[0]
    guess = Polytope(
        low, high, max(round(budget) if abs(budget - round(budget)) < 1e-9 else budget, 1)
    )
    if not guess.is_box and len(low) > _MOST_FOR_A_BUDGET:
        return None
    # Most sets that differ show it in a direction or two, at far less cost than a proof.
    probes = np.array([np.sign(np.where(high > 0, high, low)), ends * np.linspace(1, 2, len(ends))])
    if not np.allclose(guess.support(probes), region.support(probes), rtol=1e-7, atol=0.0):
        return None
    unit = np.where(region.high > region.low, region.high - region.low, 1.0)
    move = cp.Variable(len(unit))
    point = cp.multiply(unit, move)
    theirs = _inequalities(region.constraints(point), move)
    if not _contains(theirs, _inequalities(guess.constraints(point), move)):
        return None
    if guess.is_box:  # The set lies within its own ends.
        return guess
    per_fall, per_rise = ratio(unit, low), ratio(unit, high)
    parts = cp.maximum(cp.multiply(per_fall, move), cp.multiply(per_rise, move))
    return (
        guess if _contains(_inequalities([cp.sum(parts) <= guess.budget], move), theirs) else None
    )


def _inequalities(constraints: list[cp.Constraint], move: cp.Variable) -> tuple[Any, Array, Array]:
    """G and h of Gz ≤ h, with rows near 1, and where `move` stands in z."""
    program, place = conic_form(constraints, move)
    rows, limits, cones = program.rows, program.limits, program.cones
    twice = np.r_[: len(limits), : cones.zero]  # An equation is two inequalities.
    largest = np.abs(rows[twice].toarray()).max(axis=1)
    scale = np.where(np.arange(len(twice)) < len(limits), 1.0, -1.0) / np.where(
        largest > 0, largest, 1.0
    )
    return rows[twice].multiply(scale[:, None]).tocsr(), limits[twice] * scale, place


def _contains(outer: tuple[Any, Array, Array], inner: tuple[Any, Array, Array]) -> bool:
    """Prove containment by Farkas' lemma, with the outer helper variables affine in the inner."""
    (rows, limits, place), (inner_rows, inner_limits, inner_place) = outer, inner
    lift = cp.Variable((rows.shape[1], inner_rows.shape[1]))
    shift = cp.Variable(rows.shape[1])
    multipliers = cp.Variable((len(limits), len(inner_limits)), nonneg=True)
    constraints = [
        lift[place] == np.eye(inner_rows.shape[1])[inner_place],
        shift[place] == 0,
        multipliers @ inner_rows == rows @ lift,
        multipliers @ inner_limits + rows @ shift <= limits,
    ]
    return ScaledProblem(cp.Minimize(0), constraints).optimise()
