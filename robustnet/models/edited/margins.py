"""The margins of an edited model: where its loss first rises, and where it becomes infeasible.

Both are the greatest ε at which some convex program stays feasible for every shock. For the
default margin, that program has the row "loss ≤ the unshocked loss".
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustnet.errors import SolverError
from robustnet.inputs import Array
from robustnet.models.base import Bracket
from robustnet.models.edited.clearing import ConvexClearing
from robustnet.progress import Deadline
from robustnet.search.convex.margin import feasible_margin, search_gauge
from robustnet.search.convex.rays import Rays
from robustnet.shocks.adverse import AdverseShocks
from robustnet.solvers.parametric.gauge import Gauge
from robustnet.solvers.parametric.value_function import ValueFunction
from robustnet.solvers.programs.conic import ConicProgram, Solution
from robustnet.solvers.programs.no_loss import at_most, without_objective

_MEET = 1e-6  # Two sizes this close, as a part of the larger, are one margin.
_PAST = 1e-9  # A shock must exceed a margin by this part of it, to be clear of rounding.
_PRESSED = 1e-7  # Of the largest multiplier. A smaller one is rounding.
_STRETCHES = _MEET * 10.0 ** np.arange(7)  # How far past a size a rise of the loss is looked for.
_NO_MARGIN = (
    "The solver could not tell where the loss first rises. Writing the loss or its cones another "
    "way may help."
)


@dataclass(frozen=True, eq=False)
class Margins:
    """`scored` are the columns of the variables that the user's loss reads."""

    clearing: ConvexClearing
    shocks: AdverseShocks
    rays: Rays
    capital_rows: Array
    scored: Array

    def bracket(self, kind: str, deadline: Deadline) -> Bracket:
        """The "default" or the "insolvency" margin. The model must be feasible without a shock."""
        if kind == "insolvency":
            return self._within(kind, self._feasible, deadline)
        if (gain := self._rising_at_once()) is not None:
            return Bracket(0.0, 0.0, gain, self.clearing.in_default(self._unshocked.point))
        if self._is_sharp:
            return self._within(kind, self._no_rise, deadline)
        return self._where_smooth(deadline)

    def failure(self, kind: str, eps: float, deadline: Deadline) -> Array | None:
        """A point that is past the margin of that kind, if one is found in time."""
        gauge = Gauge(self._no_rise if kind == "default" else self._feasible)
        search = search_gauge(gauge, self.shocks, eps, deadline)
        return search.point if search.value > 1 + _PAST else None

    @cached_property
    def level(self) -> float:
        """The loss without a shock. Within rounding of the loss's constant term, it is that."""
        found, offset = self._loss.tangent(self._unshocked), self._loss.program.offset
        return offset if abs(found.value - offset) <= found.noise else found.value

    def capped_at(self, level: float) -> ConicProgram:
        """The model, with the row "loss ≤ level" in place of its objective."""
        free_rows = np.append(self._loss.rows, self.capital_rows)
        return at_most(self._loss.program, level, free_rows)

    @property
    def _loss(self) -> ValueFunction:
        return self.clearing.loss

    @cached_property
    def _unshocked(self) -> Solution:
        return self.clearing.solve(self.shocks.geometry.centre)

    @cached_property
    def _feasible(self) -> ValueFunction:
        return self._loss.of_another(without_objective(self._loss.program))

    @cached_property
    def _no_rise(self) -> ValueFunction:
        return self._loss.of_another(self.capped_at(self.level))

    @property
    def _is_sharp(self) -> bool:
        """Is every cone of the loss gone from the capped model, as those of squares are at 0?"""
        before, after = self._loss.program, self._no_rise.program
        second_order = len(before.cones.soc) + (before.quadratic is not None)
        only_second_order = len(after.cones.edges) - 1 == len(after.cones.soc)
        return after.is_linear or (only_second_order and len(after.cones.soc) < second_order)

    def _rising_at_once(self) -> Array | None:
        """The loss's gradient, if some shock follows it. A convex loss lies above its tangent.

        In a set that blends, any part of that shock lies in the set at that part of its size.
        """
        found = self._loss.tangent(self._unshocked)
        if not self.shocks.geometry.blends or not found.gradient.any():
            return None
        point = self.shocks.region(1.0).extreme(found.gradient[None])[0]
        tiny = _MEET * point / (Gauge(self._feasible).unit(point) or 1.0)
        return found.gradient if found.gradient @ tiny > found.noise + found.doubt else None

    def _where_smooth(self, deadline: Deadline) -> Bracket:
        """A smooth loss rises so gently at first that the capped model overshoots its margin.

        The loss cannot rise while the variables that it reads can be held where they are, which
        proves a size from below. A shock at which the loss has risen proves one from above.
        """
        at = self._unshocked.point[self.scored]
        still = without_objective(self._loss.program).with_bounds(self.scored, at, at)
        held = self._if_solvable(self._loss.of_another(still), deadline.share(0.4))
        if held is not None and held.safe == np.inf:
            return held
        capped = self._if_solvable(self._no_rise, deadline)

        if held is not None and capped is not None:
            is_closed = held.safe == held.upper
            if is_closed and capped.upper < held.upper * (1 - _MEET):
                capped = None  # It cannot be the smaller, so the solver has lost its way.
            elif capped.upper <= held.safe * (1 + _MEET):
                return held if is_closed else capped

        # They are apart, or one is missing. The loss itself must show where it has risen.
        likely, safe = capped or held, held.safe if held else 0.0
        if likely is None:
            raise SolverError(_NO_MARGIN)
        if likely.gain is None or not likely.upper:
            return capped or likely._replace(upper=np.inf)
        upper, is_kink = self._first_rise(likely.gain, likely.upper)
        return likely if is_kink else likely._replace(safe=safe, upper=upper)

    def _if_solvable(self, domain: ValueFunction, deadline: Deadline) -> Bracket | None:
        """Both programs lack an interior, where an interior-point solver may fail."""
        try:
            return self._within("default", domain, deadline)
        except SolverError:
            return None

    def _first_rise(self, gain: Array, eps: float) -> tuple[float, bool]:
        """A size past `eps` at which the loss has risen, and whether it does so from a kink there.

        At a kink, the tangent from just past `eps` is back at the level just before it.
        """

        def worst(size: float) -> Array:
            return self.shocks.region(size).extreme(gain[None])[0]

        for stretch in _STRETCHES:
            point = worst(eps * (1 + stretch))
            found = self._loss.at(point)
            rise = found.value - self.level
            if rise > found.noise + found.doubt:
                along_tangent = found.gradient @ (point - worst(eps * (1 - _MEET)))
                is_kink = stretch == _MEET and (np.isinf(rise) or rise <= along_tangent)
                return eps * (1 + stretch), bool(is_kink)
        return np.inf, False

    def _within(self, kind: str, domain: ValueFunction, deadline: Deadline) -> Bracket:
        """How far every shock leaves this function finite."""
        gauge, geometry = Gauge(domain), self.shocks.geometry
        suspects = self._suspects(kind, gauge, deadline)
        safe, upper, gain = feasible_margin(gauge, self.shocks, suspects, deadline)
        uniform = None
        if kind == "insolvency" and geometry.scales and gauge.is_monotone:
            centre = np.zeros(geometry.loadings.shape[1])
            factor = gauge.bound(centre, geometry.unit.support(-gauge.exposure))
            uniform = min(1 / factor if factor > 0 else np.inf, safe)
        return Bracket(safe, upper, gain, self._banks_at(kind, gauge, gain, upper), uniform)

    def _suspects(self, kind: str, gauge: Gauge, deadline: Deadline) -> Array | None:
        """Vertices at ε = 1, of which one is the first to fail."""
        vertices, arrays = self.shocks.unit_vertices, self.clearing.accountant.arrays
        # A ray through a large program has too many kinks to follow one by one.
        if vertices is None or gauge.is_by_steps or not self.rays.are_quick:
            return vertices
        # Those that hit the weakest banks hardest go first, so that the others stop early.
        changes = self.shocks.geometry.move(vertices) @ arrays.holdings.T
        strain = (changes / (arrays.ledger.size + np.finfo(float).tiny)).min(axis=1)
        first = self.rays.first_to_fail(kind, vertices[np.argsort(strain)], deadline)
        return vertices if first is None else first[None]

    def _banks_at(self, kind: str, gauge: Gauge, gain: Array | None, eps: float) -> Array:
        """The banks whose capital would move the margin: for insolvency, if they pay nothing."""
        accountant = self.clearing.accountant
        owed = accountant.arrays.ledger.owed
        nobody = np.zeros(len(owed), dtype=bool)
        if gain is None:
            return nobody
        point = self.shocks.region(eps or 1.0).extreme(gain[None])[0]
        move = gauge.loadings @ point / (gauge.unit(point) or 1.0)
        found = gauge.solve(gauge.limits(move))
        if not len(found.multipliers):
            return nobody
        prices = np.abs(found.multipliers[self.capital_rows])
        pressed = prices > _PRESSED * prices.max()
        if kind == "default" or not found.found:
            return pressed
        # The gauge's point is a solution times its last entry.
        paid = found.point[self.clearing.payments] @ accountant.flows.paid.matrix
        broke = pressed & (paid <= _PRESSED * owed * found.point[-1])
        return broke if broke.any() else pressed
