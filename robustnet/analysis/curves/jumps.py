"""Guess where the worst loss jumps, so that the band can put a search on each side of that size.

Nothing here is a proof. A wrong guess costs two searches, and the band stays valid.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from robustnet.analysis.worst_case import WorstPoint
from robustnet.array_types import Floats
from robustnet.models.base import StressedNetwork
from robustnet.progress import Deadline, OutOfTime, stopping_at
from robustnet.results.curve import JUMP_WIDTH
from robustnet.search.first_failure import first_along
from robustnet.thresholds import Interval

# Of the jump's size. Each search stays clear of the jump, and the two are within its width.
_CLEARANCE = JUMP_WIDTH / 3


class Visit(NamedTuple):
    """A size to search, and a point of that size that is likely to be the worst."""

    eps: float
    hint: Floats


def around_jump(
    stressed: StressedNetwork,
    step: Interval,
    known: dict[float, WorstPoint],
    least_rise: float,
    deadline: Deadline,
) -> list[Visit]:
    """The sizes on each side of where the step's last worst point jumps, as it grows to its size.

    None if it rises by no more than `least_rise` there (docs/proofs.md#how-a-jump-is-located).
    """
    left, right = step
    last = known[right].point
    if stressed.geometry.scales:
        first = last * left / right
    elif stressed.geometry.blends:
        first = known[left].point
    else:
        return []  # The points between the two need not lie in the set.

    def points_at(sizes: Floats) -> Floats:
        return first + np.outer((sizes - left) / (right - left), last - first)

    def losses_at(sizes: Floats) -> Floats:
        # A jump that stays below the loss at the left end does not show in the curve.
        return np.maximum(stressed.outcomes(points_at(sizes)).loss, known[left].loss)

    below, above = first_along(losses_at, left, right, deadline)
    rise = 0.0
    with suppress(OutOfTime), stopping_at(deadline):
        rise = np.diff(losses_at(np.array([below, above])))[0]
    if rise <= least_rise:
        return []
    sizes = np.array([below * (1 - _CLEARANCE), above * (1 + _CLEARANCE)])
    sizes = sizes[(left < sizes) & (sizes < right)]
    return [Visit(eps, hint) for eps, hint in zip(sizes.tolist(), points_at(sizes), strict=True)]
