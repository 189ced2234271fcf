"""The keys `helper of …` in a dual's `multipliers`, which programs for release 0.2 may read.

They price the rows that cvxpy adds when it compiles an atom. The derived dual has no such rows,
so their values are read off a solve of the primal, and only if they are asked for.
"""

from collections.abc import Collection
from functools import cached_property, partial
from typing import NamedTuple

import cvxpy as cp

from robustnet.array_types import Floats, Indices
from robustnet.errors import InputError
from robustnet.problems.edits.written import WrittenModel
from robustnet.solvers.problem import ScaledProblem
from robustnet.solvers.programs.compiled import Compiled
from robustnet.solvers.programs.rows import all_row_groups


class _Primal(NamedTuple):
    problem: ScaledProblem
    rows: dict[str, cp.Constraint]


class CompiledMultipliers:
    """Parameters that solve the primal for their value when they are read."""

    def __init__(self, model: WrittenModel) -> None:
        self._model = model
        self._given: dict[str, cp.Parameter] = {}

    def beyond(self, known: Collection[str]) -> dict[str, cp.Parameter]:
        """Those of the compiled rows whose names are not `known`."""
        problem = self._primal.problem
        groups = all_row_groups(Compiled.quietly(problem), self._primal.rows, problem.variables())
        for name, group in groups.items():
            if name not in known:
                value = partial(self._value, group)
                self._given[name] = cp.CallbackParam(value, len(group), name=name)
        return self._given

    def require_unused_in(self, dual: cp.Problem) -> None:
        used = set(map(id, dual.parameters()))
        for name, each in self._given.items():
            if id(each) in used:
                raise InputError(f"{name!r} is no variable of this dual: use one of its `helpers`.")

    @cached_property
    def _primal(self) -> _Primal:
        """A copy, so that solving it leaves the user's variables as they are."""
        model = self._model
        block = model.block(model.shock, model.net_external, model.weights)
        problem = ScaledProblem(cp.Minimize(block.loss), list(block.rows.values()))
        return _Primal(problem, block.rows)

    def _value(self, group: Indices) -> Floats:
        problem = self._primal.problem
        if not problem.optimise():
            raise InputError("The primal has no optimum, and so no multipliers.")
        assert problem.last is not None
        return problem.last.solution.multipliers[group]
