"""The reverse stress test: the smallest shock that costs a given amount."""

from contextlib import suppress
from itertools import count

import numpy as np

from robustnet.analysis.margins import margin
from robustnet.analysis.worst_case import EXACT, WorstPoint, find_worst, unshocked_point, worst_case
from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.models.base import StressedNetwork
from robustnet.models.protocols import EndsAtInsolvency
from robustnet.progress import Deadline, OutOfTime, is_overdue, stopping_at
from robustnet.results import WorstCase

# The search ends this many times past the size that wipes out every exposed bank, and past the
# last at which the loss still rose.
_FARTHEST = 1e3
_LARGEST_SIZE = 1e100
_ROUNDING = 1e-13  # A loss that is short of the target by this part of it has reached it.


def reverse(stressed: StressedNetwork, target: float, rtol: float, deadline: Deadline) -> WorstCase:
    """Bracket the size between one proven too small and one that a known shock reaches."""
    needed = target - _ROUNDING * abs(target)
    unshocked_point(stressed)  # What a late search falls back on is found while time lasts.
    found = find_worst(stressed, 0.0, rtol, deadline)
    if found.loss >= needed:
        return worst_case(stressed, 0.0, found, rtol, safe_eps=0.0)
    safe, high, reaching = _bracket(stressed, target, needed, found.loss, deadline)
    low, gap = safe, max(rtol, 1e-10) / 2
    scales = stressed.geometry.scales
    # With a set that scales, the shock in hand is often the best: try just below it first.
    for step in count():
        if scales:
            high, reaching = _shortened(stressed, high, reaching, needed, deadline.share(0.7))
        if high - low <= 1.5 * gap * high or (step and deadline.passed()):
            break
        bold = scales and step % 3 != 2
        probe = high * (1 - gap) if bold else (low + high) / 2
        hint = reaching.point[None] * (probe / high) if scales else None
        aim = None if bold else needed
        found = find_worst(stressed, probe, rtol, deadline.share(0.4), aim, hint)
        if found.loss < needed < found.bound:
            hint = found.point[None]
            found = find_worst(stressed, probe, rtol, deadline.share(0.5), needed, hint)
        if found.loss >= needed:
            high, reaching = probe, found
        else:
            low = probe
            safe = probe if found.bound <= needed else safe
    worst = find_worst(stressed, high, rtol, deadline, hints=reaching.point[None])
    # There may be no time to clear the shock in hand again, or another may have no solution.
    if not needed <= worst.loss < np.inf:
        worst = WorstPoint(reaching.point, reaching.loss, worst.bound)
    is_least = high - safe <= min(2 * gap, EXACT) * high
    if np.isinf(worst.loss) and not is_least and deadline.passed():
        raise OutOfTime  # A smaller shock may lose enough, and still have a solution.
    case = worst_case(stressed, high, worst, rtol, safe_eps=safe, is_eps_proven=is_least)
    if case.loss < needed and is_overdue():
        raise OutOfTime  # There was none left to hold the shock against a custom set.
    return case


def _bracket(
    stressed: StressedNetwork, target: float, needed: float, unshocked: float, whole: Deadline
) -> tuple[float, float, WorstPoint]:
    """A size that is proven too small, and one with a shock that loses enough."""
    deadline = whole.share(0.4)
    most = stressed.greatest_loss()
    if needed > most:
        raise InputError(
            f"No shock can cause a loss of {target:g}: even if every bank that holds an asset "
            f"lost all that it has, the loss would be {most:g}."
        )
    sizes = _wiping_out(stressed)
    first_default = margin(stressed, "default", deadline.share(0.3)).value
    eps = 2 * first_default if 0 < first_default < np.inf else sizes.min() / 8
    # A model that starts without a loss, and waits for a default, loses nothing up to that margin.
    is_flat = unshocked == 0 and stressed.margins["default"].is_loss_flat
    safe = first_default if is_flat and first_default < np.inf else 0.0
    last = np.inf
    if isinstance(stressed, EndsAtInsolvency):
        last = margin(stressed, "insolvency", deadline.share(0.3)).upper_bound
    greatest, risen_at = unshocked, 0.0
    while True:
        eps = min(eps, last)
        found = find_worst(stressed, eps, 0.0, deadline.share(0.3), needed, _likely(stressed, eps))
        if found.loss >= needed:
            return safe, eps, found
        if found.bound <= needed:
            safe = eps
        if found.loss > greatest + EXACT * abs(greatest) + stressed.rounding:
            greatest, risen_at = found.loss, eps
        farthest = min(_FARTHEST * max(sizes.max(), risen_at), _LARGEST_SIZE)
        if eps > farthest or eps == last:
            break
        eps *= 2 if eps < sizes.max() else 10
    # Without such a shock there is no answer, so the search for one may take the rest of the time.
    hint = found.point[None]
    if found.bound > needed:
        worst = find_worst(stressed, eps, 0.0, whole, needed, hint)
    else:
        worst = find_worst(stressed, eps, EXACT, deadline, hints=hint)
    if worst.loss >= needed:
        return safe, eps, worst
    is_proven = min(found.bound, worst.bound) <= needed
    if not is_proven and is_overdue():
        raise OutOfTime
    verdict = "No shock" if is_proven else "No shock found within the time limit"
    cause = " Past that size your model is infeasible." if eps == last else ""
    raise InputError(
        f"{verdict} up to eps={eps:.3g} causes a loss of {target:g}: the worst found loses "
        f"{max(worst.loss, greatest):g}.{cause}"
    )


def _wiping_out(stressed: StressedNetwork) -> Array:
    """For each exposed bank, about the sizes that take all that it can pay, and all that it has."""
    ledger, arrays, geometry = stressed.ledger, stressed.arrays, stressed.geometry
    rates = geometry.unit.rough_support(-geometry.exposure(arrays.positions))
    net = np.maximum(ledger.worth + ledger.owed, 0.0) + ledger.tolerance
    gross = net if arrays.external_liabilities is None else net + arrays.external_liabilities
    sizes = np.array([net, gross])[:, rates > 0] / rates[rates > 0]
    return sizes[sizes > 0] if sizes.any() else np.ones(1)


def _shortened(
    stressed: StressedNetwork, eps: float, found: WorstPoint, needed: float, deadline: Deadline
) -> tuple[float, WorstPoint]:
    """Shrink a shock along its ray for as long as it costs enough."""
    low, high, loss = 0.0, 1.0, found.loss
    with suppress(OutOfTime), stopping_at(deadline):
        for _ in range(60):
            middle = (low + high) / 2
            at_middle = stressed.loss(found.point * middle)
            if at_middle >= needed:
                high, loss = middle, at_middle
            else:
                low = middle
        clear_of_rounding = min(high * (1 + 1e-12), 1.0)
        further = stressed.loss(found.point * clear_of_rounding)
        if further >= needed:
            high, loss = clear_of_rounding, further
    return eps * high, WorstPoint(found.point * high, loss, found.bound)


def _likely(stressed: StressedNetwork, eps: float) -> Array:
    """The shock that takes most from the banks together, for when there is no time to search."""
    return stressed.shocks.region(eps).extreme(-stressed.exposure.sum(axis=0)[None])
