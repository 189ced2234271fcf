"""Look for links that lose much: keep the debts among those who may fail, and then climb."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from robustnet.analysis.links.ascent import LinkAscent
from robustnet.clearing.eisenberg_noe.single import shadow_prices, shortfalls
from robustnet.clearing.ledger import Ledger
from robustnet.clearing.linear import ratio
from robustnet.clearing.unknown_links import LinkRanges
from robustnet.errors import SolverError
from robustnet.inputs import Array
from robustnet.problems import LinkTransportProblem
from robustnet.progress import OutOfTime
from robustnet.shocks.regions.base import Region

_STEPS = 0.5 ** np.array([0, 1, 2, 3, 5, 7, 9])  # Toward the transport problem's links.
_CLIMBS, _VERTICES_MIXED = 12, 3
# Each ascent draws its first blur and its pace from these. A wide blur can find another group.
_WIDE_BLURS, _NARROW_BLURS, _PACES = (0.04, 0.3), (0.01, 0.08), (2.0, 12.0)


class Trial(NamedTuple):
    """Links and a point of the set, with their loss, and by bank what guides the next step."""

    loss: float
    links: Array
    point: Array
    unpaid: Array
    prices: Array
    deficit: Array


@dataclass(eq=False)
class LinkSearch:
    """`best` always holds links that meet every constraint."""

    transport: LinkTransportProblem
    ranges: LinkRanges
    equity: Array
    exposure: Array
    weights: Array
    region: Region
    random: np.random.Generator
    best: Trial | None = None

    def tried(self, links: Array, point: Array) -> Trial:
        balance = links.sum(axis=1) - links.sum(axis=0)
        ledger = Ledger.build(sparse.csr_array(links), self.equity + balance)
        worth = ledger.worth + self.exposure @ point
        try:
            shortfall = shortfalls(ledger, worth)
            deficit = ledger.passed_on(shortfall) - worth
            prices = shadow_prices(ledger, shortfall, deficit, self.weights)
        except OutOfTime:
            raise
        except SolverError:  # A group that leaks only dust cannot be cleared.
            return Trial(-np.inf, links, point, *np.zeros((3, len(worth))))
        trial = Trial(
            float(self.weights @ shortfall),
            links,
            point,
            ratio(shortfall, ledger.owed),
            prices,
            deficit,
        )
        if self.best is None or trial.loss > self.best.loss:
            self.best = trial
        return trial

    def start_among(self, unpaid: Array, point: Array) -> Trial:
        """Debts stay within a group. A mix of vertices links it up, so that losses reach all."""
        worth = np.outer(unpaid, (unpaid > 0) * (0.5 + unpaid))
        mixed = [
            self._best_links(worth * self.random.uniform(0.9, 1.1, worth.shape))
            for _ in range(_VERTICES_MIXED)
        ]
        return max(
            (self.tried(each, point) for each in (np.mean(mixed, axis=0), *mixed)),
            key=lambda each: each.loss,
        )

    def climb(self, trial: Trial, daring: float = 0.0) -> Trial:
        """Alternate shadow prices and transport problems, and follow with the shock.

        With `daring`, the first step also aims losses at some banks that are close to default.
        """
        for step in range(_CLIMBS):
            prices, unpaid, before = trial.prices, trial.unpaid, trial.loss
            if daring and not step:
                room = np.maximum(-trial.deficit, 0.0) * self.random.lognormal(0, 1, len(prices))
                closeness = ratio(self.weights * self.transport.owed, room) * (unpaid == 0)
                chosen = np.argsort(-closeness)[: self.random.integers(0, 4)]
                prices = prices * self.random.lognormal(0, daring / 3, len(prices))
                prices[chosen] = daring * (prices.max() or 1.0)
                unpaid = unpaid.copy()
                unpaid[chosen] = unpaid.max() * self.random.random()
            aim = self._best_links(np.outer(unpaid, prices))
            trials = [
                self.tried(trial.links + part * (aim - trial.links), trial.point) for part in _STEPS
            ]
            if daring and not step:
                trial = max(trials[:3], key=lambda each: each.loss)
                continue
            trial = max([trial, *trials], key=lambda each: each.loss)
            point = self.region.extreme(-(trial.prices @ self.exposure)[None])[0]
            if not np.array_equal(point, trial.point):
                trial = max(trial, self.tried(trial.links, point), key=lambda each: each.loss)
            if trial.loss <= before * (1 + 1e-4):
                break
        return trial

    def ascend(self, trial: Trial, is_wide: bool) -> Trial:
        """One run of a `LinkAscent`, with the trial's shock."""
        blurs = _WIDE_BLURS if is_wide else _NARROW_BLURS
        blur, pace = (np.exp(self.random.uniform(*np.log(each))) for each in (blurs, _PACES))
        ascent = LinkAscent(self.ranges, self.equity + self.exposure @ trial.point, self.weights)
        links = ascent.from_links(trial.links, blur, pace)
        return trial if links is None else self.tried(links, trial.point)

    def _best_links(self, worth: Array) -> Array:
        self.transport.solve(worth / (worth.max() or 1.0))
        return self.transport.liabilities
