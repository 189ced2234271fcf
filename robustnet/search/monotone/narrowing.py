"""Two uses of a box's plane: a point can beat the cutoff only where the plane does."""

import numpy as np

from robustnet.array_types import Floats
from robustnet.clearing.linear import ratio
from robustnet.search.monotone.planes import Plane
from robustnet.shocks.regions.base import Box, Region

_SHAVINGS = 3  # Halvings of a slab's thickness.
_MOST_TO_SHAVE = 40  # Coordinates: the work is their square.


def floor_on_hits(gains: Floats, boxes: Box, plane: Plane, cutoff: float) -> Floats:
    """For each row g and each box, a floor under g @ f wherever the plane reaches the cutoff.

    There slope @ f ≥ cutoff − level. So for any multiplier κ ≥ 0, g @ f is at least
    κ·(cutoff − level) plus the least (g − κ·slope) @ f in the box (docs/proofs.md#a-floor-on-hits).
    """
    middle = (boxes.low + boxes.high) / 2
    half = (boxes.high - boxes.low) / 2
    at_middle = gains @ middle.T
    in_whole_box = at_middle - np.abs(gains) @ half.T  # κ = 0
    if not plane.slope.any():
        return in_whole_box

    # The κ that makes g − κ·slope least over the box, by least squares.
    weighted = plane.slope * half**2
    fit = ratio(gains @ weighted.T, np.einsum("bj,bj->b", weighted, plane.slope))
    multiplier = np.maximum(fit, 0.0)

    rise_needed = cutoff - plane.level - np.einsum("bj,bj->b", plane.slope, middle)
    floor = at_middle + multiplier * rise_needed
    for gain, slope, extent in zip(gains.T, plane.slope.T, half.T, strict=True):
        floor -= np.abs(gain[:, None] - multiplier * slope) * extent
    return np.maximum(in_whole_box, floor)


def shaved(region: Region, boxes: Box, plane: Plane, cutoff: float) -> Box:
    """The boxes, less a slab along each face in which the plane stays at or below the cutoff.

    No point that beats the cutoff is lost (docs/proofs.md#shaving-a-box). The thickness of each
    slab is found by bisection.
    """
    count = boxes.low.shape[1]
    if not (plane.slope.any() and region.in_closed_form and 1 < count <= _MOST_TO_SHAVE):
        return boxes
    # The thickness at each lower face and then each upper one, as a part of the width.
    parts = np.zeros((len(boxes.low), 2 * count))
    slopes = np.repeat(plane.slope, 2 * count, axis=0)[:, None]
    for halvings in range(1, _SHAVINGS + 1):
        thicker = parts + 0.5**halvings
        rises = region.support_in_boxes(slopes, *_slabs(boxes, thicker)).reshape(parts.shape)
        parts = np.where(plane.level[:, None] + rises <= cutoff, thicker, parts)
    width = boxes.high - boxes.low
    low = boxes.low + parts[:, :count] * width
    high = boxes.high - parts[:, count:] * width
    # Slabs that overlap cover the whole box, so any part of it may be kept.
    return Box(np.minimum(low, high), np.maximum(low, high))


def _slabs(boxes: Box, parts: Floats) -> Box:
    """A row for each box and each of its faces."""
    count = boxes.low.shape[1]
    low = boxes.low[:, None]
    high = boxes.high[:, None]
    thickness = parts[..., None] * (high - low)
    is_lower_face = np.eye(2 * count, count, dtype=bool)
    is_upper_face = np.eye(2 * count, count, k=-count, dtype=bool)
    return Box(
        np.where(is_upper_face, high - thickness, low).reshape(-1, count),
        np.where(is_lower_face, low + thickness, high).reshape(-1, count),
    )
