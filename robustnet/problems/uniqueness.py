"""The paper's test of whether the dual has just one solution."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet.errors import InputError
from robustnet.network import Network
from robustnet.problems.clearing import ClearingProblem
from robustnet.problems.shared.notation import LETTERS
from robustnet.problems.shared.statement import Statement

_ZERO = 1e-9  # Of a bank's balance sheet, or of the largest price.


class UniquenessProblem(Statement):
    """Proposition 5, after Mangasarian. The dual's constraints are Fx ≥ (w, 0, 0), for x = (β, λ).

    Of those that hold with equality at an optimum, U have a positive multiplier and L have none.

        maximise    1ᵀF_L x
        subject to  F_U x = 0,  F_L x ≥ 0,  1ᵀF_L x ≤ 1

    The dual's optimum is unique just if this optimum is 0, and the rows U and L have full column
    rank. The last row is ours: without it the optimum is 0 or infinite. A bank that owes nothing
    has a free β, which we do not count, and likewise the λ of a bank without any link.

    Attributes:
        strict, weak: The Parameters that mark U and L among the rows of F.
        step: x, a direction in which the optimum can move.
    """

    default_symbols = LETTERS | {"step": "x", "strict": "u", "weak": r"\ell"}

    def __init__(self, network: Network, weights: Any = None, solver: str | None = None) -> None:
        super().__init__(network, solver)
        self._clearing = ClearingProblem(network, weights, solver)
        for name in ("shock", "net_external", "weights"):
            vars(self)[name] = getattr(self._clearing, name)
        eye = sparse.eye_array(len(self.owed))
        self._rows = sparse.block_array(
            [[eye, eye - self.shares], [eye, None], [None, eye]]
        ).tocsr()
        count, marks = self._rows.shape[0], np.zeros(self._rows.shape[0])
        self.strict, self.weak = (cp.Parameter(count, name, marks) for name in ("strict", "weak"))
        self.step = cp.Variable(self._rows.shape[1], "step")
        moved = cp.Constant(self._rows, "F") @ self.step

        self.objective = cp.Maximize(self.weak @ moved)
        self.constraints = [
            (cp.multiply(self.strict, moved) == 0).set_label("strict"),
            (cp.multiply(self.weak, moved) >= 0).set_label("weak"),
            (self.weak @ moved <= 1).set_label("length"),
        ]
        self._finish()

    def solve(self, shock: Any = None, net_external: Any = None) -> float:
        """Clear at the shock, mark U and L, and return the optimum: 0 or 1."""
        clearing, ledger = self._clearing, self._arrays.ledger
        clearing.solve(shock, net_external)
        prices = np.append(clearing.cap_prices, clearing.shadow_prices)
        slack = self._rows @ prices - np.pad(self.weights.value, (0, len(prices)))
        paid, size = clearing.payments.value, ledger.owed + ledger.claims
        multipliers = np.concatenate([paid, self.owed - paid, clearing.means.value - paid])
        uncounted = np.concatenate([self.owed == 0, np.zeros(len(size), dtype=bool), size == 0])
        strict = (multipliers > _ZERO * np.tile(size, 3)) | uncounted
        self.strict, self.weak = 1.0 * strict, 1.0 * (~strict & (slack <= _ZERO * prices.max()))
        return self._optimise("The test has no solution")

    @property
    def unique(self) -> bool:
        """Whether the dual has just one solution, at the last solve."""
        if self.problem.value is None:
            raise InputError("There is no verdict yet: call solve() first, and after an edit.")
        tight = self._rows[np.flatnonzero(self.strict.value + self.weak.value)].toarray()
        return bool(self.problem.value < 0.5 and np.linalg.matrix_rank(tight) == tight.shape[1])

    def _notice_unused_weights(self, problem: cp.Problem) -> None:
        """They reach it through the clearing."""
