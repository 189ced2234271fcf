"""Pick the convex function above a search's value whose peak at some points is lowest.

Only the cap on a bank's shortfall keeps the value from being convex. A slope θ for each bank takes
its place (see `clearing/eisenberg_noe/majorant.py`). Any θ gives a bound, so nothing here needs
to be exact.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robustnet.clearing.eisenberg_noe.batch import shortfalls_of_many
from robustnet.clearing.eisenberg_noe.majorant import above
from robustnet.clearing.eisenberg_noe.single import outside_losses
from robustnet.clearing.linear import leap, ratio
from robustnet.inputs import Array
from robustnet.search.eisenberg_noe.shortfalls import ShortfallSearch
from robustnet.solvers.minimax import Minimax

_NUMBERS_AT_ONCE = 30_000  # Each sweep passes over them several times, so they must stay in cache.
_STEPS, _SWEEPS_BACK = 8, 5  # More of each gives a better θ, and takes longer.
_SLACK = 2e-3  # Of a value's distance from the cutoff. The network may amplify it a hundredfold.
_WORTHWHILE = 0.1  # A step must promise this part of the gap.


class Peaks(NamedTuple):
    """The convex function at some points, with a point's shortfalls in each column."""

    points: Array
    theta: Array
    shortfalls: Array
    values: Array
    is_proven: Array

    @property
    def bounds(self) -> Array:
        return np.where(self.is_proven, self.values, np.inf)


class Majorants:
    def __init__(self, search: ShortfallSearch) -> None:
        self._search, self._ledger, self._minimax = search, search.at_risk.ledger, Minimax()

    def at(self, points: Array, theta: Array, start: Array) -> Peaks:
        """Each value is only as accurate as its distance from the cutoff asks for."""
        search = self._search
        allowed = search.cutoff - search.value if search.target is None else 0.0
        finest = 0.01 * max(allowed, search.rounding)

        def slack(columns: Array, shortfalls: Array) -> Array:
            room = np.abs(search.cutoff - search.scores(shortfalls, points[columns]))
            return np.minimum(np.maximum(_SLACK * room, finest) / search.reach, 1e-3)

        worths = search.at_risk.worths(points).T
        shortfalls, is_proven = above(self._ledger, worths, theta, start, slack)
        if (theta == 1).all():
            self._clear_near_collapse(worths, shortfalls, is_proven)
        return Peaks(points, theta, shortfalls, search.scores(shortfalls, points), is_proven)

    def in_parts(self, points: Array, theta: Array, start: Array) -> Iterator[Peaks]:
        step = max(_NUMBERS_AT_ONCE // max(len(theta), 1), 8)
        for first in range(0, len(points), step):
            yield self.at(points[first : first + step], theta, start)

    def _clear_near_collapse(self, worths: Array, shortfalls: Array, is_proven: Array) -> None:
        """There sweeps crawl, or overshoot. A clearing in which all are solvent proves as much."""
        ledger = self._ledger
        is_slow = np.any(
            [~is_proven, *(shortfalls[each].all(axis=0) for each in ledger.closed_groups)], 0
        )
        slow = np.flatnonzero(is_slow & (shortfalls <= 2 * ledger.owed[:, None]).all(axis=0))
        if slow.size:
            cleared = shortfalls_of_many(ledger, worths.T[slow])
            is_solvent = ~outside_losses(ledger, ledger.passed_on(cleared) - worths.T[slow]).any(
                axis=1
            )
            shortfalls[:, slow[is_solvent]] = cleared[is_solvent].T
            is_proven[slow[is_solvent]] = True

    def lowered(self, peaks: Peaks) -> tuple[Peaks, Array]:
        """The same points with a better θ, and the mix of them at which the bound then peaks."""
        cutoff, owed, trust = self._search.cutoff, self._ledger.owed[:, None], 1.0
        mix = 1.0 * (np.arange(len(peaks.values)) == peaks.values.argmax())
        for _ in range(_STEPS):
            top = peaks.values.max()
            if top <= cutoff or (step := self._step(peaks, trust)) is None:
                break
            move, mix, hoped = step
            if hoped < _WORTHWHILE * (top - cutoff):
                break
            start = np.minimum(peaks.shortfalls, 3 * owed)
            trial = self.at(peaks.points, np.clip(peaks.theta + move, 0.0, 1.0), start)
            if (gained := top - trial.values.max()) > 0:
                peaks = trial
            if gained < 0.3 * hoped:
                trust = np.abs(move).max() / 3
        return peaks, mix

    def overstated(self, peaks: Peaks) -> Array:
        """For each bank and point, about how much its θ adds to the value."""
        owed = self._ledger.owed[:, None]
        true = np.clip(self._deficits(peaks), 0.0, owed)
        return np.maximum(peaks.shortfalls - true, 1e-12 * owed) * self._prices(peaks)

    def deficit_ranges(self, points: Array, theta: Array, start: Array) -> tuple[Array, Array]:
        """Where each deficit lies at any mix of these points whose true value beats the cutoff.

        There the true shortfalls are below the mixed ones by no more than the value has to spare.
        Any price on that spare value gives a bound, so a few are tried.
        """
        ledger, weights = self._ledger, self._search.objective.weights
        prices = (ledger.shares / weights[:, None]).max(axis=0) * 4.0 ** np.arange(5)[:, None]
        low, high = np.full(prices.shape, np.inf), np.full(prices.shape, -np.inf)
        for peaks in self.in_parts(points, theta, start):
            if not peaks.is_proven.all():
                return np.full(len(ledger), -np.inf), np.full(len(ledger), np.inf)
            deficits = self._deficits(peaks)
            spare = prices[..., None] * (peaks.values - self._search.cutoff)
            low = np.minimum(low, (deficits - spare).min(axis=2))
            high = np.maximum(high, (deficits + spare).max(axis=2))
        return low.max(axis=0) - ledger.tolerance, high.min(axis=0) + ledger.tolerance

    def _step(self, peaks: Peaks, trust: float) -> tuple[Array, Array, float] | None:
        """A move of θ, the points' multipliers, and what the peak should fall by."""
        excess = self._deficits(peaks) - self._ledger.owed[:, None]
        banks = np.flatnonzero((excess.max(axis=1) > 0) | (peaks.theta < 1))
        if not banks.size:
            return None
        theta, owed, excess = peaks.theta[banks], self._ledger.owed[banks, None], excess[banks]
        # A shortfall is convex in its θ, so chords overstate it: one for a rise, one for a fall
        # until the bank first fails at some point where it did not, and one for the rest.
        now = owed + theta[:, None] * excess
        up, down = np.minimum(1 - theta, trust), np.minimum(theta, trust)
        near = np.where(now < -1e-9 * owed, ratio(now, excess), np.inf).min(axis=1).clip(max=down)
        ends = np.array([0 * up, up, -near, -down])
        heights = self._prices(peaks)[banks] * np.maximum(now + ends[..., None] * excess, 0.0)
        starts = [0, 0, 2]
        widths, rises = (ends[1:] - ends[starts]).ravel(), np.vstack(heights[1:] - heights[starts])
        used = np.flatnonzero((np.abs(widths) > 1e-12) & (rises.min(axis=1) < 0))
        if not used.size:
            return None
        parts, mix = self._minimax(peaks.values, rises[used].T)
        move = np.bincount(np.tile(banks, 3)[used], parts * widths[used], len(peaks.theta))
        return move, mix, peaks.values.max() - (peaks.values + parts @ rises[used]).max()

    def _deficits(self, peaks: Peaks) -> Array:
        missing = self._ledger.passed_on(peaks.shortfalls.T)
        return (missing - self._search.at_risk.worths(peaks.points)).T

    def _prices(self, peaks: Peaks) -> Array:
        """Roughly what one more unit of each shortfall adds to each value."""
        weights = self._search.weights_at(peaks.shortfalls, peaks.points)
        passed = (peaks.shortfalls > 0) * peaks.theta[:, None]
        prices = last = weights + 0 * passed
        for _ in range(_SWEEPS_BACK):
            earlier, last = last, prices
            prices = weights + self._ledger.shares @ (prices * passed)
        return np.maximum(prices + leap(prices - last, last - earlier, 0.98), 0.0)
