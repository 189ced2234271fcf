"""Move all free links at once, by mirror ascent on a smoothed loss. This proves nothing.

A transport problem goes straight to a vertex, and sees no gain in a bank that has not yet
defaulted. So it settles on a poor group of defaulters, the more so the wider the links may range.
Here the corners of the clearing are rounded off over a width, the smoothing, so that a bank near
default already draws losses toward itself. That width then shrinks, as in annealing.

Each link is most·σ(logit). A step adds the gradient to the logits, and Newton's method then shifts
their rows and columns until the totals hold.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from robustnet.array_types import Floats
from robustnet.clearing.linear import ratio
from robustnet.clearing.unknown_links import LinkRanges
from robustnet.progress import check_time
from robustnet.tolerances import ACCUMULATED_ROUNDING, ROUNDING

_STEPS = 200
_LAST_SMOOTHING = 0.002  # Of a bank's debts.
_SWEEPS = 25  # Of the smoothed clearing at each step, from where the last step left it.
_STEPS_BETWEEN_TRIALS = 10  # A trial clears without smoothing, to see which step was best.
_SWEEPS_OF_A_TRIAL = 150
_FIRST_CLEARANCE = 1e-4  # Of its range: how far each link starts from either end.
_WIDEST_LOGIT = 18.0  # A link further out could not come back in time.
_LONGEST_SHIFT = 2.0  # Of a logit in one of Newton's steps.
_NEWTON_STEPS = 80
_ROUGH_FIT = 1e-2  # Of each total: how far it may be off on the way. At the end, only by rounding.


class _Smoothed(NamedTuple):
    """Each bank's unpaid share and shadow price in the smoothed clearing."""

    unpaid: Floats
    prices: Floats


@dataclass(frozen=True, eq=False)
class LinkAscent:
    """`equity` is what the shock alone leaves."""

    ranges: LinkRanges
    equity: Floats
    weights: Floats

    def from_links(self, links: Floats, first_smoothing: float, pace: float) -> Floats | None:
        """Links within the ranges, or None if the totals could not be met.

        The smoothing is a part of a bank's debts, and `pace` is the first step in the logits.
        """
        filled = ratio(links - self.ranges.fixed, self.ranges.most)
        logits = logit(np.clip(filled, _FIRST_CLEARANCE, 1 - _FIRST_CLEARANCE))
        smoothed = _Smoothed(*np.zeros((2, len(self.equity))))
        best = logits
        best_loss = -np.inf
        for step, smoothing in enumerate(np.geomspace(first_smoothing, _LAST_SMOOTHING, _STEPS), 1):
            fitted = self._fitted(logits, _ROUGH_FIT)
            if fitted is None:
                break
            links = self._links(fitted)
            loss = self._rough_loss(links) if step % _STEPS_BETWEEN_TRIALS == 0 else -np.inf
            if loss > best_loss:
                best = fitted
                best_loss = loss
            smoothed = self._smoothed_clearing(links, smoothing, smoothed)
            gradient = np.outer(smoothed.unpaid, smoothed.prices)
            length = pace * np.sqrt(smoothing / first_smoothing) / (gradient.max() or 1.0)
            logits = np.clip(fitted + length * gradient, -_WIDEST_LOGIT, _WIDEST_LOGIT)
        fitted = self._fitted(best, ACCUMULATED_ROUNDING)
        return None if fitted is None else self._links(fitted)

    def _links(self, logits: Floats) -> Floats:
        return self.ranges.fixed + self.ranges.most * expit(logits)

    def _rough_loss(self, links: Floats) -> float:
        """From below, by plain iteration."""
        per_debt = ratio(1.0, self.ranges.owed)
        unpaid = np.zeros(len(self.equity))
        for _ in range(_SWEEPS_OF_A_TRIAL):
            unpaid = ((unpaid @ links - self.equity) * per_debt).clip(0.0, 1.0)
        return float(self.weights @ (self.ranges.owed * unpaid))

    def _smoothed_clearing(self, links: Floats, smoothing: float, start: _Smoothed) -> _Smoothed:
        """clip(s, 0, 1) is max(0, s) − max(0, s − 1), and here each max is a softplus."""
        unpaid, prices = start
        owes = self.ranges.owed > 0
        width = np.where(owes, smoothing, 0.0)
        per_debt = ratio(1.0, self.ranges.owed)
        for _ in range(_SWEEPS):
            past_default = (unpaid @ links - self.equity) * per_debt / smoothing
            past_insolvency = past_default - 1 / smoothing
            unpaid = width * (np.logaddexp(0, past_default) - np.logaddexp(0, past_insolvency))
        slope = np.where(owes, expit(past_default) - expit(past_insolvency), 0.0)
        for _ in range(_SWEEPS):
            prices = slope * (self.weights + per_debt * (links @ prices))
        return _Smoothed(unpaid, prices)

    def _fitted(self, logits: Floats, rtol: float) -> Floats | None:
        """The logits with rows and columns shifted to meet the totals, or None if that fails."""
        ranges = self.ranges
        for _ in range(_NEWTON_STEPS):
            check_time()
            filled = expit(logits)
            free = ranges.most * filled
            by_row = ranges.borrowed - free.sum(axis=1)
            by_column = ranges.lent - free.sum(axis=0)
            rows_fit = (abs(by_row) <= rtol * ranges.borrowed).all()
            if rows_fit and (abs(by_column) <= rtol * ranges.lent).all():
                return logits
            try:
                shifts = self._newton_shifts(free * (1 - filled), by_row, by_column)
            except np.linalg.LinAlgError:
                return None
            logits = logits + shifts.clip(-_LONGEST_SHIFT, _LONGEST_SHIFT)
        return None

    def _newton_shifts(self, slopes: Floats, by_row: Floats, by_column: Floats) -> Floats:
        """What adds these amounts to the rows and columns, to first order.

        A link changes by its slope times the shifts of its row and column. The rows' shifts are
        eliminated. Adding to all rows what is taken from all columns changes nothing, so the system
        needs a ridge.
        """
        ranges = self.ranges
        per_row = ratio(1.0, slopes.sum(axis=1) + ROUNDING * ranges.borrowed)
        diagonal = np.where(ranges.lent > 0, slopes.sum(axis=0) + ROUNDING * ranges.lent, 1.0)
        matrix = np.diag(diagonal) - (slopes.T * per_row) @ slopes
        columns = np.linalg.solve(matrix, by_column - (per_row * by_row) @ slopes)
        rows = per_row * (by_row - slopes @ columns)
        return np.where(ranges.most > 0, np.add.outer(rows, columns), 0.0)
