"""A clearing problem of the user's own, compiled once with δ and c̄ as inputs."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from robustnet.inputs import Array
from robustnet.problems.written import Block, WrittenModel
from robustnet.solvers.compiled import Compiled
from robustnet.solvers.conic import ConicProgram, Solution
from robustnet.solvers.greatest import solve_greatest
from robustnet.solvers.restated import within_cones
from robustnet.solvers.rows import conflict, distinct
from robustnet.solvers.value_function import ValueFunction
from robustnet.solvers.variants import linear_objective
from robustnet.solvers.warm_starts import WarmStarts


class EditedProblem:
    """A copy of the model in which equations fix δ and c̄. Their multipliers are the loss's slopes.

    It shares the user's Parameters, and has weights and a c̄ of its own.
    """

    def __init__(self, written: WrittenModel) -> None:
        written.require_provable()
        self.written, banks = written, written.net_external.size
        self.shock, position = cp.Variable(written.shock.shape), cp.Variable(banks)
        self._baseline, self._net_external = cp.Parameter(self.shock.shape), cp.Parameter(banks)
        self._weights = cp.Parameter(banks, nonneg=True)
        self.not_convex_in_capital = written.first_not_convex_in(self.shock, position)
        external = self._net_external if self.not_convex_in_capital else position
        self.block = written.block(self.shock, external, self._weights)
        self.inputs = {
            "shock": self.shock == self._baseline,
            "capital": position == self._net_external,
        }
        rows = [*self.inputs.values(), *self.block.rows.values()]
        self._problem = cp.Problem(cp.Minimize(self.block.loss), rows)

    def compiled(self, baseline: Array, net_external: Array, weights: Array) -> Compiled:
        self._baseline.value, self._net_external.value = baseline, net_external
        self._weights.value = weights
        return Compiled.quietly(self._problem)

    def fingerprint(self) -> list[bytes]:
        """The values of the Parameters that a stress test reads."""
        written = self.written
        theirs = (each for each in written.problem.parameters() if each is not written.shock)
        values = (each.value for each in (written.net_external, written.weights, *theirs))
        return [
            np.array(v.toarray() if sparse.issparse(v) else v, dtype=float).tobytes()
            for v in values
        ]

    def rows_of(self, compiled: Compiled, name: str) -> Array:
        return compiled.row_groups().get(self.inputs[name].id, np.empty(0, dtype=int))

    def values(
        self, compiled: Compiled, solution: Solution, banks: pd.Index
    ) -> Iterator[dict[str, Any]]:
        """The user's variables, and then the multipliers of the rows: by bank where that fits."""
        found = compiled.inverted(solution)
        for items, values in (
            (self.block.variables, found.primal_vars),
            (self.block.rows, found.dual_vars),
        ):
            known = {name: values[each.id] for name, each in items.items() if each.id in values}
            yield {name: _labelled(name, value, banks) for name, value in known.items()}

    def conflict(self, compiled: Compiled, solution: Solution, banks: pd.Index) -> str:
        groups, shown = compiled.row_groups(), self.written.rows
        return conflict(groups, solution.multipliers, self.block.rows, banks, shown)


def _labelled(name: str, value: Any, banks: pd.Index) -> Any:
    value = np.array(value.toarray() if sparse.issparse(value) else value, dtype=float) + 0.0
    if value.shape == (len(banks),):
        return pd.Series(value, banks.view(), name=name)
    return value if value.ndim else float(value)


@dataclass(frozen=True, eq=False)
class EditedClearing:
    """Clear whole shocks in the model. It holds numbers alone, so that it can go to a worker."""

    loss: ValueFunction
    payments: Array  # Their columns,
    held: Array  # and those of the user's other variables.
    owed: Array
    starts: WarmStarts = field(default_factory=WarmStarts)

    def __call__(self, shocks: Array) -> Array:
        """For each shock: the loss, the outside loss, and how many default and are insolvent."""
        result = np.tile([np.inf, np.inf, 0, 1], (len(shocks), 1))
        own = replace(self, loss=self.loss.apart(), starts=WarmStarts())
        for row, shock in zip(result, shocks, strict=True):
            solution = own.solve(shock)
            if (found := self.loss.tangent(solution)).doubt:
                warnings.warn(
                    "The solver's answer for some shocks may be inaccurate.", stacklevel=2
                )
            if solution.found:
                row[:] = found.value, 0, np.count_nonzero(self.shortfalls(solution.point)), 0
        return result

    def solve(self, shock: Array) -> Solution:
        limits = self.loss.program.limits.copy()
        limits[self.loss.rows] = shock
        return solve_greatest(self.loss.prepared, limits, self.payments, self.held, self.starts)

    def shortfalls(self, points: Array) -> Array:
        unpaid = self.owed - points[..., self.payments]
        dust = 1e-11 if self.loss.program.is_linear else 1e-7
        return np.where(unpaid > dust * self.owed, unpaid, 0.0)


@dataclass(frozen=True, eq=False)
class ConicBlocks:
    """Copies of a compiled program in cvxpy, at any expressions for its two inputs."""

    source: ConicProgram
    shock_rows: Array
    capital_rows: Array

    @cached_property
    def _program(self) -> ConicProgram:
        program = linear_objective(self.source)
        limits = program.limits.copy()
        limits[self.shock_rows] = limits[self.capital_rows] = 0.0
        if np.isinf(limits).any():
            kept, cones = np.flatnonzero(np.isfinite(limits)), program.cones
            cones = replace(cones, nonneg=cones.nonneg - len(limits) + len(kept))
            return replace(program, rows=program.rows[kept], limits=limits[kept], cones=cones)
        return replace(program, limits=limits)

    def block(self, shock: Any, net_external: Any, weights: Any, suffix: str = "") -> Block:
        program = self._program
        z = cp.Variable(len(program.cost))
        places = sparse.eye_array(len(program.limits), format="csc")
        slack = program.limits - program.rows @ z + places[:, self.capital_rows] @ net_external
        if len(self.shock_rows):
            slack += places[:, self.shock_rows] @ shock
        rows = distinct(("model", each) for each in within_cones(slack, program.cones))
        return Block(z, program.cost @ z + program.offset, rows, {})
