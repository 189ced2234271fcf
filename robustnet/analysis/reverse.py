"""The reverse stress test: the smallest shock that costs a given amount."""

from contextlib import suppress

import numpy as np

from robustnet.analysis.margins import margin
from robustnet.analysis.worst_case import WorstPoint, find_worst, unshocked_point, worst_case
from robustnet.array_types import Floats
from robustnet.errors import InputError
from robustnet.models.base import StressedNetwork
from robustnet.models.protocols import EndsAtInsolvency
from robustnet.progress import Deadline, OutOfTime, is_overdue, stopping_at
from robustnet.results import WorstCase
from robustnet.thresholds import ThresholdSearch, Verdict, bisect
from robustnet.tolerances import ACCUMULATED_ROUNDING, EXACT, ROUNDING

# Going out, until some shock loses enough. The size doubles until it can ruin every exposed bank.
_FIRST_PART = 1 / 8  # Of the size that ruins the first, where no default margin gives a start.
_GROWTH_PAST_RUIN = 10
_FARTHEST = 1e3  # Times that size, and times the last at which the loss still rose.
_LARGEST_SIZE = 1e100  # Its square is still a finite number.

# Closing in.
_LEAST_RTOL = 1e-10  # Of the size. A narrower bracket would be lost in the rounding of the losses.
_CLOSED = 1.5  # Gaps. A size one gap below the upper end closes the bracket, despite rounding.
_BISECT_EVERY = 3  # Steps. The others try just below the shock in hand, and may gain little.
_SHORTEST = 2.0**-60  # Of a shock. It is not shortened by less.

# Parts of the time left. Each step must leave some for those after it.
_TIME_GOING_OUT = 0.4
_TIME_FOR_STEP_OUT = 0.3  # Of that: for a margin, or for one size.
_TIME_AT_ONE_SIZE = 0.4
_TIME_TO_DECIDE = 0.5  # For a second search there, if the first leaves it open.
_TIME_TO_SHORTEN = 0.7


def reverse(stressed: StressedNetwork, target: float, rtol: float, deadline: Deadline) -> WorstCase:
    """The least size lies between one whose bound is below the target, and one at which a known
    shock reaches it (docs/proofs.md#the-reverse-test-brackets-the-least-size).
    """
    search = _ReverseSearch(stressed, target, rtol)
    unshocked_point(stressed)  # What a late search falls back on is found while time lasts.
    unshocked = find_worst(stressed, 0.0, rtol, deadline)
    if unshocked.loss >= search.needed:
        return worst_case(stressed, 0.0, unshocked, rtol, safe_eps=0.0)
    search.go_out(unshocked.loss, deadline)
    search.narrow(deadline)

    reaching = search.reaching
    worst = find_worst(stressed, search.upper, rtol, deadline, hints=reaching.point[None])
    # There may be no time to clear the shock in hand again, or another may have no solution.
    if not search.needed <= worst.loss < np.inf:
        worst = WorstPoint(reaching.point, reaching.loss, worst.bound)
    if np.isinf(worst.loss) and not search.is_exact and deadline.passed():
        raise OutOfTime  # A smaller shock may lose enough, and still have a solution.
    case = worst_case(
        stressed, search.upper, worst, rtol, safe_eps=search.safe, is_eps_proven=search.is_exact
    )
    if case.loss < search.needed and is_overdue():
        raise OutOfTime  # There was none left to hold the shock against a custom set.
    return case


class _ReverseSearch(ThresholdSearch):
    """A shock fails if it loses what is `needed`. One of the size `upper` does: `reaching`."""

    reaching: WorstPoint

    def __init__(self, stressed: StressedNetwork, target: float, rtol: float) -> None:
        super().__init__(0.0, np.inf)
        self.needed = target - ROUNDING * abs(target)
        self._stressed = stressed
        self._target = target
        self._rtol = rtol
        self._gap = max(rtol, _LEAST_RTOL) / 2
        self._steps = 0

    @property
    def is_exact(self) -> bool:
        return self.upper - self.safe <= min(2 * self._gap, EXACT) * self.upper

    # Going out.

    def go_out(self, unshocked: float, deadline: Deadline) -> None:
        """Try ever larger sizes until a shock loses enough. It is an error if none does."""
        stressed = self._stressed
        until = deadline.share(_TIME_GOING_OUT)
        self._require_possible()
        ruin = _ruinous_sizes(stressed)
        first_default = margin(stressed, "default", until.share(_TIME_FOR_STEP_OUT)).value
        if unshocked == 0 and stressed.margins["default"].is_loss_flat and first_default < np.inf:
            self.safe = first_default
        last = np.inf
        if isinstance(stressed, EndsAtInsolvency):
            last = margin(stressed, "insolvency", until.share(_TIME_FOR_STEP_OUT)).upper_bound

        eps = 2 * first_default if 0 < first_default < np.inf else _FIRST_PART * ruin.min()
        greatest = unshocked
        risen_at = 0.0
        while True:
            eps = min(eps, last)
            step = until.share(_TIME_FOR_STEP_OUT)
            found = find_worst(stressed, eps, 0.0, step, self.needed, _likely(stressed, eps))
            if found.loss >= self.needed:
                break
            if found.bound <= self.needed:
                self.safe = eps
            if found.loss > greatest + EXACT * abs(greatest) + stressed.rounding:
                greatest = found.loss
                risen_at = eps
            if eps == last or eps > min(_FARTHEST * max(ruin.max(), risen_at), _LARGEST_SIZE):
                # Without such a shock there is no answer, so this may take the rest of the time.
                is_open = found.bound > self.needed
                found = self._last_try(eps, found, deadline if is_open else until)
                if found.loss < self.needed:
                    raise self._none_found(eps, max(found.loss, greatest), found.bound, eps == last)
                break
            eps *= 2 if eps < ruin.max() else _GROWTH_PAST_RUIN
        self._take(eps, found, deadline)

    def _require_possible(self) -> None:
        most = self._stressed.loss_at_ruin()
        if self.needed > most:
            raise InputError(
                f"No shock can cause a loss of {self._target:g}: even if every bank that holds an "
                f"asset lost all that it has, the loss would be {most:g}."
            )

    def _last_try(self, eps: float, found: WorstPoint, deadline: Deadline) -> WorstPoint:
        """Decide this size if that is open, and else find its worst loss for the message."""
        hint = found.point[None]
        if found.bound > self.needed:
            worst = find_worst(self._stressed, eps, 0.0, deadline, self.needed, hint)
        else:
            worst = find_worst(self._stressed, eps, EXACT, deadline, hints=hint)
        return WorstPoint(worst.point, worst.loss, min(found.bound, worst.bound))

    def _none_found(self, eps: float, loss: float, bound: float, is_last: bool) -> Exception:
        is_proven = bound <= self.needed
        if not is_proven and is_overdue():
            return OutOfTime()
        verdict = "No shock" if is_proven else "No shock found within the time limit"
        cause = " Past that size your model is infeasible." if is_last else ""
        return InputError(
            f"{verdict} up to eps={eps:.3g} causes a loss of {self._target:g}: the worst found "
            f"loses {loss:g}.{cause}"
        )

    # Closing in.

    @property
    def _tries_just_below(self) -> bool:
        """In a set that scales, the shock in hand is often the best, which one search proves."""
        return self._stressed.geometry.scales and (self._steps + 1) % _BISECT_EVERY != 0

    def next_size(self) -> float | None:
        # A smaller shock matters more than a proof, so it goes on above an undecided size.
        low = max([self.safe, *self.undecided])
        if self.upper - low <= _CLOSED * self._gap * self.upper:
            return None
        return self.upper * (1 - self._gap) if self._tries_just_below else (low + self.upper) / 2

    def decide(self, size: float, deadline: Deadline) -> Verdict:
        stressed = self._stressed
        hint = self.reaching.point[None] * (size / self.upper) if stressed.geometry.scales else None
        # Just below the shock in hand, the very worst point is wanted: it can be shortened most.
        target = None if self._tries_just_below else self.needed
        self._steps += 1
        until = deadline.share(_TIME_AT_ONE_SIZE)
        found = find_worst(stressed, size, self._rtol, until, target, hint)
        if found.loss < self.needed < found.bound:
            until = deadline.share(_TIME_TO_DECIDE)
            found = find_worst(stressed, size, self._rtol, until, self.needed, found.point[None])
        if found.loss >= self.needed:
            self._take(size, found, deadline)
            return Verdict.FAILS
        return Verdict.SAFE if found.bound <= self.needed else Verdict.UNDECIDED

    def _take(self, eps: float, found: WorstPoint, deadline: Deadline) -> None:
        """Keep a shock that loses enough. If the set scales, shorten it for as long as it does."""
        self.upper = eps
        self.reaching = found
        if not self._stressed.geometry.scales:
            return

        def take_if_enough(part: float) -> bool:
            loss = self._stressed.loss(found.point * part)
            if loss >= self.needed:
                self.upper = eps * part
                self.reaching = WorstPoint(found.point * part, loss, found.bound)
            return loss >= self.needed

        with suppress(OutOfTime), stopping_at(deadline.share(_TIME_TO_SHORTEN)):
            least = bisect(take_if_enough, 0.0, 1.0, atol=_SHORTEST).high
            take_if_enough(min(least * (1 + ACCUMULATED_ROUNDING), 1.0))  # Clear of rounding.


def _ruinous_sizes(stressed: StressedNetwork) -> Floats:
    """For each exposed bank, about the sizes that take all that it can pay, and all that it has."""
    ledger = stressed.ledger
    arrays = stressed.arrays
    geometry = stressed.geometry
    rates = geometry.unit.rough_support(-geometry.exposure(arrays.positions))
    net = np.maximum(ledger.worth + ledger.owed, 0.0) + ledger.tolerance
    gross = net if arrays.external_liabilities is None else net + arrays.external_liabilities
    sizes = np.array([net, gross])[:, rates > 0] / rates[rates > 0]
    return sizes[sizes > 0] if sizes.any() else np.ones(1)


def _likely(stressed: StressedNetwork, eps: float) -> Floats:
    """The shock that takes most from the banks together, for when there is no time to search."""
    return stressed.shocks.region(eps).extreme(-stressed.exposure.sum(axis=0)[None])
