"""Close in on the insolvency margin: each insolvent shock yields a limit that lowers it."""

from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np

from robustnet.array_cache import ArrayCache
from robustnet.array_types import Floats
from robustnet.clearing.eisenberg_noe.solvency import Limit, insolvent, solvent_scale
from robustnet.clearing.ledger import Ledger
from robustnet.clearing.linear import ratio
from robustnet.matrices import Matrix, row
from robustnet.progress import Deadline, OutOfTime, stopping_at, time_in_hand
from robustnet.search.eisenberg_noe.insolvency import find_insolvency, outside_loss_at
from robustnet.shocks.adverse import AdverseShocks
from robustnet.shocks.rising import HORIZON, last_within, outward
from robustnet.thresholds import PROOF_GAP, ThresholdSearch, Verdict
from robustnet.tolerances import ACCUMULATED_ROUNDING, ROUNDING, TIE

_CORNER_GAP = 1e-11  # In place of `PROOF_GAP` where corners decide, since they need no solver.
_JUST_PAST = 1 + TIE  # Far enough for an insolvency to stand out from rounding.
_TIME_AT_ONE_SIZE = 0.75  # Of the time left. The first size is mostly the last.


class InsolvencyBracket(ThresholdSearch):
    """The margin lies from `safe` to `upper`, where the worst point for `gain` sinks `banks`.

    `upper` is always a size at which some shock reaches a limit of solvency. `safe` begins at the
    paper's bound, `uniform` (docs/proofs.md#limits-close-in-on-the-insolvency-margin).
    """

    def __init__(self, ledger: Ledger, shocks: AdverseShocks, deadline: Deadline) -> None:
        super().__init__(0.0, 0.0)
        self._ledger = ledger
        self._shocks = shocks
        self._rays_tried: ArrayCache[None] = ArrayCache()
        self._first_to_fail: int | None = None  # The bank of the limit that `upper` comes from.
        self._vertices: Matrix | None = None  # Those that reach the margin, where they are listed.
        self.gain: Floats | None = None
        self.uniform: float | None = 0.0
        self.banks = insolvent(ledger, ledger.worth)
        if self.banks.any():
            return
        self.safe = rough_default_margin(ledger, shocks).eps  # None is insolvent before a default.
        self.upper = np.inf
        self.uniform = None
        with suppress(OutOfTime), stopping_at(deadline):
            self._close_in(deadline)
        if self.gain is not None:
            self._name_banks(self.gain)

    def _close_in(self, deadline: Deadline) -> None:
        ledger = self._ledger
        shocks = self._shocks
        # A bank that loses more than this is insolvent even if all others pay it in full.
        room = np.maximum(ledger.worth + ledger.owed, 0.0)
        alone = shocks.geometry.first_reach(-shocks.exposure, room)
        self.upper = alone.eps
        if alone.rows.size:
            self._first_to_fail = int(alone.rows[0])
            self.gain = -row(shocks.exposure, self._first_to_fail)

        uniform = _uniform_bound(ledger, shocks)
        self.safe = min(uniform.eps, self.upper)
        self.uniform = self.safe
        if np.isinf(self.safe):
            return
        self._impose(uniform.limit)
        self._descend()
        if shocks.unit_vertices is not None:
            self._settle_at(shocks.unit_vertices)
        else:
            self.narrow(deadline)
            if self.safe >= self.upper * (1 - PROOF_GAP):
                self.safe = self.upper
        self.uniform = min(self.uniform, self.safe)

    # From above: limits of solvency.

    def _impose(self, limit: Limit | None) -> bool:
        """Lower `upper` to where some shock reaches this limit. False if that is no lower."""
        if limit is None:
            return False
        gain = -limit.mix @ self._shocks.exposure
        reach = float(self._shocks.geometry.reach(gain[None], np.array([limit.room]))[0])
        if not reach < self.upper:
            return False
        self.upper = reach
        self.gain = gain
        self._first_to_fail = limit.bank
        return True

    def _impose_limit_of(self, point: Floats) -> bool:
        """The same for the limit that the ray to this point breaks first, if it breaks any."""
        if self._shocks.geometry.scales:
            # `upper` never rises, so a ray that has been followed has nothing more to give.
            ray = point / (np.abs(point).max() or 1.0)
            if ray in self._rays_tried:
                return False
            self._rays_tried[ray] = None
        drain = -self._shocks.exposure @ point
        return self._impose(solvent_scale(self._ledger, drain, _JUST_PAST).limit)

    def _descend(self) -> None:
        """Alternate between a limit and the shock that presses hardest on it."""
        before = np.inf
        while self.gain is not None and self._is_open and self.upper < before * (1 - ROUNDING):
            before = self.upper
            self._impose_limit_of(self._shocks.region(self.upper).extreme(self.gain[None])[0])

    @property
    def _is_open(self) -> bool:
        return self.safe < self.upper * (1 - ACCUMULATED_ROUNDING)

    # From below, where the vertices are listed.

    def _settle_at(self, vertices: Matrix) -> None:
        """Impose limits until no vertex is insolvent short of `upper`."""
        # A vertex that is solvent at some size stays so below it, so each pass has fewer.
        while vertices.shape[0]:
            points = vertices * self.upper * _JUST_PAST
            outside = outside_loss_at(self._ledger, self._shocks.exposure, points)
            vertices = vertices[np.argsort(-outside)[: np.count_nonzero(outside)]]
            worst_first = (row(vertices, place) for place in range(vertices.shape[0]))
            if not any(self._impose_limit_of(vertex * self.upper) for vertex in worst_first):
                break
        self.safe = self.upper
        self._vertices = vertices

    # From below, where they are not.

    def next_size(self) -> float | None:
        """Try to prove solvency just below `upper`. Where that is undecided, prove less."""
        if not self._is_open or self.has_stalled:
            return None
        return min(self._closing_size(), (self.safe + self.least_undecided) / 2)

    def decide(self, size: float, deadline: Deadline) -> Verdict:
        found = find_insolvency(self._ledger, self._shocks, size, deadline.share(_TIME_AT_ONE_SIZE))
        if found.point is not None:
            if not self._impose_limit_of(found.point):
                return Verdict.UNDECIDED
            self._descend()
            # `upper` stays a limit's own, which is at most this size but for rounding.
            return Verdict.FAILS if self.upper <= size else Verdict.UNDECIDED
        if found.is_proven and size == self._closing_size():
            self.safe = self.upper
        return found.verdict

    def _closing_size(self) -> float:
        """Solvency at this size makes `upper` exact."""
        top = self.upper if np.isfinite(self.upper) else HORIZON * max(self.uniform or 0.0, 1.0)
        has_corners = self._shocks.vertices(top) is not None or self._shocks.region(top).is_box
        return top * (1 - (_CORNER_GAP if has_corners else PROOF_GAP))

    def _name_banks(self, gain: Floats) -> None:
        """Those that are insolvent just past `upper`, or else the bank of the last limit."""
        past = self.upper * _JUST_PAST
        with suppress(OutOfTime), stopping_at(time_in_hand()):
            if self._vertices is None:
                points = self._shocks.region(past).extreme(gain[None])
            else:
                points = self._vertices * past
            for place in range(points.shape[0]):
                change = self._shocks.exposure @ row(points, place)
                self.banks |= insolvent(self._ledger, self._ledger.worth + change)
        if not self.banks.any():
            self.banks[self._first_to_fail] = True


class RoughMargin(NamedTuple):
    """A size at which no bank defaults, and the bank that is likeliest to do so first."""

    eps: float
    bank: int


def rough_default_margin(ledger: Ledger, shocks: AdverseShocks) -> RoughMargin:
    """The default margin of the box around a set that scales. That takes no solver."""
    rates = shocks.geometry.unit.support_of_box(-shocks.exposure)
    with np.errstate(over="ignore"):
        reach = np.where(rates > 0, ratio(np.maximum(ledger.worth, 0.0), rates), np.inf)
    is_valid = shocks.geometry.scales and (ledger.worth >= -ledger.tolerance).all()
    return RoughMargin(float(reach.min()) if is_valid else 0.0, int(reach.argmin()))


class _UniformBound(NamedTuple):
    eps: float
    limit: Limit | None  # The one that is reached there.


def _uniform_bound(ledger: Ledger, shocks: AdverseShocks) -> _UniformBound:
    """The paper's LP: the greatest size at which all are solvent, each under its worst shock."""
    geometry = shocks.geometry
    sizes_known = []

    @cache
    def drain(eps: float) -> Floats:
        sizes_known.append(eps)
        return geometry.support(-shocks.exposure, eps)

    along_ray = solvent_scale(ledger, drain(1.0))
    if geometry.scales:
        return _UniformBound(along_ray.scale, along_ray.limit)

    def broken_limit(eps: float) -> Limit | None:
        return solvent_scale(ledger, drain(eps), 1 - TIE).limit

    def reach(limit: Limit) -> float:
        return last_within(
            lambda eps: float(limit.mix @ drain(eps)), limit.room, cheap=list(sizes_known)
        )

    # Go out until a limit is broken, and then back to where it is reached, until none is.
    natural = along_ray.scale if 0 < along_ray.scale < np.inf else 1.0
    for size in outward(drain, natural):
        limit = broken_limit(size.eps)
        if limit is not None:
            break
    bound = _UniformBound(np.inf, None)
    while limit is not None:
        eps = reach(limit)
        if not eps < bound.eps:
            break
        bound = _UniformBound(eps, limit)
        limit = broken_limit(eps)
    return bound
