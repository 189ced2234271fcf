"""Linear functions over the part of a region that lies in a box, for many boxes at once.

`low` and `high` have a box in each row. `gains` is (box, row, coordinate), with one box for all.
"""

import numpy as np

from robustnet.clearing.linear import ratio
from robustnet.inputs import Array

Ends = tuple[Array, Array]


def trimmed(ends: Ends, p: float, budget: float, only_hurt: Array, low: Array, high: Array) -> Ends:
    """Cut off what lies outside Σ|u|ᵖ ≤ budget, and what a further move would beat.

    u is the part of the way to the region's `ends`. A box that misses it comes back inverted.
    """
    near, far = _parts(ends, np.clip(0.0, low, high)) ** p, _farthest(ends, low, high) ** p
    spare = budget - near.sum(axis=1, keepdims=True)
    most = np.maximum(spare + near, 0.0) ** (1 / p)
    low, high = np.maximum(low, ends[0] * most), np.minimum(high, ends[1] * most)
    far = np.minimum(far, most**p)
    least = np.minimum(np.maximum(budget - far.sum(axis=1, keepdims=True) + far, 0.0), far) ** (
        1 / p
    )
    falls, rises = only_hurt & (ends[0] < 0), only_hurt & (ends[1] > 0)
    high = np.where(falls, np.minimum(high, ends[0] * least), high)
    low = np.where(rises, np.maximum(low, ends[1] * least), low)
    return low, np.where(spare < -1e-14, -np.inf, np.maximum(high, low))


def best_in_budget(
    ends: Ends, budget: float, gains: Array, low: Array, high: Array, at: bool
) -> Array:
    """The greatest gain with Σ|u| ≤ budget, or the points that it is `at`: a knapsack."""
    near, count = np.clip(0.0, low, high), low.shape[1]
    toward = np.where(gains > 0, ends[1], ends[0])
    rates = gains * toward
    order = np.argsort(-rates, axis=2)
    places = np.take_along_axis(np.arange(count) + count * (gains > 0), order, 2)
    rooms = np.hstack([ratio(low - near, ends[0]), ratio(high - near, ends[1])])
    caps = rooms[:, places[0]] if len(gains) == 1 else np.take_along_axis(rooms[:, None], places, 2)
    left = (budget - _parts(ends, near).sum(axis=1))[:, None]
    for item in range(count):  # Along a short last axis, a loop beats cumsum.
        np.minimum(caps[:, :, item], np.maximum(left, 0.0), out=caps[:, :, item])
        left = left - caps[:, :, item]
    if at:
        return near[:, None] + toward * np.take_along_axis(caps, np.argsort(order, axis=2), 2)
    ranked = np.take_along_axis(rates, order, 2)
    return np.einsum("...j,...j->...", caps, ranked) + np.einsum(
        "...j,...j->...", gains, near[:, None]
    )


def best_in_ball(ends: Ends, p: float, gains: Array, low: Array, high: Array, at: bool) -> Array:
    """The same for Σ|u|ᵖ ≤ 1. Any multiplier gives a bound, so a few steps toward it suffice."""
    near = np.clip(0.0, low, high)[:, None]
    corner = np.where(gains > 0, high[:, None], low[:, None])
    toward = np.where(gains > 0, *ends[::-1])
    least, rates = _parts(ends, near), gains * toward
    most = least + ratio(corner - near, toward)
    unit = rates.max(axis=2, keepdims=True) + 1e-300
    shape = (rates / unit) ** (1 / (p - 1))
    stretch = (
        np.broadcast_to(ratio(1.0, (shape**p).sum(axis=2)) ** (1 / p), most.shape[:2]) + 1e-300
    )
    short, long = 0 * stretch, np.full(stretch.shape, np.inf)
    bound = np.einsum("...j,...j->...", gains, corner)
    base = np.einsum("...j,...j->...", gains, near) - np.einsum("...j,...j->...", rates, least)
    # Where the whole box is within the ball, or only its near corner is, there is nothing to find.
    is_settled = ((most**p).sum(axis=2) <= 1) | ((least**p).sum(axis=2) >= 1)
    for _ in range(24 if at or len(gains) > 1 or gains.shape[1] == 1 else 3):
        wanted = stretch[..., None] * shape
        parts = np.minimum(np.maximum(wanted, least), most)
        powers = parts**p
        used, free = powers.sum(axis=2), np.einsum("...j,...j->...", powers, parts == wanted)
        price = unit[..., 0] / (p * stretch ** (p - 1) + 1e-300)
        with np.errstate(all="ignore"):
            value = base + np.einsum("...j,...j->...", rates, parts) + price * (1 - used)
            bound = np.fmin(bound, value)
            if ((np.abs(1 - used) < 1e-9) | is_settled).all():
                break
            short, long = np.where(used <= 1, stretch, short), np.where(used > 1, stretch, long)
            exact = stretch * (1 + (1 - used) / free) ** (1 / p)
            halved = np.where(
                np.isinf(long), 4 * short, np.where(short > 0, (short + long) / 2, long / 4)
            )
            stretch = np.where(
                (short <= exact) & (exact <= long) & (exact > 0) & (exact < np.inf), exact, halved
            )
    if at:
        is_inside = (most**p).sum(axis=2, keepdims=True) <= 1
        return np.where(is_inside, corner, near + toward * (parts - least))
    return bound


def best_under_cut(gains: Array, low: Array, high: Array, normal: Array, limit: float) -> Ends:
    """For one box: each row's greatest gain with normal @ f ≤ limit, and a point that nears it."""
    prices = np.hstack([np.zeros((len(gains), 1)), np.maximum(ratio(gains, normal), 0.0)])
    net = gains[:, None] - prices[..., None] * normal
    values = np.maximum(net * low, net * high).sum(axis=2) + prices * limit
    best = net[np.arange(len(gains)), values.argmin(axis=1)]
    is_tied = np.abs(best) <= 1e-9 * np.abs(gains)
    points = np.where(is_tied, np.where(normal > 0, low, high), np.where(best > 0, high, low))
    way = is_tied * np.sign(normal) * (high - low)
    part = np.clip(ratio(limit - points @ normal, way @ normal), 0.0, 1.0)
    return values.min(axis=1), points + part[:, None] * way


def _parts(ends: Ends, points: Array) -> Array:
    return ratio(points, np.where(points > 0, ends[1], ends[0]))


def _farthest(ends: Ends, low: Array, high: Array) -> Array:
    return np.maximum(_parts(ends, low), _parts(ends, high))
