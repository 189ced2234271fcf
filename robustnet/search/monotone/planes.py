"""For each box of shocks, a linear function above the loss wherever that beats the cutoff.

No shock hits every bank as hard as the box allows. Each unit that it spares a bank saves at least
what the chords between the best and the worst position carry through the network. Once no bank
changes state within a box, the plane of a piecewise-linear model is exact.
"""

from collections.abc import Callable

import numpy as np

from robustnet.clearing.linear import ratio
from robustnet.clearing.monotone.fixed_point import settle_above
from robustnet.clearing.monotone.outcomes import Outcomes
from robustnet.clearing.monotone.rules import Position
from robustnet.clearing.monotone.system import Slopes, Worths
from robustnet.inputs import Array

End = tuple[Array, Position]
BestInBoxes = Callable[[Array, bool], Array]

_CLIFF = 0.1  # A box whose loss spans this part of its top is taken to hold an avalanche.
_STEPS_BACK = 200  # Each follows a saving one bank further, until that adds next to nothing.
_STEPS_OF_BLAME, _SWEEPS_UP, _JUMPS_PRICED = 3, 12, 2  # More is tighter, and slower for each box.
# Ever finer factors on a jump's price. The last must be fine enough for a gap of 1e-6.
_FACTORS = [np.append(0.0, 3.0 ** np.arange(-6, 1))]
_FACTORS += [np.geomspace(1 / most, most, 7) for most in (2.2, 1.22, 1.05, 1.012)]


class Plane:
    """The loss at f is at most `level` + `slope` @ f. Banks are in rows, and boxes in columns.

    `hits` are the least, and the greatest less those at the centre. `ends` are the states that
    they lead to. The worse one's loss is `excess` above the cutoff. Where the plane peaks on
    a jump, adding `to_bad_side` to its slope takes the peak just across.
    """

    def __init__(
        self,
        outcomes: Outcomes,
        gains: Array,
        centre: Array,
        hits: tuple[Array, Array],
        ends: tuple[End, End],
        excess: Array,
    ) -> None:
        self._system, self._measure = system, measure = outcomes.system, outcomes.measure
        self._gains, self._worst, rule = gains, hits[1], system.rule
        (good_state, good), (bad_state, bad) = ends
        self.level, self._below = measure.total(rule, bad_state, bad), good_state
        self._bad_hits = centre + hits[1]
        self._is_plain = np.ones(len(excess), dtype=bool)  # Where the best state is not raised.
        if measure.shortfall is not None:
            drop = self.level - measure.total(rule, good_state, good)
            if (far := np.flatnonzero(drop > np.maximum(10 * excess, _CLIFF * self.level))).size:
                good_state, self._is_plain[far] = good_state.copy(), False
                good_state[:, far] = self._raised(
                    *(each[..., far] for each in (good_state, bad_state, hits[0], excess))
                )
                good = system.position(good_state, hits[0])
        self._good, self._bad, self._span = good, bad, np.maximum(bad_state - good_state, 0.0)
        self._terms = measure.terms(rule, bad_state, bad) - measure.terms(rule, good_state, good)
        self._slopes = system.slopes(good, bad, as_chords=True)
        self._direct = measure.worths(rule, good)
        self._chords = self._slopes
        self._of_state, self.slope, spared = self._carried_back(self._slopes, self._direct)
        self._saved, self.to_bad_side = self._jumps(self._slopes, self._of_state), 0 * self.slope
        if system.sales is not None and rule.waits_for_default and self._saved.any():
            spared = self._steepen()
        self.level = self.level - spared

    def lower(self, peaks: BestInBoxes) -> Array:
        """Price the jumps that matter most, and give the plane's peak in each box.

        A bank that survives saves its jump J. So for any ν up to J over its greatest equity, ν
        times its deficit may be added to the plane, which lowers it where the bank survives.
        """
        rule, good, bad = self._system.rule, self._good, self._bad
        boxes, tolerance = np.arange(len(self.level)), rule.ledger.tolerance[:, None]
        if not self.slope.any() and not self._direct.shortfall.any():
            return self.level
        peak = self.level + peaks(self.slope[:, None], False)[:, 0]
        most = ratio(self._saved, tolerance - rule.deficit(good))
        deficit = rule.deficit(bad) - tolerance
        for _ in range(_JUMPS_PRICED if self.slope.any() and most.any() else 0):
            point, count = peaks(self.slope[:, None], True)[:, 0], len(deficit)
            there = deficit - self._worst[:count] + self._gains[:count] @ point.T
            bank = np.where(most > 0, most * (0.1 * np.abs(deficit) - there), -np.inf).argmax(
                axis=0
            )
            chosen = 1.0 * (np.arange(count)[:, None] == bank)
            (level, slope), limit = self._deficit_plane(chosen), most[bank, boxes][:, None]
            price = limit
            for factors in _FACTORS:
                prices = np.minimum(price * factors, limit)
                values = peaks(self.slope[:, None] + prices[..., None] * slope[:, None], False)
                values += self.level[:, None] + prices * level[:, None]
                price = prices[boxes, values.argmin(axis=1)][:, None]
                if ((price == 0) | (price == limit)).all():
                    break
            self.to_bad_side = self.to_bad_side + 0.003 * price * slope
            self.slope, self.level = self.slope + price * slope, self.level + price[:, 0] * level
            peak, most[bank, boxes] = np.minimum(peak, values.min(axis=1)), 0.0
        return peak

    def stakes(self) -> Array:
        """Roughly what each unit of a bank's hit adds beyond the plane. It guides the splitting."""
        system, direct, count = self._system, self._direct, len(self._terms)
        lost, missing = self._bad.lost - self._good.lost, self._bad.missing - self._good.missing
        linear = (
            direct.shortfall * self._span[:count] + direct.lost * lost + direct.missing * missing
        )
        stakes = self._beyond(self._slopes) * self._of_state[:count] + np.maximum(
            self._terms - linear, 0.0
        )
        if (sales := system.sales) is not None:
            sold = sales.shares(system.rule, self._bad) - sales.shares(system.rule, self._good)
            per_sale = ratio(self._span[count:] * self._of_state[count:], sales.values.T @ sold)
            stakes += sold * (sales.values @ per_sale)
        # A bank's blur is partly that of its debtors.
        own = per_hit = ratio(stakes, lost + missing)
        passed = ratio(self._span[:count], lost + missing)
        for _ in range(_STEPS_OF_BLAME):
            per_hit = own + passed * (system.ledger.shares @ per_hit)
        return per_hit

    def _deficit_plane(self, chosen: Array) -> tuple[Array, Array]:
        """For one bank in each box, a plane that is above 0 where it fails, and else above −E."""
        system, rule, slopes = self._system, self._system.rule, self._chords
        deficit = rule.deficit(self._bad)
        if rule.waits_for_default and system.sales is not None and system.sales.leverage is None:
            # It fails only if it would without the harm that its own sales do it. So prop it up.
            prop = chosen * (np.maximum(deficit, 0.0) + 1e-9 * system.sizes[: len(chosen)])
            prop *= self._is_plain
            hits = self._bad_hits - prop
            deficit = rule.deficit(settle_above(system, hits, self._below)[1]) + prop
            slopes = system.slopes(self._good, self._bad)
        _, slope, spared = self._carried_back(slopes, Worths(0 * rule.owed, chosen, chosen))
        return (chosen * (deficit - rule.ledger.tolerance[:, None])).sum(axis=0) - spared, slope

    def _steepen(self) -> Array:
        """A chord is loose where a bank just fails. A jump in its sales can pay for a tangent."""
        rule, count, chords = self._system.rule, len(self._terms), self._chords
        by_lost, by_missing = (
            each * rule.owed for each in rule.slopes_within(self._good, self._bad)
        )
        tangents = chords._replace(by_lost=by_lost, by_missing=by_missing)
        overshoot = np.maximum(self._along(tangents) - self._span[:count], 0.0)
        is_paid = self._saved > 2 * overshoot * self._of_state[:count]
        self._slopes = chords._replace(
            by_lost=np.where(is_paid, by_lost, chords.by_lost),
            by_missing=np.where(is_paid, by_missing, chords.by_missing),
        )
        self._of_state, self.slope, spared = self._carried_back(self._slopes, self._direct)
        left = (
            self._jumps(self._slopes, self._of_state) - is_paid * overshoot * self._of_state[:count]
        )
        self._saved = np.maximum(left, 0.0)
        return spared + np.minimum(left, 0.0).sum(axis=0)

    def _raised(self, good: Array, bad: Array, least_hits: Array, excess: Array) -> Array:
        """To beat the cutoff, no shortfall can be further below its worst than the excess."""
        system, weights = self._system, self._measure.shortfall
        assert weights is not None
        floor = np.where(weights > 0, bad[: len(weights)] - ratio(excess, weights), 0.0)
        good[: len(weights)] = np.maximum(good[: len(weights)], floor)
        for _ in range(_SWEEPS_UP):
            good = np.maximum(good, system.response(system.position(good, least_hits)))
        return np.minimum(good, bad)

    def _carried_back(self, slopes: Slopes, direct: Worths) -> tuple[Array, Array, Array]:
        """The worths of the state, the slope in f, and the slope's part in the worst hits."""
        of_state, total = np.zeros(self._span.shape), np.zeros(len(self.level))
        for step in range(_STEPS_BACK):
            of_state, worths = self._system.back(slopes, direct, of_state)
            before, total = total, np.einsum("ib,ib->b", of_state, self._span)
            if step > 1 and (total - before <= 1e-4 * total).all():
                break
        return of_state, worths.T @ self._gains, np.einsum("ib,ib->b", worths, self._worst)

    def _along(self, slopes: Slopes) -> Array:
        good, bad = self._good, self._bad
        return slopes.by_lost * (bad.lost - good.lost) + slopes.by_missing * (
            bad.missing - good.missing
        )

    def _beyond(self, slopes: Slopes) -> Array:
        return np.maximum(self._span[: len(self._terms)] - self._along(slopes), 0.0)

    def _jumps(self, slopes: Slopes, of_state: Array) -> Array:
        """For each undecided bank, the least that its survival saves beyond the plane."""
        system, rule, count = self._system, self._system.rule, len(self._terms)
        undecided = rule.fails(self._bad) & ~rule.fails(self._good)
        jumps = self._beyond(slopes) * of_state[:count] * (undecided & rule.waits_for_default)
        if system.sales is not None and system.sales.leverage is None and slopes.sales:
            pairs = np.nonzero(undecided)
            relief = system.sales.least_relief(rule, slopes.sales, self._bad, pairs)
            jumps[pairs] += (relief * of_state[count:, pairs[1]]).sum(axis=0)
        return jumps
