"""What the analyses ask of a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from robustnet.arrays import NetworkArrays
from robustnet.clearing.attribution import LossParts
from robustnet.clearing.single import Settlement
from robustnet.clearing.trace import Trace
from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.search.base import Search
from robustnet.shocks.adverse import AdverseShocks
from robustnet.shocks.geometry import Geometry


class Sensitivity(NamedTuple):
    """Shadow prices by bank, whether they are unique, and which coordinates move the loss."""

    shadow_prices: Array
    dual_unique: bool | None
    felt: Array


class Bracket(NamedTuple):
    """A margin lies from `safe` to `upper`, where the worst point for `gain` hits `banks`."""

    safe: float
    upper: float
    gain: Array | None
    banks: Array
    uniform_bound: float | None = None


class Model(ABC):
    """A rule for how losses spread. It holds its own parameters, and no network."""

    @abstractmethod
    def bind(
        self, arrays: NetworkArrays, geometry: Geometry, weights: Array, solver: str | None
    ) -> StressedNetwork:
        """The rule on one network and one shock set. For the package's own use."""


@dataclass(frozen=True, eq=False)
class StressedNetwork(ABC):
    """A model on a network under a shock set: all that an analysis sees.

    A point is an f of the set's geometry, and a shock is the δ that it stands for. Every loss is
    attained, and every bound proven. Up to the insolvency margin the loss is convex in the point.
    `programs` keeps compiled cvxpy problems, which serve any c̄; `margins`, those that are settled.
    """

    arrays: NetworkArrays
    geometry: Geometry
    weights: Array
    solver: str | None
    programs: dict[str, Any] = field(default_factory=dict)
    margins: dict[str, Bracket] = field(default_factory=dict)

    @property
    @abstractmethod
    def exposure(self) -> Array:
        """A matrix such that no loss rises when an entry of `exposure @ point` does."""

    @property
    @abstractmethod
    def total(self) -> float:
        """The loss if no bank pays anything."""

    @property
    @abstractmethod
    def rounding(self) -> float:
        """Losses closer than this cannot be told apart."""

    @property
    @abstractmethod
    def clear_many(self) -> Callable[[Array], Array]:
        """For rows of shocks: loss, outside loss, defaults and insolvencies. It must pickle."""

    @abstractmethod
    def settle(self, shock: Array) -> tuple[Settlement, Sensitivity]: ...

    @abstractmethod
    def loss(self, point: Array) -> float:
        """The loss of `settle`, to the last digit."""

    @abstractmethod
    def tangent(self, point: Array) -> tuple[float, Array]:
        """The loss and its gradient."""

    @abstractmethod
    def defaults(self, points: Array) -> Array:
        """For each point, a mask of the banks in default."""

    @abstractmethod
    def search(
        self, eps: float, rtol: float, deadline: Deadline, target: float | None, hints: list[Array]
    ) -> Search:
        """Run the methods that suit the model. `hints` are points worth trying."""

    @abstractmethod
    def margin(self, kind: str, deadline: Deadline) -> Bracket:
        """The "default" or the "insolvency" margin."""

    @abstractmethod
    def find_insolvency(self, eps: float, deadline: Deadline) -> tuple[Array | None, bool]:
        """A point that makes a bank insolvent or None, and whether that answer is proven."""

    def trace(self, origin: Array, way: Array, start: float, end: float, tag: int) -> Trace | None:
        """The loss at origin + t·way, kink by kink. None where the model cannot follow it."""
        return None

    @abstractmethod
    def greatest_loss(self) -> float:
        """No shock of any size loses more."""

    @abstractmethod
    def bank_margins(self) -> Array: ...

    @property
    @abstractmethod
    def attribute(self) -> Callable[[Array, Array], LossParts]:
        """For a shock and a mask of its defaulters, the parts of its loss. It must pickle."""

    @cached_property
    def shocks(self) -> AdverseShocks:
        return AdverseShocks(self.geometry, self.exposure)

    def outcomes(self, points: Array) -> Array:
        return self.clear_many(self.geometry.shock(points))

    def with_net_external(self, net_external: Array) -> Self:
        return replace(self, arrays=self.arrays.with_net_external(net_external), margins={})

    def frozen_at(self, eps: float) -> Self:
        """The same with a set that scales, and at size 1 is this one's at `eps`."""
        return replace(self, geometry=self.geometry.frozen_at(eps), programs={}, margins={})
