"""Branch and bound over the corners of a box, one two-sided asset at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robustnet.engine.regions import Polytope
from robustnet.inputs import Array
from robustnet.progress import Deadline

_NODES_AT_ONCE = 512


@dataclass(frozen=True)
class Corners:
    """The corners that scored above the floor, best first, and a bound on those not seen."""

    points: Array
    scores: Array
    unseen: float


def search_corners(
    box: Polytope,
    exposure: Array,
    score: Callable[[Array], Array],
    floor: Callable[[Array], float],
    deadline: Deadline,
) -> Corners:
    """Find the corners whose score beats `floor(the best two scores so far)`.

    `score` maps rows of changes in worth to numbers, and must not fall as worth falls. So a
    bound for a node lets every undecided asset move against each bank separately.
    """
    reach = np.abs(exposure[:, box.two_sided]).sum(axis=0) * (box.high - box.low)[box.two_sided]
    order = box.two_sided[np.argsort(-reach)]
    worst = np.minimum(exposure[:, order] * box.low[order], exposure[:, order] * box.high[order])
    undecided = np.vstack([np.cumsum(worst[:, ::-1], axis=1).T[::-1], np.zeros(len(exposure))])
    root = box.low + box.high
    root[order] = 0.0
    batch = max(min(_NODES_AT_ONCE, 400_000 // max(len(exposure), 1)), 1)

    points, scores = np.empty((0, len(root))), np.empty(0)
    stack = [(0, root[None], score((exposure @ root + undecided[0])[None]))]
    while stack and not deadline.passed():
        depth, nodes, bounds = stack.pop()
        alive = bounds > floor(scores)
        nodes, bounds = nodes[alive], bounds[alive]
        if depth == len(order):
            points, scores = np.vstack([points, nodes]), np.append(scores, bounds)
            best = np.argsort(-scores, kind="stable")[:2]
            points, scores = points[best], scores[best]
        elif len(nodes):
            children = np.repeat(nodes, 2, axis=0)
            asset = order[depth]
            children[:, asset] = np.tile([box.low[asset], box.high[asset]], len(nodes))
            bounds = score(children @ exposure.T + undecided[depth + 1])
            ranked = np.argsort(bounds)
            ranked = ranked[bounds[ranked] > floor(scores)]
            for part in np.array_split(ranked, len(ranked) // batch + 1):
                stack.append((depth + 1, children[part], bounds[part]))
    unseen = max((bounds.max(initial=-np.inf) for _, _, bounds in stack), default=-np.inf)
    return Corners(points, scores, float(unseen))
