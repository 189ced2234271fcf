"""What the analyses ask of a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Self

import cvxpy as cp
import numpy as np

from robustnet.arrays import NetworkArrays
from robustnet.clearing.attribution import LossParts
from robustnet.clearing.eisenberg_noe.single import Settlement
from robustnet.clearing.eisenberg_noe.trace import Trace
from robustnet.clearing.ledger import Ledger
from robustnet.clearing.monotone.outcomes import Solution
from robustnet.errors import RobustnetError, SolverError
from robustnet.inputs import Array
from robustnet.matrices import is_sparse
from robustnet.models.second_opinion import SecondOpinion
from robustnet.network import network_of
from robustnet.problems import DualProblem, MaxMinProblem
from robustnet.progress import Deadline
from robustnet.search.base import Search
from robustnet.shocks.adverse import AdverseShocks
from robustnet.shocks.geometry import Geometry

BAND_RTOL = 1e-3  # How wide a curve's band may be. A narrower one costs more solves.
BAND_FLOOR = 1e-3  # A smooth loss below this part of its last value is held only to that size.


class Sensitivity(NamedTuple):
    """Shadow prices by bank, whether they are unique, and which coordinates move the loss."""

    shadow_prices: Array
    dual_unique: bool | None
    felt: Array
    variables: Mapping[str, Any] = MappingProxyType({})  # Those of a model of the user's own,
    multipliers: Mapping[str, Any] = MappingProxyType({})  # and the multipliers of its rows.


class Bracket(NamedTuple):
    """A margin lies from `safe` to `upper`, where the worst point for `gain` hits `banks`."""

    safe: float
    upper: float
    gain: Array | None
    banks: Array
    uniform_bound: float | None = None
    point: Array | None = None  # In place of `gain`, where the point is no extreme one.


class Model(ABC):
    """A rule for how losses spread. It holds its own parameters, and no network."""

    @abstractmethod
    def bind(
        self,
        arrays: NetworkArrays,
        geometry: Geometry,
        weights: Array | None,
        solver: str | None,
        measure: str,
    ) -> StressedNetwork:
        """The rule on one network and one shock set. For the package's own use."""


@dataclass(frozen=True, eq=False)
class StressedNetwork(ABC):
    """A model on a network under a shock set: all that an analysis sees.

    A point is an f of the set's geometry, and a shock is the δ that it stands for. Every loss is
    attained, and every bound proven.
    `programs` keeps compiled cvxpy problems, which serve any c̄ and w; `margins`, those found.
    """

    arrays: NetworkArrays
    geometry: Geometry
    weights: Array
    solver: str | None
    programs: dict[str, Any] = field(default_factory=dict)
    margins: dict[str, Bracket] = field(default_factory=dict)

    # Whether `clear_many` is much faster than one by one, and always to full accuracy.
    is_batched: ClassVar[bool] = True
    # Whether it has no solution past the insolvency margin. The loss there is then infinite.
    ends_at_insolvency: ClassVar[bool] = False
    # Whether the loss is a convex program's optimum up to the insolvency margin.
    is_convex: ClassVar[bool] = True
    least_loss: ClassVar[float] = 0.0  # No shock and no buffers give less.

    @property
    def most_loss(self) -> float:
        """A bound that takes no work."""
        return np.inf if self.ends_at_insolvency else self.total

    @property
    def loses_before_default(self) -> bool:
        return False

    @property
    def given_weights(self) -> Array:
        """The user's own, where `weights` also stand for the measure."""
        return self.weights

    def least_solution(self, shock: Array) -> Solution | None:
        """The solution with the least payments and its loss, if the model has such a thing."""
        return None

    def second_opinion(self, shock: Array) -> SecondOpinion | None:
        """A check of one clearing that needs no linear program, if there is one."""
        return None

    def lacks(self, what: str) -> RobustnetError:
        """Why a model that is not convex cannot offer this."""
        return SolverError(f"This model cannot offer {what}.")

    @property
    def has_quick_rays(self) -> bool:
        """Whether tracing a whole ray costs less than finding out if it can matter."""
        return False

    @property
    def is_piecewise_linear(self) -> bool:
        return True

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
    def find_failure(self, kind: str, eps: float, deadline: Deadline) -> Array | None:
        """A point that is past the margin of that kind, if one is found in time."""

    @abstractmethod
    def trace(
        self, origin: Array, way: Array, span: tuple[float, float], tag: int, deadline: Deadline
    ) -> Trace | None:
        """The loss at origin + t·way, for t in the span. None where it cannot be followed."""

    @abstractmethod
    def statement(self, method: str, directions: Array, are_vertices: bool) -> Any:
        """The "primal" or the "dual" over these v: it has `solve(eps, c̄)` and `worst_shock`."""

    @abstractmethod
    def buffer_problem(self, objective: str, **options: Any) -> Any:
        """The statement of that objective, to which shocks are still to be added."""

    def vertex_losses(self, eps: float) -> Array | None:
        """A shortcut for one size: the losses at the unit vertices times `eps`, if they settle it.

        Those that are clearly not the worst may be overstated.
        """
        return None

    def search_sizes(
        self, span: tuple[float, float], slope: float, rtol: float, deadline: Deadline, hints: Array
    ) -> Search | None:
        """Maximise the loss less slope·t, over the points (f, t) with f of size span[0] + t.

        That bounds the whole span by a line. None where the model or the set cannot.
        """
        return None

    def banks_in_block(self, point: Array, objective: str) -> Array | None:
        """The banks that need a row at this point, whatever their buffers. None for all."""
        return None

    def margin_ceiling(self, buffers: Array) -> float | None:
        """No margin is above this, even with all of these buffers. None if that is unknown."""
        return None

    def refusal(self, shock: Array) -> RobustnetError:
        """Why the loss at this shock is infinite."""
        return SolverError("The loss is not a finite number.")

    def refreshed(self) -> Self:
        """The same, after any edit that the user has made to the model since."""
        return self

    @abstractmethod
    def greatest_loss(self) -> float:
        """No shock of any size loses more."""

    def bank_margins(self) -> Array:
        """Where each bank's equity runs out. The banks have the first rows of `exposure`."""
        worth, tolerance = self.ledger.worth, self.ledger.tolerance
        gains, equity = -self.exposure[: len(worth)], np.where(worth > tolerance, worth, 0.0)
        return np.where(worth < -tolerance, 0.0, self.geometry.reach(gains, equity))

    @property
    @abstractmethod
    def attribute(self) -> Callable[[Array, Array], LossParts]:
        """For a shock and a mask of its defaulters, the parts of its loss. It must pickle."""

    @cached_property
    def ledger(self) -> Ledger:
        """The banks' books at the centre of the set."""
        arrays, centre = self.arrays, self.geometry.centre
        if not centre.any():
            return arrays.ledger
        return arrays.ledger.with_net_external(arrays.net_external + arrays.positions @ centre)

    @cached_property
    def shocks(self) -> AdverseShocks:
        return AdverseShocks(self.geometry, self.exposure)

    @cached_property
    def unshocked_loss(self) -> float:
        """The loss at the centre of the set. An answer falls back on it when time runs out."""
        return self.loss(np.zeros(self.exposure.shape[1]))

    def outcomes(self, points: Array) -> Array:
        """Those of `clear_many`, but never more than is proven."""
        return self.clear_many(self.geometry.shock(points))

    def attained(self, shocks: Array, losses: Array) -> Array:
        """How much of the `losses` that `clear_many` gave for these shocks is proven."""
        return losses

    def with_net_external(self, net_external: Array) -> Self:
        return replace(self, arrays=self.arrays.with_net_external(net_external), margins={})

    def with_dense_holdings(self) -> Self:
        """For the analyses that need a number for every bank and asset."""
        if not is_sparse(self.arrays.positions) or not is_sparse(self.exposure):
            return self
        return replace(self, arrays=replace(self.arrays, positions=self.arrays.holdings))

    def with_weights(self, weights: Array) -> Self:
        return replace(self, weights=weights, margins={})

    def frozen_at(self, eps: float) -> Self:
        """The same with a set that scales, and at size 1 is this one's at `eps`."""
        return self.with_geometry(self.geometry.frozen_at(eps))

    def with_geometry(self, geometry: Geometry) -> Self:
        return replace(self, geometry=geometry, programs={}, margins={})

    def _kept_statement(
        self, method: str, directions: Array, are_vertices: bool, **model: Any
    ) -> Any:
        """A max-min or a dual that is compiled once, set to these directions and weights."""
        key = f"{method} {directions.tobytes().hex() if are_vertices else directions.shape}"
        if key not in self.programs:
            fixed = are_vertices or method == "dual"
            slots = directions if fixed else cp.Parameter(directions.shape)
            given = network_of(self.arrays), self.geometry, self.weights, self.solver
            kind = MaxMinProblem if method == "primal" else DualProblem
            self.programs[key] = kind(*given, directions=slots, **model), self.weights
        program, weights = self.programs[key]
        if weights is not self.weights:
            program.weights, self.programs[key] = self.weights, (program, self.weights)
        if not are_vertices and method == "dual":
            program.directions = directions
        elif not are_vertices:
            program.directions.value = directions
        return program
