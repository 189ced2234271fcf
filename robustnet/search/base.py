"""What every search for a worst shock shares: its state, and the interface of its methods."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from typing import Generic, TypeVar

import numpy as np

from robustnet.inputs import Array
from robustnet.matrices import row
from robustnet.progress import Deadline, OutOfTime, stopping_at, time_in_hand
from robustnet.shocks.regions.base import Region

TIE = 1e-9  # Losses this close, as a part of the larger, count as equal.
_ASCENTS, _ASCENT_STEPS = 4, 20  # A better first shock prunes more, but each step is a clearing.


class Search(ABC):
    """The best point of a region so far, with its `value`, and a proven `bound` on all others.

    A subclass says what is maximised. With a `target`, the search only decides whether some
    point beats it. `vertices` are the region's, where they are few.
    """

    def __init__(
        self, region: Region, rtol: float, target: float | None, vertices: Array | None = None
    ) -> None:
        self.region, self.rtol, self.target, self.vertices = region, rtol, target, vertices
        self.value, self.point, self.bound = -np.inf, np.zeros(len(region.low)), np.inf
        self.hints: list[Array] = []
        # The best vertices and their values, once it is proven that no other point is worse.
        self.finalists: tuple[Array, Array] | None = None
        self.seeded = False

    @property
    @abstractmethod
    def rounding(self) -> float:
        """Values closer than this cannot be told apart."""

    @abstractmethod
    def values(self, points: Array) -> Array: ...

    @abstractmethod
    def tangent(self, point: Array) -> tuple[float, Array]:
        """The value and its gradient."""

    @abstractmethod
    def vertex_values(self, vertices: Array) -> Array | None:
        """The values at all vertices, or None unless the greatest must be among them."""

    @abstractmethod
    def first_bound(self) -> float:
        """A bound that is quick to find."""

    @abstractmethod
    def likely_gains(self) -> Array:
        """Rows g whose extreme points are good places to start."""

    @property
    def cutoff(self) -> float:
        """A part of the region whose bound is at most this needs no more work."""
        if self.target is not None:
            return max(self.target, self.value)
        return self.value + 0.99 * self.rtol * abs(self.value) + self.rounding / 2

    @property
    def beats_target(self) -> bool:
        return self.target is not None and self.value > self.target

    @property
    def done(self) -> bool:
        if self.finalists is not None or self.beats_target:
            return True
        return self.bound < np.inf and self.bound <= self.cutoff

    def prove(self, bound: float) -> None:
        self.bound = max(min(self.bound, float(bound)), self.value)

    def offer(self, points: Array) -> Array:
        """Keep the best of these points of the region, and return their values."""
        values = self.values(points)
        if len(values) and values.max() > self.value:
            self.value, self.point = float(values.max()), row(points, values.argmax())
        return values

    def seed(self, deadline: Deadline) -> None:
        """Find a point and a first bound, even past the deadline, and then a good point."""
        if self.seeded:
            return
        gains = self.likely_gains()
        starts = np.vstack([np.zeros_like(self.point), self.region.extreme(gains[:1])])
        for points in self.hints or [starts[1:]]:
            self.offer(points)
        self.prove(self.first_bound())
        self.seeded = True
        with suppress(OutOfTime), stopping_at(deadline):
            if self.vertices is not None:
                self.offer(self.vertices)
            starts = np.vstack([starts, self.region.extreme(gains[1:])])
            for best in np.argsort(-self.offer(starts))[:_ASCENTS]:
                self.ascend(starts[best])
        self.prove(self.bound)

    def ascend(self, point: Array) -> None:
        """Alternate a gradient and the point that is worst for it. This proves nothing."""
        reached = -np.inf
        for _ in range(_ASCENT_STEPS):
            value, gradient = self.tangent(point)
            if value > self.value:
                self.value, self.point = value, point
            if value <= reached:
                return
            point, reached = self.region.extreme(gradient[None])[0], value


Suited = TypeVar("Suited", bound=Search, contravariant=True)


class Method(ABC, Generic[Suited]):
    """One way to raise a search's value and lower its bound.

    It changes the search only by points of the region and by bounds that it has proven. It
    returns by its deadline, or sooner when the search is done or it can do no more.
    """

    # Whether it runs until the whole call is overdue, since a good answer needs a shock. Any other
    # is broken off at its first clearing or solve past its own deadline.
    essential = False

    @abstractmethod
    def time_share(self, search: Suited) -> float:
        """The part of the time left that it asks for: 0 if it does not suit this search."""

    @abstractmethod
    def run(self, search: Suited, deadline: Deadline) -> None: ...


class ListVertices(Method[Search]):
    """Try every vertex. That is enough while the loss is convex."""

    essential = True

    def time_share(self, search: Search) -> float:
        return float(search.vertices is not None)

    def run(self, search: Search, deadline: Deadline) -> None:
        assert search.vertices is not None
        with suppress(OutOfTime), stopping_at(deadline):
            if (values := search.vertex_values(search.vertices)) is not None:
                search.finalists = search.vertices, values


class Ascent(Method[Search]):
    """Climb from a few likely shocks."""

    essential = True

    def time_share(self, search: Search) -> float:
        return 1.0

    def run(self, search: Search, deadline: Deadline) -> None:
        search.seed(deadline)


def close_gap(search: Suited, methods: Iterable[Method[Suited]], deadline: Deadline) -> None:
    """Give each method its turn, until value and bound meet.

    If the call is overdue before any point is cleared, the value stays −∞.
    """
    for method in methods:
        has_time = not search.done and (method.essential or not deadline.passed())
        if has_time and (share := method.time_share(search)):
            until = deadline.share(share)
            with suppress(OutOfTime), stopping_at(time_in_hand() if method.essential else until):
                method.run(search, until)
    search.prove(search.bound)
