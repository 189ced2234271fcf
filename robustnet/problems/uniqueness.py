"""The paper's test of whether the dual has just one solution."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet.argument_types import VectorLike
from robustnet.errors import InputError
from robustnet.network import Network
from robustnet.problems.clearing import ClearingProblem
from robustnet.problems.shared.notation import LETTERS
from robustnet.problems.shared.statement import Statement
from robustnet.tolerances import TIE


class UniquenessProblem(Statement):
    """Proposition 5, after Mangasarian. The dual's constraints are Fx ≥ (w, 0, 0), for x = (β, λ).

    Of those that hold with equality at an optimum, U have a positive multiplier and L have none.

        maximise    1ᵀF_L x
        subject to  F_U x = 0,  F_L x ≥ 0,  1ᵀF_L x ≤ 1

    The dual's optimum is unique just if this optimum is 0, and the rows U and L have full column
    rank (docs/proofs.md#the-test-for-a-unique-dual). The last row is ours: without it the optimum
    is 0 or infinite. A bank that owes nothing has a free β, which we do not count, and likewise
    the λ of a bank without any link.

    For w > 0 the verdict is "unique" just if no bank is on the brink of default or of insolvency
    (docs/proofs.md#the-dual-is-unique-off-the-brink).

    Args:
        network: It gives p̄, A, S and the first value of c̄.
        weights: w, by bank: zero or more, and 1 unless given.
        solver: Any that cvxpy has. By default HiGHS.

    Attributes:
        shock: The Parameter δ.
        net_external: The Parameter c̄.
        weights: The Parameter w.
        strict: The Parameter that marks U among the rows of F.
        weak: The Parameter that marks L.
        step: The Variable x, a direction in which the optimum can move.

    Raises:
        InputError: If the weights do not fit the banks, or the solver is not installed.

    Examples:
        After a fall of 1 the first bank can just pay, and its λ is anything from 0 to 1.

        >>> net = rn.Network([[0, 10], [0, 0]], [11, 1], [[1], [0]])
        >>> test = rn.problems.UniquenessProblem(net)
        >>> round(test.solve(shock=[-1])), test.unique
        (1, False)
    """

    default_symbols = LETTERS | {"step": "x", "strict": "u", "weak": r"\ell"}

    def __init__(
        self, network: Network, weights: VectorLike | None = None, solver: str | None = None
    ) -> None:
        super().__init__(network, solver)
        self._clearing = ClearingProblem(network, weights, solver)
        self.shock = self._clearing.shock
        self.net_external = self._clearing.net_external
        self.weights = self._clearing.weights

        eye = sparse.eye_array(len(self.owed))
        self._F = sparse.block_array([[eye, eye - self.shares], [eye, None], [None, eye]]).tocsr()
        rows, columns = self._F.shape
        self.strict = cp.Parameter(rows, "strict", np.zeros(rows))
        self.weak = cp.Parameter(rows, "weak", np.zeros(rows))
        self.step = cp.Variable(columns, "step")
        change = cp.Constant(self._F, "F") @ self.step

        self.objective = cp.Maximize(self.weak @ change)
        self.constraints = [
            (cp.multiply(self.strict, change) == 0).set_label("strict"),
            (cp.multiply(self.weak, change) >= 0).set_label("weak"),
            (self.weak @ change <= 1).set_label("length"),
        ]
        self._finish()

    def solve(
        self, shock: VectorLike | None = None, net_external: VectorLike | None = None
    ) -> float:
        """Clear at the shock, mark U and L, and solve. `unique` then has the verdict.

        Args:
            shock: δ, by asset. By default it stays as it is, which is 0 at first.
            net_external: c̄, by bank. By default it stays as it is.

        Returns:
            The optimum, which is 0 or 1.

        Raises:
            InsolvencyError: If the shock leaves a bank insolvent.
            InputError: If a value does not fit, or an edit is not convex.
            SolverError: If the solver fails.

        Examples:
            >>> net = rn.Network([[0, 10], [0, 0]], [11, 1], [[1], [0]])
            >>> test = rn.problems.UniquenessProblem(net)
            >>> round(test.solve(shock=[-8])), test.unique
            (0, True)
        """
        self._clearing.solve(shock, net_external)
        self._mark_tight_rows()
        return self._optimise("The test has no solution")

    @property
    def unique(self) -> bool:
        """Whether the dual has just one solution, at the last solve."""
        if self.problem.value is None:
            raise InputError("There is no verdict yet: call solve() first, and after an edit.")
        if self.problem.value >= 1 / 2:  # It is 0 or 1.
            return False
        tight = self._F[np.flatnonzero(self.strict.value + self.weak.value)].toarray()
        return bool(np.linalg.matrix_rank(tight) == tight.shape[1])

    def _mark_tight_rows(self) -> None:
        """F has three rows for each bank: β + (I − A)λ ≥ w, then β ≥ 0, and then λ ≥ 0."""
        clearing = self._clearing
        x = np.append(clearing.cap_prices, clearing.shadow_prices)
        slack = self._F @ x - np.pad(self.weights.value, (0, len(x)))
        p = clearing.payments.value
        multipliers = np.concatenate([p, self.owed - p, clearing.means.value - p])

        interbank = self._arrays.ledger.owed + self._arrays.ledger.claims
        has_multiplier = multipliers > TIE * np.tile(interbank, 3)
        is_tight = slack <= TIE * x.max()

        # A variable that we do not count is held still. A free β can be large enough to leave its
        # bank's first row slack, so that row holds no λ back.
        nobody = np.zeros(len(p), dtype=bool)
        owes_nothing = self.owed == 0
        is_held = np.concatenate([nobody, owes_nothing, interbank == 0])
        is_void = np.concatenate([owes_nothing, nobody, nobody])

        is_strict = (has_multiplier | is_held) & ~is_void
        is_weak = is_tight & ~is_strict & ~is_void
        self.strict = np.where(is_strict, 1.0, 0.0)
        self.weak = np.where(is_weak, 1.0, 0.0)

    def _notice_unused_weights(self, problem: cp.Problem) -> None:
        """They reach it through the clearing."""
