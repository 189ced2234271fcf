"""Where the search for bad links starts, and starts again, and when it ends. This only guides."""

from contextlib import suppress
from itertools import count

import numpy as np

from robustnet.analysis.links.bounds import UpperBound, unpaid_shares
from robustnet.analysis.links.search import NARROW_SMOOTHING, WIDE_SMOOTHING, LinkSearch
from robustnet.problems import LinkRelaxationProblem
from robustnet.progress import OutOfTime, stopping_at, time_in_hand
from robustnet.tolerances import EXACT

_PATIENCE = 60  # Attempts without a gain, after which the search ends before its time.
_MOST_STARTS = 4  # Of those that the bound found. The later ones lose less.
_JOLTS = 0.3, 1.5  # The range of their strengths.
_DEFICITS_KEPT = 0.6, 1.0  # The range of the part of each deficit that a varied relaxation keeps.
_WEIGHT_NOISE = 0.3  # The standard deviation of the logarithms of its weights.
_TIME_FOR_A_RELAXATION = 0.05  # Of the time that is left. It need not be solved to the end.
_MOST_BANKS_TO_ASCEND = 200  # Each step of an ascent solves a dense system in the banks.
_GAIN_BY_ASCENT = 1e-3  # Of the loss. A round of ascents that gains less is idle.
_BANKS_FOR_AN_IDLE_ROUND = 64  # Ascents end after one idle round in a row for each so many banks.


def climb_from_many_starts(
    search: LinkSearch, bound: UpperBound, relaxation: LinkRelaxationProblem
) -> None:
    """Climb from the relaxation's groups, from the first links, and from changes to the best."""

    def is_closed() -> bool:
        return search.best.loss >= bound.value * (1 - EXACT)

    if is_closed():
        return
    starts = bound.starts[:_MOST_STARTS]
    search.climb(search.start_among(starts[0].unpaid, starts[0].point))
    search.climb(search.first)
    banks = len(search.weights)
    last_gain = 0
    idle_rounds = 0
    for attempt in count(1):
        if is_closed() or attempt - last_gain > _PATIENCE:
            return
        before = search.best.loss
        if attempt < len(starts):
            search.climb(search.start_among(starts[attempt].unpaid, starts[attempt].point))
        elif attempt % 2:
            _climb_from_another_group(search, relaxation)
        else:
            search.climb(search.jolt(search.best, search.random.uniform(*_JOLTS)))
        if idle_rounds * _BANKS_FOR_AN_IDLE_ROUND < banks <= _MOST_BANKS_TO_ASCEND:
            idle_rounds = 0 if _gains_by_ascent(search, attempt) else idle_rounds + 1
        if search.best.loss > before * (1 + EXACT):
            last_gain = attempt


def _climb_from_another_group(search: LinkSearch, relaxation: LinkRelaxationProblem) -> None:
    """Other weights, and a little less of a deficit, lead the relaxation to other defaulters."""
    random = search.random
    point = search.best.point
    equity = search.equity_at(point)
    equity = np.where(equity < 0, equity * random.uniform(*_DEFICITS_KEPT), equity)
    relaxation.weights.value = search.weights * random.lognormal(0, _WEIGHT_NOISE, len(equity))
    with suppress(OutOfTime), stopping_at(time_in_hand().share(_TIME_FOR_A_RELAXATION)):
        relaxation.solve(equity)
    if relaxation.shortfalls.value is not None:
        search.climb(search.start_among(unpaid_shares(relaxation), point))


def _gains_by_ascent(search: LinkSearch, attempt: int) -> bool:
    """Ascend twice from the best links. In turns, first start afresh, or begin wide."""
    before = search.best
    if attempt % 3 == 1:
        afresh = search.ascend(search.first._replace(point=before.point), WIDE_SMOOTHING)
        search.ascend(afresh, NARROW_SMOOTHING)
    search.ascend(search.best, WIDE_SMOOTHING if attempt % 3 == 0 else NARROW_SMOOTHING)
    search.ascend(search.best, NARROW_SMOOTHING)
    return search.best.loss > before.loss * (1 + _GAIN_BY_ASCENT)
