"""A clearing problem of the user's own, compiled once with δ and c̄ as inputs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet.duality import Dual, dual_of
from robustnet.errors import InputError, InsolvencyError
from robustnet.inputs import Array
from robustnet.models.edited.books import Flows
from robustnet.problems.edits import assumptions
from robustnet.problems.edits.written import Block, Books, WrittenModel
from robustnet.solvers.backends.base import Settings
from robustnet.solvers.programs.compiled import Compiled
from robustnet.solvers.programs.conic import ConicProgram, Solution
from robustnet.solvers.programs.restated import within_cones
from robustnet.solvers.programs.rows import distinct
from robustnet.solvers.programs.variants import linear_objective


class EditedProblem:
    """One version of the model: what can be asked of it, and a copy of it for the searches.

    In the copy, equations fix δ and c̄, and their multipliers are the loss's slopes. It shares the
    user's Parameters, and has weights and a c̄ of its own.
    """

    def __init__(self, written: WrittenModel) -> None:
        self.written = written
        self.flows = Flows.of(written.books)
        self.why_not_provable = assumptions.why_not_provable(written)
        self.why_capital_is_fixed = assumptions.why_capital_is_fixed(written)
        self.why_no_buffers = assumptions.why_no_buffers(written)
        self.why_weights_are_fixed = assumptions.why_weights_are_fixed(written)
        self._theirs = [each for each in written.parameters() if each is not written.shock]
        if self.why_not_provable is None:
            self._copy_for_the_searches()

    def _copy_for_the_searches(self) -> None:
        banks, assets = self.written.net_external.size, self.written.shock.size
        self._baseline = cp.Parameter(assets)
        self._net_external = cp.Parameter(banks)
        self._weights = cp.Parameter(banks, nonneg=True)
        self.shock, capital = cp.Variable(assets), cp.Variable(banks)
        self.inputs = {
            "shock": self.shock == self._baseline,
            "capital": capital == self._net_external,
        }
        external = self._net_external if self.why_no_buffers else capital
        self.block = self.written.block(self.shock, external, self._weights)
        rows = [*self.inputs.values(), *self.block.rows.values()]
        self._problem = cp.Problem(cp.Minimize(self.block.loss), rows)

    def compiled(self, baseline: Array, net_external: Array, weights: Array) -> Compiled:
        self._set(baseline, net_external, weights)
        return Compiled.quietly(self._problem)

    def dual_optimum(
        self, shock: Array, net_external: Array, weights: Array, solver: str | None
    ) -> float:
        """The loss at one shock, from the dual. That shares no compiled data with the searches."""
        self._set(shock, net_external, weights)
        problem = self._dual.problem
        options = {"ignore_dpp": not problem.is_dpp()}
        if not problem.run(Settings(solver=solver, is_dual=True, options=options)):
            raise InsolvencyError("The dual has no optimum: this shock leaves a bank insolvent.")
        return float(problem.value)

    @cached_property
    def _dual(self) -> Dual:
        return dual_of(self._problem)

    def _set(self, shock: Array, net_external: Array, weights: Array) -> None:
        self._baseline.value = shock
        self._net_external.value = net_external
        self._weights.value = weights

    def fingerprint(self) -> list[bytes]:
        """The values of the Parameters that a stress test reads."""
        prints = []
        for parameter in (self.written.net_external, self.written.weights, *self._theirs):
            if (value := parameter.value) is None:
                raise InputError(f"The Parameter {parameter.name()} has no value.")
            prints.append(_dense(value).tobytes())
        return prints

    def rows_of(self, compiled: Compiled, name: str) -> Array:
        return compiled.row_groups().get(self.inputs[name].id, np.empty(0, dtype=int))

    def values(self, compiled: Compiled, solution: Solution) -> tuple[dict[str, Any], ...]:
        """The user's variables, and the multipliers of the rows: labelled where that fits."""
        found, books, block = compiled.inverted(solution), self.written.books, self.block

        def labelled(items: dict[str, Any], values: dict[int, Any]) -> dict[str, Any]:
            known = {name: values[each.id] for name, each in items.items() if each.id in values}
            return {name: _labelled(name, value, books) for name, value in known.items()}

        variables = block.variables
        if books.axes[0] is not books.banks:  # No other field holds them by link or by period.
            variables = distinct([("payments", block.payments), *variables.items()])
        return labelled(variables, found.primal_vars), labelled(block.rows, found.dual_vars)


def _dense(value: Any) -> Array:
    numbers = np.array(value.toarray() if sparse.issparse(value) else value)
    return numbers + 0.0


def _labelled(name: str, value: Any, books: Books) -> Any:
    if isinstance(value, list):  # A cone has a multiplier for each of its arguments.
        return [_dense(each) for each in value]
    return books.labelled(name, _dense(value))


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
