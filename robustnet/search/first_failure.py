"""The least size at which some shock fails, where all that can be asked is whether one does."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from robustnet.inputs import Array
from robustnet.progress import Deadline, OutOfTime, stopping_at
from robustnet.search.eisenberg_noe.insolvency_margin import PROOF_GAP

_POINTS, _ROUNDS = 16, 10  # Each round of points along a ray gains more than a digit.


def first_along(
    values: Callable[[Array], Array], low: float, high: float, deadline: Deadline
) -> tuple[float, float]:
    """Two sizes between which the values of these sizes first rise most: close, if time allows."""
    with suppress(OutOfTime), stopping_at(deadline):
        for _ in range(_ROUNDS):
            sizes = np.linspace(low, high, _POINTS + 1)
            rise = int(np.diff(values(sizes)).argmax())
            low, high = sizes[rise : rise + 2]
    return float(low), float(high)


def first_failure(
    find: Callable[[float, Deadline], tuple[Array | None, bool]],
    fails: Callable[[Array], Array] | None,
    upper: float,
    point: Array,
    deadline: Deadline,
) -> tuple[float, float, Array]:
    """The margin lies between the first two, and the point fails at the second, as it does now.

    `find` gives a failing point at a size, or None and whether that is proven. `fails` says which
    of some points do, and is for a set that scales, in which a failing shock can be shortened.
    """
    safe, undecided, nothing = 0.0, np.inf, 1e-10 * upper
    with suppress(OutOfTime), stopping_at(deadline):
        while safe < upper * (1 - 1.01 * PROOF_GAP):
            if fails is not None:
                way = point / upper
                along_ray = partial(_failing, fails, way, upper)
                survived, upper = first_along(along_ray, safe, upper, deadline.share(0.3))
                point = upper * way
            if upper <= nothing:  # Any shock at all will do, as in an unstable network.
                return 0.0, 0.0, 0 * point
            if fails is None or undecided < upper or survived <= safe:
                probe = (safe + min(undecided, upper)) / 2
            else:
                probe = min(survived, upper * (1 - PROOF_GAP))
            found, is_proven = find(probe, deadline.share(0.5))
            if found is not None:
                upper, point = probe, found
            elif is_proven:
                safe = probe
            else:
                undecided = probe
            if deadline.passed() or undecided - safe <= 1e-4 * safe:
                break
    return upper if safe >= upper * (1 - 1.01 * PROOF_GAP) else safe, upper, point


def _failing(fails: Callable[[Array], Array], way: Array, upper: float, sizes: Array) -> Array:
    return 1.0 * (fails(np.outer(sizes, way)) | (sizes >= upper))
