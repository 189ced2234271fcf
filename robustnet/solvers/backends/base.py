"""What each solver is asked, and what it answers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.solvers.programs.conic import ConicProgram

ITERATION_LIMIT = "iteration_limit"  # A status. STOPPED is for time alone.


@dataclass(frozen=True)
class Settings:
    """`solver` is cvxpy's name, or None for HiGHS on linear programs and Clarabel on the rest.

    `options` go to the solver. For a program that `is_dual` to a clearing, HiGHS's primal simplex
    method is far faster than its default.
    """

    solver: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    verbose: bool = False
    is_dual: bool = False


class Claim(NamedTuple):
    """A solver's own word. `cone_residual` is how far the curved rows are from their cones.

    With integers there are no multipliers, and `bound` says that no solution is better than that.
    """

    status: str
    point: Array = np.empty(0)
    multipliers: Array = np.empty(0)
    cone_residual: float = 0.0
    bound: float = -np.inf


class Backend(ABC):
    """A solver that holds one scaled program, and solves it for any limits and bounds."""

    def __init__(self, program: ConicProgram, settings: Settings) -> None:
        self.program, self.settings = program, settings

    def set_objective(self, cost: Array, offset: float) -> None:
        self.program = replace(self.program, cost=cost, offset=offset)

    def start_from(self, other: "Backend") -> None:  # noqa: B027
        """Begin where another, on a program of the same shape, has ended, if that helps."""

    @abstractmethod
    def solve(self, limits: Array, lower: Array, upper: Array, deadline: Deadline) -> Claim: ...
