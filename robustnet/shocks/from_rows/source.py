"""The function behind a custom set, which has the last word on what lies in the set."""

import cvxpy as cp
import numpy as np

from robustnet.array_types import Floats
from robustnet.errors import InputError
from robustnet.shocks.from_rows.oracle import Oracle, SetRule
from robustnet.solvers.expressions.homogeneity import is_homogeneous
from robustnet.solvers.expressions.inspection import fingerprint, listed_constraints

# Memory, against measuring a set twice at one size.
SIZES_REMEMBERED = 256
# Reading old sizes at each call, against finding a margin anew.
_MOST_CALLS_WITH_NEW_SIZES = 8


class Source:
    """The function may read what the user changes later, so each reading is kept for comparison.

    `root` turns a point of the geometry into the function's δ. The set `scales` if its rows are
    homogeneous in (δ, ε), and `blends` if they are convex in (δ, ε)
    (docs/proofs.md#sets-that-scale-or-blend).
    """

    def __init__(self, rule: SetRule, count: int) -> None:
        self._rule = rule
        self.root: Floats = np.eye(count)
        self._oracles: dict[float, Oracle] = {}
        self._readings = {eps: self._read(eps) for eps in (None, 1.0)}
        # It has an entry for each call of the user's that read a new size.
        self._counts_of_readings: set[int] = set()
        delta = cp.Variable(count)
        size = cp.Variable(nonneg=True)
        joint = self._rows(delta, size)
        self.scales = joint is not None and is_homogeneous(joint, [delta, size])
        self.blends = joint is not None and all(row.is_dcp() for row in joint)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_oracles": {}}

    def oracle(self, eps: float) -> Oracle:
        if eps not in self._oracles:
            if len(self._oracles) >= SIZES_REMEMBERED:
                oldest = next(iter(self._oracles))
                del self._oracles[oldest]
            self._oracles[eps] = Oracle(self._rule, len(self.root), float(eps))
            self._readings.setdefault(eps, self._read(eps))
        return self._oracles[eps]

    def has_changed(self) -> bool:
        self._counts_of_readings.add(len(self._readings))
        return any(self._read(eps) != reading for eps, reading in self._readings.items())

    def retires(self) -> bool:
        """Whether to start afresh, since `has_changed` reads every size that was ever used.

        If so it lets go of its solvers, which earlier results would otherwise keep alive.
        """
        is_young = len(self._counts_of_readings) <= _MOST_CALLS_WITH_NEW_SIZES
        if is_young and len(self._readings) <= SIZES_REMEMBERED:
            return False
        self._oracles.clear()
        return True

    def part_inside(self, point: Floats, eps: float) -> float:
        """1 if the point lies in the set at `eps`, and otherwise a part of it that does."""
        move = self.root @ point
        if self.scales:
            return self.oracle(1.0).part_inside(move / eps)
        return self.oracle(eps).part_inside(move)

    def _read(self, eps: float | None) -> bytes | None:
        """A fingerprint of the rows. An `eps` of None stands for every size at once."""
        size = cp.Variable(nonneg=True) if eps is None else float(eps)
        rows = self._rows(cp.Variable(len(self.root)), size)
        return None if rows is None else fingerprint(rows)

    def _rows(self, delta: cp.Variable, size: cp.Variable | float) -> list[cp.Constraint] | None:
        """None if the function fails, as it does on a variable where it needs a plain number."""
        try:
            return listed_constraints(lambda: self._rule(delta, size), "")
        except InputError:
            return None
