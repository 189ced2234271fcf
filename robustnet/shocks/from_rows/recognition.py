"""Prove that a custom set is one of the plain regions, so that the fast methods apply.

A set that is written as a norm is read off in `written_norms.py`. Any other linear one is compared
with a budget: a guess and a few probes choose the candidate, and only the proof accepts it.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet.array_cache import ArrayCache
from robustnet.array_types import Floats, Indices
from robustnet.clearing.linear import ratio
from robustnet.errors import SolverError
from robustnet.matrices import Matrix
from robustnet.progress import stopping_at, time_in_hand
from robustnet.shocks.from_rows.oracle import Oracle
from robustnet.shocks.from_rows.region import CustomRegion
from robustnet.shocks.from_rows.written_norms import as_capped_ball
from robustnet.shocks.regions.base import Box, Region
from robustnet.shocks.regions.gauges import harmful_side
from robustnet.shocks.regions.norms import Polytope
from robustnet.solvers.problem import ScaledProblem
from robustnet.solvers.programs.bounds import Bounds
from robustnet.solvers.programs.compiled import conic_form
from robustnet.solvers.programs.scaling import column_sizes, row_sizes
from robustnet.tolerances import SOLVER_ACCURACY, TIE

# The proofs are linear programs whose size is the square of the number of assets.
_MOST_ASSETS_FOR_A_BOX = 150
_MOST_ASSETS_FOR_A_BUDGET = 40
# Of the time in hand. Without the proof, the general methods need the rest.
_SHARE_FOR_A_PROOF = 0.3


def region_of(oracle: Oracle) -> Region:
    """The checked set, in its plainest form."""
    written = as_capped_ball(oracle)
    if written is not None:
        return written
    ends = oracle.ends
    if np.count_nonzero(ends.high > ends.low) <= 1:  # A convex set on a line is an interval.
        return Polytope(ends.low, ends.high, np.inf)
    custom = _UnrecognisedRegion(oracle, 1.0, ends.low, ends.high)
    return _as_polytope(custom, ends) or custom


@dataclass(frozen=True, eq=False)
class _UnrecognisedRegion(CustomRegion):
    """A set that is not plain as a whole. Its harmful side may be, as under a floor on prices."""

    _sides: ArrayCache[Polytope | None] = field(default_factory=ArrayCache, init=False)

    def adverse(self, exposure: Matrix) -> Region:
        side = harmful_side(self, exposure)
        if np.array_equal(side.low, self.low) and np.array_equal(side.high, self.high):
            return self
        ends = Box(side.low, side.high)
        plain = self._sides.get(np.array(ends), lambda: _as_polytope(self, ends))
        return self if plain is None else plain.adverse(exposure)


def _as_polytope(region: CustomRegion, ends: Box) -> Polytope | None:
    """The budget with these ends, if it is proven to stand for the region."""
    if not region.is_polytope or len(ends.low) > _MOST_ASSETS_FOR_A_BOX:
        return None
    try:
        with stopping_at(time_in_hand().share(_SHARE_FOR_A_PROOF)):
            guess = _likely_budget(region, ends)
            return guess if guess is not None and _stands_for(guess, region) else None
    except SolverError:  # That includes running out of time. The general methods take over.
        return None


def _likely_budget(region: CustomRegion, ends: Box) -> Polytope | None:
    """The one candidate that is worth a proof, if any. This only guides."""
    falls = np.where(ends.low < 0, ends.low, ends.high)
    rises = np.where(ends.high > 0, ends.high, ends.low)
    budget = region.support(ratio(1.0, falls)[None])[0]
    if abs(budget - round(budget)) < TIE:
        budget = round(budget)
    guess = Polytope(ends.low, ends.high, max(budget, 1))
    if not guess.is_box and len(falls) > _MOST_ASSETS_FOR_A_BUDGET:
        return None
    # Most sets that differ show it in a direction or two, at far less cost than a proof.
    uneven_falls = falls * np.linspace(1, 2, len(falls))
    probes = ratio(1.0, np.array([rises, uneven_falls]))
    agree = np.allclose(guess.support(probes), region.support(probes), rtol=SOLVER_ACCURACY, atol=0)
    return guess if agree else None


def _stands_for(guess: Polytope, region: CustomRegion) -> bool:
    """Prove that the guess lies in the region, and holds each of its points once that is clipped.

    Clipping takes away only moves that hurt no bank, so the two then have the same worst case
    (docs/proofs.md#a-linear-set-that-is-a-budget).
    """
    width = np.where(region.high > region.low, region.high - region.low, 1.0)
    move = cp.Variable(len(width))  # In parts of the width, so that the numbers are near 1.
    point = cp.multiply(width, move)
    users_set = _polyhedron(region.constraints(point), move)
    if not _contains(users_set, _polyhedron(guess.constraints(point), move)):
        return False
    if guess.is_box:  # Every clipped point lies within the ends.
        return True
    parts = cp.maximum(
        cp.multiply(ratio(width, guess.low), move), cp.multiply(ratio(width, guess.high), move)
    )
    within_budget = _polyhedron([cp.sum(parts) <= guess.budget], move)
    return _contains(within_budget, users_set)


class _Polyhedron(NamedTuple):
    """The set of z[shown], over the z with rows @ z ≤ limits. The rest of z are helpers."""

    rows: sparse.csr_array
    limits: Floats
    shown: Indices


def _polyhedron(constraints: list[cp.Constraint], move: cp.Variable) -> _Polyhedron:
    """The values of `move` that these linear constraints allow, with rows and helpers rescaled."""
    form = conic_form(constraints, move)
    program = form.program
    known_sizes = Bounds(program).sizes(program.limits)
    known_sizes[form.columns] = 1.0  # So `move` keeps its unit.
    of_columns = column_sizes(program, known_sizes)
    of_rows = row_sizes(program, program.limits, of_columns)

    # An equation is two inequalities, so it is taken again with its sign turned.
    finite = np.flatnonzero(np.isfinite(program.limits))
    equations = np.arange(program.cones.zero)
    taken = np.append(finite, equations)
    factors = np.append(1 / of_rows[finite], -1 / of_rows[equations])
    rows = program.rows[taken].multiply(np.outer(factors, of_columns)).tocsr()
    return _Polyhedron(rows, program.limits[taken] * factors, form.columns)


def _contains(outer: _Polyhedron, inner: _Polyhedron) -> bool:
    """Seek an affine map z = Ly + s from inner to outer that keeps what is shown.

    Multipliers Λ ≥ 0 derive each outer row from the inner ones. True is a proof, to the solver's
    accuracy. False is none (docs/proofs.md#a-linear-set-that-is-a-budget).
    """
    inner_count = inner.rows.shape[1]
    outer_count = outer.rows.shape[1]
    lift = cp.Variable((outer_count, inner_count))
    shift = cp.Variable(outer_count)
    multipliers = cp.Variable((len(outer.limits), len(inner.limits)), nonneg=True)
    constraints = [
        lift[outer.shown] == np.eye(inner_count)[inner.shown],
        shift[outer.shown] == 0,
        multipliers @ inner.rows == outer.rows @ lift,
        multipliers @ inner.limits + outer.rows @ shift <= outer.limits,
    ]
    proof = ScaledProblem(cp.Minimize(0), constraints)
    return proof.optimise() and proof.status == cp.OPTIMAL
