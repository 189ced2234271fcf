"""The reverse stress test: the smallest shock that costs a given amount."""

from dataclasses import replace
from itertools import count

import numpy as np

from robustnet.analysis.margins import margin
from robustnet.analysis.worst_case import EXACT, find_worst, worst_case
from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.models.base import StressedNetwork
from robustnet.progress import Deadline, cut_short
from robustnet.results import WorstCase

# The search ends this many times past the size that wipes out every exposed bank.
_FARTHEST = 1e3
_ROUNDING = 1e-13  # A loss that is short of the target by this part of it has reached it.


def reverse(stressed: StressedNetwork, target: float, rtol: float, deadline: Deadline) -> WorstCase:
    """Bracket the size between one proven too small and one that a known shock reaches."""
    needed = target - _ROUNDING * abs(target)
    found = find_worst(stressed, 0.0, rtol, deadline)
    if found.loss >= needed:
        return replace(worst_case(stressed, 0.0, found, rtol), safe_eps=0.0)
    safe, high, point = _bracket(stressed, target, needed, found.loss, deadline.share(0.4))
    low, gap = safe, max(rtol, 1e-10) / 2
    # With a set that scales, the shock in hand is often the best: try just below it first.
    for step in count():
        if stressed.geometry.scales:
            high, point = _shortened(stressed, high, point, needed, deadline.share(0.7))
        if high - low <= 1.5 * gap * high or (step and deadline.passed()):
            break
        bold = stressed.geometry.scales and step % 3 != 2
        probe = high * (1 - gap) if bold else (low + high) / 2
        hint = point[None] * (probe / high) if stressed.geometry.scales else None
        aim = None if bold else needed
        found = find_worst(stressed, probe, rtol, deadline.share(0.4), aim, hint)
        if found.loss >= needed:
            high, point = probe, found.point
            continue
        if found.bound > needed:
            found = find_worst(
                stressed, probe, rtol, deadline.share(0.5), needed, found.point[None]
            )
        if found.loss >= needed:
            high, point = probe, found.point
        else:
            low, safe = probe, probe if found.bound <= needed else safe
    result = worst_case(
        stressed, high, find_worst(stressed, high, rtol, deadline, hints=point[None]), rtol
    )
    return replace(
        result, safe_eps=safe, exact=result.exact and high - safe <= min(2 * gap, EXACT) * high
    )


def _bracket(
    stressed: StressedNetwork, target: float, needed: float, unshocked: float, deadline: Deadline
) -> tuple[float, float, Array]:
    ledger, most = stressed.ledger, stressed.greatest_loss()
    if needed > most:
        raise InputError(
            f"No shock can cause a loss of {target:g}: even if every bank that holds an asset "
            f"paid nothing, the loss would be {most:g}."
        )
    rates = stressed.geometry.unit.rough_support(
        -stressed.geometry.exposure(stressed.arrays.positions)
    )
    room = np.maximum(ledger.worth + ledger.owed, 0.0) + ledger.tolerance
    wipe_out = room[rates > 0] / rates[rates > 0]
    sizes = wipe_out[wipe_out > 0] if wipe_out.any() else np.ones(1)
    first_default = margin(stressed, "default", deadline.share(0.3)).value
    eps = 2 * first_default if 0 < first_default < np.inf else sizes.min() / 8
    # A model that starts without a loss, and waits for a default, loses nothing up to that margin.
    is_flat = unshocked == 0 and not stressed.loses_before_default
    safe = first_default if is_flat and first_default < np.inf else 0.0
    last = np.inf
    if stressed.ends_at_insolvency:
        last = margin(stressed, "insolvency", deadline.share(0.3)).upper_bound
    while True:
        eps = min(eps, last)
        found = find_worst(stressed, eps, 0.0, deadline.share(0.3), needed, _likely(stressed, eps))
        if found.loss >= needed:
            return safe, eps, found.point
        if found.bound <= needed:
            safe = eps
        if eps > _FARTHEST * sizes.max() or eps == last:
            worst = find_worst(stressed, eps, EXACT, deadline)
            verdict = "No shock" if safe == eps else "No shock found within the time limit"
            cause = "The set cannot hurt enough banks at once."
            if eps == last:
                cause = "Past that size your model is infeasible."
            raise InputError(
                f"{verdict} up to eps={eps:.3g} causes a loss of {target:g}: the worst found "
                f"loses {worst.loss:g}. {cause}"
            )
        eps *= 2 if eps < sizes.max() else 10


def _shortened(
    stressed: StressedNetwork, eps: float, point: Array, needed: float, deadline: Deadline
) -> tuple[float, Array]:
    """Shrink a shock along its ray for as long as it costs enough."""

    def reaches(part: float) -> bool:
        return stressed.loss(point * part) >= needed

    low, high = 0.0, 1.0
    with cut_short(deadline):
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (low, middle) if reaches(middle) else (middle, high)
        clear_of_rounding = min(high * (1 + 1e-12), 1.0)
        high = clear_of_rounding if reaches(clear_of_rounding) else high
    return eps * high, point * high


def _likely(stressed: StressedNetwork, eps: float) -> Array:
    """The shock that takes most from the banks together, for when there is no time to search."""
    return stressed.shocks.region(eps).extreme(-stressed.exposure.sum(axis=0)[None])
