"""The optimum of a linear program whose limits move along a line, and the check of such a path.

The check reads only the program and the path, so it does not matter how the path was found.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats
from robustnet.solvers.programs.check import FULL_ACCURACY
from robustnet.tolerances import ACCUMULATED_ROUNDING

_MOST_VIOLATION = 1e-10  # Of 1 plus a row's terms, in a scaled program. HiGHS is held to the same.


class Path(NamedTuple):
    """The optimum and a solution at each knot. If it `is_blocked`, none lies past the last."""

    knots: Floats
    values: Floats
    points: Floats
    is_blocked: bool


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Minimise cost @ x + offset subject to rows @ x + slack = limits + t·rate, in numbers near 1.

    `lower` and `upper` bound x and then the slacks.
    """

    cost: Floats
    offset: float
    rows: Floats
    limits: Floats
    lower: Floats
    upper: Floats


class PathCheck:
    """Each method checks one claim about the path. (docs/proofs.md#the-check-of-a-path)"""

    def __init__(self, program: LinearProgram, rate: Floats, path: Path) -> None:
        self._program = program
        self._rate = rate
        self._path = path
        # Each of these has a row for each knot.
        self._limits = program.limits + np.outer(path.knots, rate)
        self._terms = 1 + np.abs(path.points) @ np.abs(program.rows.T) + np.abs(self._limits)
        self._variables = np.hstack([path.points, self._limits - path.points @ program.rows.T])
        self._allowed = _MOST_VIOLATION * np.hstack([1 + np.abs(path.points), self._terms])

    def is_feasible(self) -> bool:
        """The point at each knot is feasible. So is then each blend of two, between them."""
        is_above = self._variables >= self._program.lower - self._allowed
        is_below = self._variables <= self._program.upper + self._allowed
        return bool((is_above & is_below).all())

    def is_optimal(self, multipliers: Floats) -> bool:
        """Each piece has multipliers whose lower bound, a line in t, meets it at both ends."""
        offset = self._program.offset
        least = offset + self._least_within_bounds(self._program.cost, multipliers)
        cancelled = (np.abs(multipliers) * self._terms[1:]).sum(axis=1) + abs(offset)
        for ends in (slice(None, -1), slice(1, None)):
            values = self._path.values[ends]
            gaps = values - least + (multipliers * self._limits[ends]).sum(axis=1)
            allowed = FULL_ACCURACY * np.abs(values) + ACCUMULATED_ROUNDING * cancelled
            if not (gaps <= allowed).all():
                return False
        return True

    def is_blocked_by(self, multipliers: Floats) -> bool:
        """Without costs, the bound of these multipliers rises above 0 at the last knot."""
        no_cost = np.zeros(len(self._program.cost))
        least = self._least_within_bounds(no_cost, multipliers[None])[0]
        at_last_knot = least - multipliers @ self._limits[-1]
        slope = -multipliers @ self._rate
        rounding = ACCUMULATED_ROUNDING * np.abs(multipliers) @ self._terms[-1]
        allowed = FULL_ACCURACY * self._path.knots[-1] * slope + rounding
        return bool(slope > 0 and at_last_knot >= -allowed)

    def goes_on_for_ever(self) -> bool:
        """Along the last piece, no variable moves towards a bound."""
        move = self._variables[-1] - self._variables[-2]
        nears_lower = np.isfinite(self._program.lower) & (move < -self._allowed[-1])
        nears_upper = np.isfinite(self._program.upper) & (move > self._allowed[-1])
        return not (nears_lower | nears_upper).any()

    def _least_within_bounds(self, cost: Floats, multipliers: Floats) -> Floats:
        """For each row y of multipliers, the least of cost @ x + y @ (rows @ x + slack)."""
        program = self._program
        reduced = np.hstack([cost + multipliers @ program.rows, multipliers])
        sizes = np.abs(multipliers)
        terms = np.hstack([np.abs(cost) + sizes @ np.abs(program.rows), sizes])
        rounding = ACCUMULATED_ROUNDING * (terms + terms.mean(axis=1, keepdims=True))
        reduced[np.abs(reduced) <= rounding] = 0.0
        cheapest = np.where(reduced > 0, program.lower, np.where(reduced < 0, program.upper, 0.0))
        return (reduced * cheapest).sum(axis=1)
