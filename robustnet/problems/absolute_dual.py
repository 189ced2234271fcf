"""The paper's duals, which take the absolute value of each position."""

import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.argument_types import VectorLike
from robustnet.array_types import Floats
from robustnet.network import Network
from robustnet.problems.dual import DualProblem


class AbsoluteDualProblem(DualProblem):
    """Theorem 2 with |S| in place of S: one LP for "linf", and one for each asset for "l1".

        maximise    (w − β)ᵀp̄ − c̄ᵀλ + ε·sᵀλ
        subject to  β + (I − A)λ ≥ w,  β ≥ 0,  λ ≥ 0

    with s = |S|1 for "linf", and s each column of |S| in turn for "l1". That lets a price move
    against every bank at once. So where an asset is held both long and short, the optimum is only
    an upper bound on the worst loss, `is_bound` is true, and `worst_shock` may lose less.
    Otherwise both are exact (docs/proofs.md#the-absolute-dual-is-an-upper-bound).

    It has the Parameters, the Variables and the `solve` of `DualProblem`.

    Args:
        network: It gives p̄, A, S and the first value of c̄.
        shocks: "linf" or "l1".
        weights: w, by bank: zero or more, and 1 unless given.
        solver: Any that cvxpy has. By default HiGHS.

    Raises:
        InputError: For any other set, or if the weights or the solver do not fit.

    Examples:
        One bank is long and one short, so no move of the price hurts both.

        >>> debts = [[0, 0, 10], [0, 0, 10], [0, 0, 0]]
        >>> net = rn.Network(debts, [11, 11, 1], [[1], [-1], [0]])
        >>> paper = rn.problems.AbsoluteDualProblem(net)
        >>> round(paper.solve(eps=3), 6), paper.is_bound
        (4.0, True)
        >>> round(rn.problems.DualProblem(net).solve(eps=3), 6)
        2.0
    """

    _EDITABLE = tuple(name for name in DualProblem._EDITABLE if name != "directions")

    def __init__(
        self,
        network: Network,
        shocks: str = "linf",
        weights: VectorLike | None = None,
        solver: str | None = None,
    ) -> None:
        norm = inputs.choice(shocks, ("linf", "l1"), "shocks")
        assets = len(getattr(network, "assets", ()))  # What is no network is refused below.
        falls = -np.eye(assets) if norm == "l1" and assets else -np.ones((1, assets))
        super().__init__(network, shocks, weights, solver, directions=falls)

    @property
    def is_bound(self) -> bool:
        """Whether some asset is held both long and short."""
        holdings = self._arrays.holdings
        return bool(((holdings > 0).any(axis=0) & (holdings < 0).any(axis=0)).any())

    @property
    def worst_shock(self) -> pd.Series | None:
        """The paper's −ε·sign(Sᵀλ), in the assets that move. Where Sᵀλ is 0, the price falls."""
        falls = super().worst_shock
        if falls is None:
            return None
        is_net_short = self.shadow_prices.value @ self._arrays.holdings < 0
        return falls * np.where(is_net_short, -1, 1) + 0.0

    def _exposures(self) -> Floats:
        return -self.directions @ np.abs(self._arrays.holdings).T

    def _why_unbounded(self) -> str:
        if not self.is_bound:
            return super()._why_unbounded()
        return (
            "With |S| in place of S, this eps is past the insolvency margin "
            "(`StressTest.worst_case` handles that, and the true margin may be larger)"
        )
