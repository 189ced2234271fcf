"""Bounds on what each bank leaves unpaid, whoever owes whom."""

from dataclasses import dataclass

import numpy as np

from robustnet.clearing.linear import ratio
from robustnet.inputs import Array

_SWEEPS = 400  # Each is a sort and a pass over all pairs.


@dataclass(frozen=True, eq=False)
class LinkRanges:
    """The links are `fixed` plus free ones up to `most`, whose sums are `borrowed` and `lent`."""

    owed: Array
    fixed: Array
    most: Array
    borrowed: Array
    lent: Array

    def holds(self, links: Array) -> bool:
        dust = 1e-9 * np.minimum.outer(self.owed, links.sum(axis=0))
        return bool(((links >= self.fixed - dust) & (links <= self.fixed + self.most + dust)).all())

    def missing(self, unpaid: Array, worst_first: bool) -> Array:
        """What each bank fails to receive on free links, if it lends to the worst or best first."""
        order = np.argsort(-unpaid if worst_first else unpaid)
        order = order[: np.count_nonzero(unpaid)] if worst_first else order
        lent = np.minimum(np.cumsum(self.most[order], axis=0), self.lent)
        return unpaid[order] @ np.diff(lent, axis=0, prepend=0.0)

    def least_unpaid(self, equity: Array) -> Array:
        """No network has a bank leave a smaller share unpaid."""
        return self._iterated(0 * equity, equity, False)

    def most_unpaid(self, equity: Array) -> Array:
        """Nor a larger one. A bank whose equity exceeds all deficits together cannot default."""
        may_fail = 1.0 * (equity < np.maximum(-equity, 0.0).sum()) * (self.owed > 0)
        # A limit of steps from below is a bound only if one more step does not pass it.
        guess = np.minimum(self._iterated(0 * equity, equity, True, may_fail) * (1 + 1e-9), 1.0)
        if (self._step(guess, equity, True) * may_fail <= guess).all():
            return guess
        return self._iterated(may_fail, equity, True, may_fail)

    def _step(self, unpaid: Array, equity: Array, worst_first: bool) -> Array:
        deficit = self.missing(unpaid, worst_first) + unpaid @ self.fixed - equity
        return np.clip(ratio(deficit * (deficit > 1e-13 * self.owed), self.owed), 0.0, 1.0)

    def _iterated(
        self, unpaid: Array, equity: Array, worst_first: bool, most: Array | float = 1.0
    ) -> Array:
        for _ in range(_SWEEPS):
            previous, unpaid = unpaid, self._step(unpaid, equity, worst_first) * most
            if np.abs(unpaid - previous).max() <= 1e-14:
                break
        return unpaid
