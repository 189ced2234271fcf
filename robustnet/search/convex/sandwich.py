"""A convex function of one number, between its tangents and its chords."""

import heapq
from collections.abc import Callable

import numpy as np

from robustnet.clearing.polyline import Polyline
from robustnet.progress import Deadline

# For t: the value, the slope, and how far the value may be off.
Probe = Callable[[float], tuple[float, float, float]]


def sandwich(
    probe: Probe, start: float, end: float, rtol: float, floor: float, tag: int, deadline: Deadline
) -> tuple[Polyline, Polyline | None]:
    """A line below the function, and one above it: None if the first is the function itself.

    Each step probes where two tangents cross, until they are within `rtol` of the chord, or of
    `floor` if that is more. If the function is piecewise linear, that finds every kink.
    """
    known = {t: probe(t) for t in (start, end)}
    chords = {t: value and value + noise for t, (value, _, noise) in known.items()}
    open_: list[tuple[float, ...]] = []
    is_exact = True

    def look_between(left: float, right: float) -> None:
        nonlocal is_exact
        (low, rise, noise), (high, steeper, more) = known[left], known[right]
        if (steeper - rise) * (right - left) <= noise + more:
            return
        cross = left + (steeper * (right - left) - (high - low)) / (steeper - rise)
        below = low + rise * (cross - left)
        apart = low + (high - low) * (cross - left) / (right - left) - below
        if apart > noise + more + 1e-12 * abs(below) and left < cross < right:
            if apart > rtol * max(min(abs(low), abs(high)), floor):
                heapq.heappush(
                    open_, (-apart / max(abs(high), floor, 1e-300), left, right, cross, below)
                )
            else:
                is_exact = False

    look_between(start, end)
    while open_ and not deadline.passed():
        _, left, right, cross, below = heapq.heappop(open_)
        value, _, noise = found = probe(cross)
        chords[cross] = value and value + noise
        if value - below > noise + known[left][2] + known[right][2] + 1e-12 * abs(value):
            known[cross] = found
            look_between(left, cross)
            look_between(cross, right)

    lower = None
    for t, (value, slope, noise) in sorted(known.items()):
        tangent = Polyline.line(start, end, value - slope * t, slope, tag)
        lower = tangent if lower is None else lower.raised_by(tangent, noise + 1e-12 * abs(value))
    assert lower is not None
    is_sure = all(
        noise <= 1e-7 * max(abs(value), floor) for value, _, noise in known.values() if value
    )
    upper = Polyline.through(*np.array(sorted(chords.items())).T)
    return lower, None if is_exact and is_sure and not open_ else upper
