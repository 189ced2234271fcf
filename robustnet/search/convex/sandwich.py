"""Close in on a convex function of one number, between its tangents and its chords.

A visit to a size gives a tangent, which lies below the function everywhere, and an upper bound at
that size, which is then a *knot*. The chords between the knots lie above the function. The band
between the two is widest at a knot or at a kink of the lower edge, so the next visits go to those
kinks, the widest first. Whenever time runs out, the band is about equally narrow all along.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats
from robustnet.clearing.linear import ratio
from robustnet.clearing.polyline import NO_BOUND, Polyline
from robustnet.progress import Deadline, OutOfTime, stopping_at
from robustnet.tolerances import ACCUMULATED_ROUNDING, EXACT

# Parts of the time left.
VISIT_SHARE = 0.25  # For a first visit, after which many others are to come.
_REVISIT_SHARE = 0.8  # For a second one, when nothing else is left to do.

_SIZES_AT_ONCE = 16  # More fill a batch better, but are chosen with less knowledge.
_ROUNDINGS = 4  # A width is made of several values, each of which has its rounding error.
# A visit to a kink closes only its sag. That is not worth it if the sag is below both of these:
_PART_OF_OPEN = 0.25  # of what the knots leave open there anyway,
_ROUGH = 0.02  # and of the function, so that the lower edge is close even under a poor bound.


class Knots(NamedTuple):
    """Sizes in rising order, and an upper bound at each, which may be `NO_BOUND`."""

    sizes: Floats
    bounds: Floats


class ConvexCurve(ABC):
    """What is known of a convex function, and a way to learn more. All of it is true at any time.

    Values closer than `rounding` cannot be told apart.
    """

    rounding: float

    @abstractmethod
    def lower(self) -> Polyline:
        """The greatest of the tangents so far."""

    @abstractmethod
    def knots(self) -> Knots:
        """The sizes visited so far, and both ends."""

    @abstractmethod
    def floor(self) -> float:
        """A width is measured against the function, or against this if that is more."""

    @abstractmethod
    def visit(self, sizes: Floats, deadline: Deadline, share: float) -> None:
        """Add a tangent and a knot at each size. Each gets at most that share of the time left."""


def refine(curve: ConvexCurve, rtol: float, deadline: Deadline) -> Polyline:
    """Visit sizes until the band is within `rtol`, and give its upper edge.

    A convex function lies between its tangents and its chords, and one that is piecewise linear
    is met after finitely many visits (docs/proofs.md#between-tangents-and-chords).
    """
    revisited = np.empty(0)
    while not deadline.passed():
        knots = curve.knots()
        sizes = _widest_kinks(curve, knots, rtol)
        share = VISIT_SHARE
        if not sizes.size:
            # What is left of the time goes to the visits that had too little of it.
            sizes = np.setdiff1d(_open_knots(curve, knots, rtol), revisited)[::-1]
            share = _REVISIT_SHARE
            revisited = np.append(revisited, sizes)
        if not sizes.size:
            break
        try:
            with stopping_at(deadline):
                curve.visit(sizes, deadline, share)
        except OutOfTime:
            break
    return _chords(curve.knots())


def _widest_kinks(curve: ConvexCurve, knots: Knots, rtol: float) -> Floats:
    """The kinks of the lower edge at which a visit would help most, one between any two knots."""
    lower = curve.lower()
    kinks = lower.edges[(lower.edges < knots.sizes[-1]) & ~np.isin(lower.edges, knots.sizes)]
    at_kinks = lower(kinks)
    at_knots = lower(knots.sizes)

    # The width at a kink is its sag below the lower edge's own chord, plus what is open at knots.
    chord = np.interp(kinks, knots.sizes, at_knots)
    sag = chord - at_kinks
    left_open = np.interp(kinks, knots.sizes, np.maximum(knots.bounds - at_knots, 0.0))

    scale = np.maximum(np.abs(at_kinks), curve.floor())
    within_rtol = max(rtol, ACCUMULATED_ROUNDING) * scale - left_open
    negligible = np.minimum(_PART_OF_OPEN * left_open, _ROUGH * scale)
    excess = sag - np.maximum(within_rtol, negligible) - _ROUNDINGS * curve.rounding

    too_wide = excess > 0
    widths = ratio(excess, np.maximum(scale, np.abs(chord)))
    widest_first = kinks[too_wide][np.argsort(-widths[too_wide], kind="stable")]
    _, one_each = np.unique(np.searchsorted(knots.sizes, widest_first), return_index=True)
    return widest_first[np.sort(one_each)[:_SIZES_AT_ONCE]]


def _open_knots(curve: ConvexCurve, knots: Knots, rtol: float) -> Floats:
    """The knots at which the band is wider than was asked."""
    lower = curve.lower()(knots.sizes)
    scale = np.maximum(np.abs(lower), curve.floor())
    allowed = max(rtol, EXACT) * scale + _ROUNDINGS * curve.rounding
    return knots.sizes[(knots.bounds - lower > allowed) & (knots.sizes > 0)]


def _chords(knots: Knots) -> Polyline:
    """Straight from each bound to the next, and no bound at all after the last."""
    is_bounded = knots.bounds < NO_BOUND
    end = knots.sizes[-1]
    if np.count_nonzero(is_bounded) < 2:
        return Polyline.line(knots.sizes[0], end, NO_BOUND, 0.0)
    chords = Polyline.through(knots.sizes[is_bounded], knots.bounds[is_bounded])
    if is_bounded[-1]:
        return chords
    return Polyline(
        edges=np.append(chords.edges, end),
        level=np.append(chords.level, NO_BOUND),
        slope=np.append(chords.slope, 0.0),
        tag=np.append(chords.tag, 0),
    )
