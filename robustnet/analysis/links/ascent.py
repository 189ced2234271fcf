"""Move all free links at once, by mirror ascent on a smoothed loss.

A transport problem leaps to a vertex, and sees no gain in a bank that has not yet defaulted. So it
settles on a poor group of defaulters, the more so the wider the links may range. Here the clearing
is blurred, so that a bank near default already draws losses toward itself, and the blur is then
cooled away. Each link is most·σ(logit): a step adds the gradient to the logits, and Newton's
method then shifts their rows and columns until the totals hold. This proves nothing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from robustnet.clearing.linear import ratio
from robustnet.clearing.unknown_links import LinkRanges
from robustnet.inputs import Array
from robustnet.progress import check_time

_STEPS = 200
_LAST_BLUR = 0.002  # Of a bank's debts.
_SWEEPS = 25  # Of the blurred clearing at each step, from where the last step left it.
_STEPS_BETWEEN_TRIALS, _SWEEPS_OF_A_TRIAL = 10, 150
_WIDEST_LOGIT = 18.0  # A link further out could not come back in time.
_LONGEST_SHIFT = 2.0  # Of a logit in one of Newton's steps.
_NEWTON_STEPS = 80
_ROUGHLY, _TO_ROUNDING = 1e-2, 1e-12  # How far the totals may be off: on the way, and at the end.
_RIDGE = 1e-13  # Adding to all rows what is taken from all columns changes nothing.


@dataclass(frozen=True, eq=False)
class LinkAscent:
    """`equity` is what the shock alone leaves."""

    ranges: LinkRanges
    equity: Array
    weights: Array

    def from_links(self, links: Array, blur: float, pace: float) -> Array | None:
        """Links within the ranges, or None if the totals could not be met.

        `blur` is the first, as a part of a bank's debts, and `pace` the first step in the logits.
        """
        ranges = self.ranges
        logits = logit(np.clip(ratio(links - ranges.fixed, ranges.most), 1e-4, 1 - 1e-4))
        unpaid, prices = np.zeros((2, len(self.equity)))
        best, best_loss = logits, -np.inf
        for step, now in enumerate(np.geomspace(blur, _LAST_BLUR, _STEPS)):
            check_time()
            logits, is_met = self._balanced(logits, _ROUGHLY)
            if not is_met:
                break
            links = self._links(logits)
            if not (step + 1) % _STEPS_BETWEEN_TRIALS and (loss := self._loss(links)) > best_loss:
                best, best_loss = logits, loss
            unpaid, prices = self._blurred_clearing(links, now, unpaid, prices)
            gradient = np.outer(unpaid, prices)
            length = pace * np.sqrt(now / blur) / (gradient.max() or 1.0)
            logits = np.clip(logits + length * gradient, -_WIDEST_LOGIT, _WIDEST_LOGIT)
        best, is_met = self._balanced(best, _TO_ROUNDING)
        return self._links(best) if is_met else None

    def _links(self, logits: Array) -> Array:
        return self.ranges.fixed + self.ranges.most * expit(logits)

    def _loss(self, links: Array) -> float:
        """Roughly, from below."""
        owed, unpaid = self.ranges.owed, np.zeros(len(self.equity))
        per_debt = ratio(1.0, owed)
        for _ in range(_SWEEPS_OF_A_TRIAL):
            unpaid = ((unpaid @ links - self.equity) * per_debt).clip(0.0, 1.0)
        return float(self.weights @ (owed * unpaid))

    def _blurred_clearing(
        self, links: Array, blur: float, unpaid: Array, prices: Array
    ) -> tuple[Array, Array]:
        """Unpaid shares and shadow prices, with the corners of clip(·, 0, 1) rounded off."""
        owes = self.ranges.owed > 0
        per_debt = ratio(1.0, self.ranges.owed)
        for _ in range(_SWEEPS):
            past_default = (unpaid @ links - self.equity) * per_debt / blur
            past_insolvency = past_default - 1 / blur
            unpaid = (
                blur * owes * (np.logaddexp(0, past_default) - np.logaddexp(0, past_insolvency))
            )
        slope = owes * (expit(past_default) - expit(past_insolvency))
        for _ in range(_SWEEPS):
            prices = slope * (self.weights + per_debt * (links @ prices))
        return unpaid, prices

    def _balanced(self, logits: Array, rtol: float) -> tuple[Array, bool]:
        """Shift rows and columns to meet the totals, and say whether that worked."""
        most, borrowed, lent = self.ranges.most, self.ranges.borrowed, self.ranges.lent
        for _ in range(_NEWTON_STEPS):
            check_time()
            parts = expit(logits)
            free = most * parts
            by_row, by_column = borrowed - free.sum(axis=1), lent - free.sum(axis=0)
            if (abs(by_row) <= rtol * borrowed).all() and (abs(by_column) <= rtol * lent).all():
                return logits, True
            # A link changes by its slope times the shifts of its row and column. Rows drop out.
            slopes = free * (1 - parts)
            per_row = ratio(1.0, slopes.sum(axis=1) + _RIDGE * borrowed)
            diagonal = slopes.sum(axis=0) + _RIDGE * lent + (lent == 0)
            matrix = np.diag(diagonal) - (slopes.T * per_row) @ slopes
            try:
                columns = np.linalg.solve(matrix, by_column - (per_row * by_row) @ slopes)
            except np.linalg.LinAlgError:
                break
            rows = per_row * (by_row - slopes @ columns)
            shifts = np.add.outer(rows, columns) * (most > 0)
            logits = logits + shifts.clip(-_LONGEST_SHIFT, _LONGEST_SHIFT)
        return logits, False
