"""The function behind a custom set, which has the last word on what lies in the set."""

from typing import Any

import cvxpy as cp
import numpy as np

from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.shocks.oracle import Oracle, SetRule
from robustnet.solvers.expressions import fingerprint, listed_constraints
from robustnet.solvers.homogeneity import is_homogeneous

_SIZES_REMEMBERED = 256  # Memory, against measuring the set twice at one size.
_MOST_READINGS = 2000  # Beyond this, starting afresh is quicker than reading them all again.


class Source:
    """The function may read what the user changes later, so each reading is kept for comparison.

    `root` turns a point of the geometry into the function's δ.
    """

    def __init__(self, rule: SetRule, count: int) -> None:
        self._rule, self.root = rule, np.eye(count)
        self._oracles: dict[float, Oracle] = {}
        self._readings = {eps: self._read(eps) for eps in (None, 1.0)}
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
        readings = self._readings.items()
        return len(readings) > _MOST_READINGS or any(self._read(k) != v for k, v in readings)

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
