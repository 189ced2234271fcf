"""Branch and bound over the corners of a box, one two-sided asset at a time.

A node lets each undecided asset move against every bank separately, which is the paper's formula.
No corner below it is worse. Its shortfalls also lie above its children's, and sweeps from above
stay above, so a child's bound needs only a few of them.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from robustnet.clearing.eisenberg_noe.batch import shortfalls_of_many
from robustnet.clearing.ledger import Ledger
from robustnet.inputs import Array
from robustnet.progress import Deadline, OutOfTime, stopping_at
from robustnet.search.base import TIE, Method
from robustnet.search.eisenberg_noe.shortfalls import ShortfallSearch
from robustnet.shocks.regions.base import Region

Score = Callable[[Array], Array]

_NUMBERS_AT_ONCE = 30_000  # Larger batches are faster, but prune later.
_LEVELS_CLEARED, _SWEEPS = 8, 30  # An exact clearing prunes more than sweeps do, and costs more.


class Corners(Method[ShortfallSearch]):
    """For a box with too many corners to list. They prove the worst case while it is convex."""

    essential = True

    def time_share(self, search: ShortfallSearch) -> float:
        is_suited = search.is_convex and search.vertices is None and search.region.is_box
        return 0.9 if is_suited and search.at_risk.is_dense else 0.0

    def run(self, search: ShortfallSearch, deadline: Deadline) -> None:
        search.seed(deadline)
        with suppress(OutOfTime), stopping_at(deadline):
            self._branch(search, deadline)

    def _branch(self, search: ShortfallSearch, deadline: Deadline) -> None:
        seeded, at_risk = search.value, search.at_risk

        def floor(best: Array) -> float:
            # Keep looking for a tie until there is one, to decide uniqueness.
            top = best.max(initial=seeded)
            slack = TIE * top + search.rounding
            tied = len(best) > 1 and best[1] >= top - slack
            return float(top + search.rounding / 2 if tied else top - slack - 1e-300)

        def loss(deficits: Array) -> Array:
            return np.clip(deficits, 0.0, at_risk.ledger.owed) @ search.objective.weights

        convex = search.is_convex and search.is_convex(deadline.share(0.5))
        until = deadline.share(1.0 if convex else 0.1)
        best = search_corners(search.region, at_risk.ledger, at_risk.exposure, loss, floor, until)
        search.offer(best.points)
        if convex:
            search.prove(max(best.unseen, search.value))
            if best.unseen == -np.inf and len(best.points):
                search.finalists = best.points, best.scores


@dataclass(frozen=True)
class BestCorners:
    """The two best corners above the floor, best first, and a bound on those not seen."""

    points: Array
    scores: Array
    unseen: float


def search_corners(
    box: Region,
    ledger: Ledger,
    exposure: Array,
    score: Score,
    floor: Callable[[Array], float],
    deadline: Deadline,
) -> BestCorners:
    """Find the corners whose score beats `floor(the best two scores so far)`.

    `score` maps rows of deficits to numbers, and must not fall as deficits rise.
    """
    reach = np.abs(exposure[:, box.two_sided]).sum(axis=0) * (box.high - box.low)[box.two_sided]
    order = box.two_sided[np.argsort(-reach)]
    worst = np.minimum(exposure[:, order] * box.low[order], exposure[:, order] * box.high[order])
    worths = ledger.worth + np.vstack(
        [np.cumsum(worst[:, ::-1], axis=1).T[::-1], np.zeros(len(ledger))]
    )
    root = (box.low + box.high)[None]
    root[:, order] = 0.0
    batch = _NUMBERS_AT_ONCE // (len(ledger) + 50) + 1

    def worth_of(nodes: Array, depth: int) -> Array:
        return (exposure @ nodes.T).T + worths[depth]

    def cleared(worth: Array) -> Array:
        return ledger.passed_on(shortfalls_of_many(ledger, worth)) - worth

    points, scores = root[:0], np.empty(0)
    deficits = cleared(worth_of(root, 0))
    stack = [(0, root, deficits, score(deficits))]
    while stack and not deadline.passed():
        depth, nodes, deficits, bounds = stack.pop()
        alive = bounds > floor(scores)
        nodes, deficits = nodes[alive], deficits[alive]
        if len(nodes) and depth == len(order):
            points = np.vstack([points, nodes])
            scores = np.append(scores, score(cleared(worth_of(nodes, depth))))
            best = np.argsort(-scores, kind="stable")[:2]
            best = best[scores[best] > floor(scores[:0])]
            points, scores = points[best], scores[best]
        elif len(nodes):
            children, asset = np.vstack([nodes, nodes]), order[depth]
            children[:, asset] = np.repeat([box.low[asset], box.high[asset]], len(nodes))
            worth = worth_of(children, depth + 1)
            if depth < _LEVELS_CLEARED:
                deficits = cleared(worth)
            else:
                deficits = _swept(
                    ledger, worth, np.vstack([deficits, deficits]), score, floor(scores)
                )
            bounds = score(deficits)
            ranked = np.argsort(bounds)
            ranked = ranked[bounds[ranked] > floor(scores)]
            for part in np.array_split(ranked, len(ranked) // batch + 1):
                stack.append((depth + 1, children[part], deficits[part], bounds[part]))
    unseen = max((bounds.max(initial=-np.inf) for *_, bounds in stack), default=-np.inf)
    return BestCorners(points, scores, float(unseen))


def _swept(ledger: Ledger, worth: Array, deficits: Array, score: Score, floor: float) -> Array:
    """Sweep down for as long as that looks likely to take many rows below the floor."""
    deficits, before = np.asfortranarray(deficits), np.full(len(worth), np.inf)
    for _ in range(_SWEEPS):
        deficits = ledger.passed_on(np.clip(deficits, 0.0, ledger.owed, out=deficits))
        deficits -= worth
        after = score(deficits)
        if np.mean((after > floor) & (after - floor < 4 * (before - after))) < 0.05:
            break
        before = after
    return deficits
