"""What the cvxpy statements share: the network's data, its units, and editing."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from robustnet import inputs, solvers
from robustnet.errors import InputError, InsolvencyError
from robustnet.inputs import Array
from robustnet.network import Network, arrays_of
from robustnet.shocks import ShockSet
from robustnet.shocks.adverse import AdverseShocks
from robustnet.shocks.sets import geometry_of


class Statement:
    """A cvxpy problem about a network. Edit `objective` or `constraints`, and `problem` follows.

    Solvers see numbers near 1: a bank's row is divided by `bank_unit`, and the objective by
    `loss_unit`. Parameters and named expressions are in the network's own units.
    """

    objective: cp.Minimize | cp.Maximize
    constraints: list[cp.Constraint]

    def __init__(self, network: Network, weights: Any, solver: str | None) -> None:
        self._arrays, self._solver = arrays_of(network), solvers.solver_name(solver)
        self._compiled: dict[str, tuple[list[Any], cp.Problem, str]] = {}
        liabilities = self._arrays.liabilities
        self.owed = liabilities.sum(axis=1)  # p̄
        self.shares = (
            sparse.diags_array(1 / np.where(self.owed > 0, self.owed, 1.0)) @ liabilities
        )  # A
        self.weights = inputs.positive_vector(weights, self._arrays.banks, "weights")
        self.net_external = cp.Parameter(
            len(self.owed), "net_external", self._arrays.net_external.copy()
        )

        size = self.owed + liabilities.sum(axis=0)
        size = np.where(size > 0, size, np.abs(self._arrays.net_external))
        self.bank_unit = np.where(size > 0, size, size.max() or 1.0)
        self.loss_unit = float((self.weights * self.owed).mean() or self.bank_unit.mean())

    @property
    def problem(self) -> cp.Problem:
        """The cvxpy problem. It is compiled once, and again only after an edit."""
        return self._current("main", self.objective, self.constraints)[0]

    def _current(self, name: str, objective: Any, constraints: list[Any]) -> tuple[cp.Problem, str]:
        parts = [objective, *constraints]
        known = self._compiled.get(name)
        if known is None or list(map(id, known[0])) != list(map(id, parts)):
            problem = cp.Problem(objective, constraints)
            solver = self._solver or solvers.default_solver(problem)
            known = self._compiled[name] = parts, problem, solver
        return known[1:]

    def _optimise(
        self, impossible: str, warm_start_key: Hashable = None, is_dual: bool = False
    ) -> float:
        problem, solver = self._current("main", self.objective, self.constraints)
        if not solvers.solve(problem, solver, warm_start_key, is_dual):
            raise InsolvencyError(f"{impossible}, or a constraint that you added cannot be met.")
        return float(problem.value)

    def _set(self, eps: cp.Parameter | None, size: float | None, net_external: Any) -> None:
        if eps is not None and size is not None:
            eps.value = inputs.amount(size, "eps")
        if net_external is not None:
            self.net_external.value = inputs.vector(
                net_external, self._arrays.banks, "net_external"
            )

    def _directions(self, shocks: ShockSet | str, given: Any) -> Array:
        """The given directions, or the set's vertices: a row for each, a column for each asset."""
        if given is not None:
            if not isinstance(given, pd.DataFrame):
                given = np.atleast_2d(inputs.floats(given, "directions"))
            rows = pd.Index(getattr(given, "index", range(len(given))), name="direction")
            return inputs.matrix(given, rows, self._arrays.assets, "directions")
        geometry = geometry_of(shocks, self._arrays.assets)
        vertices = AdverseShocks(geometry, geometry.exposure(self._arrays.holdings)).block_vertices
        if vertices is None:
            raise InputError(
                "This shock set has no short list of vertices. Pass `directions=`, such as the "
                "worst shocks of a StressTest divided by their eps, or let it generate them."
            )
        return geometry.shock(vertices)

    def _clearing_block(
        self, external: cp.Expression, banks: Array | None = None
    ) -> tuple[cp.Expression, cp.Expression, list[cp.Constraint]]:
        """Payments p, the loss, and 0 ≤ p ≤ p̄ with p ≤ c + Aᵀp.

        With `banks`, only those have a row, and all others pay in full.
        """
        rows = slice(None) if banks is None else banks
        owed, received = self.owed[rows], self.shares.T.tocsr()[rows]
        recovery = cp.Variable(len(owed), "recovery", bounds=[0, 1])
        payments = cp.multiply(owed, recovery)
        if banks is not None:
            paid_by_others = self.owed.copy()
            paid_by_others[banks] = 0.0
            external, received = external[banks] + received @ paid_by_others, received[:, banks]
        within_means = (external + received @ payments - payments) / self.bank_unit[rows] >= 0
        loss = self.weights[rows] @ (owed - payments)
        return payments, loss, [within_means]
