"""Close in on the insolvency margin: each insolvent shock yields a limit that lowers it."""

from contextlib import suppress

import numpy as np

from robustnet.clearing.eisenberg_noe.batch import outcomes
from robustnet.clearing.eisenberg_noe.solvency import Limit, insolvent, solvent_scale
from robustnet.clearing.ledger import Ledger
from robustnet.clearing.linear import ratio
from robustnet.inputs import Array
from robustnet.matrices import row
from robustnet.progress import Deadline, OutOfTime, stopping_at, time_in_hand
from robustnet.search.eisenberg_noe.insolvency import find_insolvency
from robustnet.shocks.adverse import AdverseShocks
from robustnet.shocks.geometry import HORIZON, last_within, outward

# Solvency is proven this close to the margin: at corners, and in general.
_CORNER_GAP, PROOF_GAP = 1e-11, 1e-7
_JUST_PAST = 1 + 1e-9  # Far enough for an insolvency to stand out from rounding.


class InsolvencyBracket:
    """The margin lies from `safe` to `upper`, where the shock along `gain` sinks `banks`."""

    def __init__(self, ledger: Ledger, shocks: AdverseShocks, deadline: Deadline) -> None:
        self._ledger, self._shocks = ledger, shocks
        self._tried: set[bytes] = set()
        self.gain: Array | None = None
        self.banks = insolvent(ledger, ledger.worth)
        self.safe = self.upper = 0.0
        self.uniform: float | None = 0.0
        if self.banks.any():
            return
        # No bank is insolvent before one defaults.
        self.safe, self.upper, self.uniform = rough_default_margin(ledger, shocks)[0], np.inf, None
        vertices = None
        with suppress(OutOfTime), stopping_at(deadline):
            vertices = self._close_in(deadline)
        if self.gain is not None:
            with suppress(OutOfTime), stopping_at(time_in_hand()):
                self._name_banks(self.gain, vertices)
            self.banks[self._bank] |= not self.banks.any()

    def _close_in(self, deadline: Deadline) -> Array | None:
        """Returns the vertices that reach the margin, where vertices are listed."""
        ledger, shocks = self._ledger, self._shocks
        room = np.maximum(ledger.worth + ledger.owed, 0.0)
        self.upper, first = shocks.geometry.first_reach(-shocks.exposure, room)
        if first.size:
            self.gain, self._bank = -row(shocks.exposure, first[0]), int(first[0])
        uniform, limit = _uniform_bound(ledger, shocks)
        self.safe = self.uniform = uniform = min(uniform, self.upper)
        if np.isinf(uniform):
            return None
        self._obey(limit)
        self._descend()
        if (vertices := shocks.unit_vertices) is None:
            self._search(deadline)
        else:
            vertices = self._go_through(vertices)
        self.uniform = min(uniform, self.safe)
        return vertices

    def _obey(self, limit: Limit | None) -> bool:
        """Lower `upper` to where some shock meets this limit."""
        if limit is None:
            return False
        gain = -limit.mix @ self._shocks.exposure
        reach = float(self._shocks.geometry.reach(gain[None], np.array([limit.room]))[0])
        if lowered := reach < self.upper:
            self.upper, self.gain, self._bank = reach, gain, limit.bank
        return lowered

    def _tighten(self, point: Array) -> bool:
        """Obey the limit that this shock breaks first, if it breaks any."""
        direction = (point / (np.abs(point).max() or 1.0) + 0.0).tobytes()
        if self._shocks.geometry.scales and direction in self._tried:
            return False
        self._tried.add(direction)
        return self._obey(
            solvent_scale(self._ledger, -self._shocks.exposure @ point, _JUST_PAST)[1]
        )

    def _descend(self) -> None:
        """Alternate between a limit and the shock that presses hardest on it."""
        before = np.inf
        while self.gain is not None and self.safe * (1 + 1e-12) < self.upper < before * (1 - 1e-13):
            before = self.upper
            self._tighten(self._shocks.region(self.upper).extreme(self.gain[None])[0])

    def _go_through(self, suspects: Array) -> Array:
        """Settle the margin at listed vertices, and return those that reach it."""
        # A vertex that is solvent at some ε stays so below it, so each pass has fewer.
        while suspects.shape[0]:
            points = suspects * self.upper * _JUST_PAST
            outside = outcomes(self._ledger, self._shocks.exposure, self._ledger.owed, points)[:, 1]
            suspects = suspects[np.argsort(-outside)[: np.count_nonzero(outside)]]
            each = (row(suspects, place) for place in range(suspects.shape[0]))
            if not any(self._tighten(vertex * self.upper) for vertex in each):
                break
        self.safe = self.upper
        return suspects

    def _search(self, deadline: Deadline) -> None:
        """Try to prove solvency just below `upper`. Where that stalls, prove less."""
        undecided = np.inf
        while self.safe < self.upper * (1 - 1e-12):
            top = self.upper if np.isfinite(self.upper) else HORIZON * max(self.uniform or 0, 1.0)
            has_corners = self._shocks.vertices(top) is not None or self._shocks.region(top).is_box
            aim = top * (1 - (_CORNER_GAP if has_corners else PROOF_GAP))
            probe = min(aim, (self.safe + undecided) / 2)
            point, proven = find_insolvency(self._ledger, self._shocks, probe, deadline.share(0.75))
            if point is None and proven:
                self.safe = self.upper if probe == aim else probe
            elif point is not None and self._tighten(point):
                self._descend()
            else:
                undecided = probe
            if deadline.passed() or undecided - self.safe <= 1e-4 * self.safe:
                break
        if self.safe >= self.upper * (1 - PROOF_GAP):
            self.safe = self.upper

    def _name_banks(self, gain: Array, vertices: Array | None) -> None:
        past = self.upper * _JUST_PAST
        region = self._shocks.region(past)
        points = region.extreme(gain[None]) if vertices is None else vertices * past
        for place in range(points.shape[0]):
            change = self._shocks.exposure @ row(points, place)
            self.banks |= insolvent(self._ledger, self._ledger.worth + change)


def rough_default_margin(ledger: Ledger, shocks: AdverseShocks) -> tuple[float, int]:
    """A size at which no bank defaults, from the box around the set, and the likeliest to."""
    rates = shocks.geometry.unit.support_of_box(-shocks.exposure)
    with np.errstate(over="ignore"):
        reach = np.where(rates > 0, ratio(np.maximum(ledger.worth, 0.0), rates), np.inf)
    is_valid = shocks.geometry.scales and (ledger.worth >= -ledger.tolerance).all()
    return float(reach.min()) if is_valid else 0.0, int(reach.argmin())


def _uniform_bound(ledger: Ledger, shocks: AdverseShocks) -> tuple[float, Limit | None]:
    """The paper's LP: every bank meets its own worst shock at the same time."""
    geometry = shocks.geometry
    drains: dict[float, Array] = {}

    def drain(eps: float) -> Array:
        if eps not in drains:
            drains[eps] = geometry.support(-shocks.exposure, eps)
        return drains[eps]

    def reach(limit: Limit) -> float:
        return last_within(
            lambda eps: float(limit.mix @ drain(eps)), limit.room, cheap=list(drains)
        )

    scale, limit = solvent_scale(ledger, drain(1.0))
    if geometry.scales:
        return scale, limit
    for _, drained in outward(drain, scale if 0 < scale < np.inf else 1.0):
        if (limit := solvent_scale(ledger, drained, 1 - 1e-9)[1]) is not None:
            break
    bound, binding = np.inf, None
    while limit is not None and (probe := reach(limit)) < bound:
        bound, binding = probe, limit
        limit = solvent_scale(ledger, drain(probe), 1 - 1e-9)[1]
    return bound, binding
