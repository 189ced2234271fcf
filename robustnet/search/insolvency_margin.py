"""Close in on the insolvency margin: each insolvent shock yields a limit that lowers it."""

import numpy as np

from robustnet.clearing.batch import outcomes
from robustnet.clearing.ledger import Ledger
from robustnet.clearing.solvency import Limit, insolvent, solvent_scale
from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.search.insolvency import find_insolvency
from robustnet.shocks.adverse import AdverseShocks
from robustnet.shocks.geometry import HORIZON, last_within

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
        self.safe = self.upper = self.uniform = 0.0
        if self.banks.any():
            return
        self.uniform, limit = _uniform_bound(ledger, shocks)
        self.safe = self.upper = self.uniform
        if np.isinf(self.uniform):
            return

        room = np.maximum(ledger.worth + ledger.owed, 0.0)
        self.upper, first = shocks.geometry.first_reach(-shocks.exposure, room)
        if first.size:
            self.gain, self._bank = -shocks.exposure[first[0]], int(first[0])
        self._obey(limit)
        self._descend()
        vertices = shocks.unit_vertices
        if vertices is None:
            self._search(deadline)
        else:
            vertices = self._go_through(vertices)
        self.uniform = min(self.uniform, self.safe)
        self._name_banks(vertices)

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
        while len(suspects):
            points = suspects * self.upper * _JUST_PAST
            outside = outcomes(self._ledger, self._shocks.exposure, self._ledger.owed, points)[:, 1]
            suspects = suspects[np.argsort(-outside)[: np.count_nonzero(outside)]]
            if not any(self._tighten(vertex * self.upper) for vertex in suspects):
                break
        self.safe = self.upper
        return suspects

    def _search(self, deadline: Deadline) -> None:
        """Try to prove solvency just below `upper`. Where that stalls, prove less."""
        undecided = np.inf
        while self.safe < self.upper * (1 - 1e-12):
            top = self.upper if np.isfinite(self.upper) else HORIZON * max(self.uniform, 1.0)
            has_corners = self._shocks.vertices(top) is not None or self._shocks.region(top).is_box
            aim = top * (1 - (_CORNER_GAP if has_corners else PROOF_GAP))
            probe = min(aim, (self.safe + undecided) / 2)
            point, proven = find_insolvency(self._ledger, self._shocks, probe, deadline.share(0.5))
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

    def _name_banks(self, vertices: Array | None) -> None:
        if self.gain is None:
            return
        past = self.upper * _JUST_PAST
        region = self._shocks.region(past)
        points = region.extreme(self.gain[None]) if vertices is None else vertices * past
        for point in points:
            self.banks |= insolvent(
                self._ledger, self._ledger.worth + self._shocks.exposure @ point
            )
        if not self.banks.any():
            self.banks[self._bank] = True


def _uniform_bound(ledger: Ledger, shocks: AdverseShocks) -> tuple[float, Limit | None]:
    """The paper's LP: every bank meets its own worst shock at the same time."""
    geometry = shocks.geometry

    def drain(eps: float) -> Array:
        return geometry.support(-shocks.exposure, eps)

    def reach(limit: Limit) -> float:
        rows = np.flatnonzero(limit.mix)
        mix, gains = limit.mix[rows], -shocks.exposure[rows]
        return last_within(lambda eps: float(mix @ geometry.support(gains, eps)), limit.room)

    scale, limit = solvent_scale(ledger, drain(1.0))
    if geometry.scales:
        return scale, limit
    bound, probe, binding = np.inf, HORIZON * (max(scale, 1.0) if limit else 1.0), None
    while True:
        scale, limit = solvent_scale(ledger, drain(probe))
        if limit is None or scale >= 1 - 1e-9 or not (probe := reach(limit)) < bound:
            return bound, binding
        bound, binding = probe, limit
