"""The function behind a custom set, which has the last word on what lies in the set."""

from typing import Any

import cvxpy as cp
import numpy as np

from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.shocks.from_rows.oracle import Oracle, SetRule
from robustnet.solvers.expressions.homogeneity import is_homogeneous
from robustnet.solvers.expressions.inspection import fingerprint, listed_constraints

_SIZES_REMEMBERED = 256  # Memory, against measuring the set twice at one size.
_MOST_CALLS_WITH_NEW_SIZES = 8  # Reading old sizes at each call, against finding a margin anew.


class Source:
    """The function may read what the user changes later, so each reading is kept for comparison.

    `root` turns a point of the geometry into the function's δ.
    """

    def __init__(self, rule: SetRule, count: int) -> None:
        self._rule, self.root = rule, np.eye(count)
        self._oracles: dict[float, Oracle] = {}
        self._readings = {eps: self._read(eps) for eps in (None, 1.0)}
        self._counts_of_readings: set[int] = set()
        delta, size = cp.Variable(count), cp.Variable(nonneg=True)
        try:
            joint = listed_constraints(lambda: rule(delta, size), "")
        except InputError:  # It needs ε as a plain number.
            self.scales = self.blends = False
        else:
            self.scales = is_homogeneous(joint, [delta, size])
            self.blends = all(each.is_dcp() for each in joint)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_oracles": {}}

    def oracle(self, eps: float) -> Oracle:
        if eps not in self._oracles:
            if len(self._oracles) >= _SIZES_REMEMBERED:
                del self._oracles[next(iter(self._oracles))]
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
        if is_young and len(self._readings) <= _SIZES_REMEMBERED:
            return False
        self._oracles.clear()
        return True

    def part_inside(self, point: Array, eps: float) -> float:
        """1 if the point lies in the set at `eps`, and otherwise a part of it that does."""
        oracle, move = self.oracle(1.0 if self.scales else eps), self.root @ point
        move = move / eps if self.scales else move
        return oracle.part_inside(move)

    def _read(self, eps: float | None) -> bytes | None:
        """None stands for every ε at once, which not all functions can take."""
        size = cp.Variable(nonneg=True) if eps is None else float(eps)
        try:
            rows = listed_constraints(lambda: self._rule(cp.Variable(len(self.root)), size), "")
        except InputError:
            return None
        return fingerprint(rows)
