"""The paper's duals, which take the absolute value of each position."""

from typing import Any

import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.inputs import Array
from robustnet.network import Network
from robustnet.problems.dual import DualProblem


class AbsoluteDualProblem(DualProblem):
    """Theorem 2 with |S| in place of S: one LP for "linf", and one for each asset for "l1".

        maximise    (w − β)ᵀp̄ − c̄ᵀλ + ε·sᵀλ
        subject to  β + (I − A)λ ≥ w,  β ≥ 0,  λ ≥ 0

    with s = |S|1 for "linf", and s each column of |S| in turn for "l1". That lets a price move
    against every bank at once. So where an asset is held both long and short, the optimum is an
    upper bound on the worst loss, `is_bound` is true, and `worst_shock`, the paper's
    −ε·sign(Sᵀλ), may lose less.
    """

    _EDITABLE = tuple(name for name in DualProblem._EDITABLE if name != "directions")

    def __init__(
        self, network: Network, shocks: str = "linf", weights: Any = None, solver: str | None = None
    ) -> None:
        count = len(getattr(network, "assets", ()))
        each_alone = inputs.choice(shocks, ("linf", "l1"), "shocks") == "l1" and count
        falls = -np.eye(count) if each_alone else -np.ones((1, count))
        super().__init__(network, shocks, weights, solver, directions=falls)

    @property
    def is_bound(self) -> bool:
        """Whether some asset is held both long and short."""
        holdings = self._arrays.holdings
        return bool(((holdings > 0).any(axis=0) & (holdings < 0).any(axis=0)).any())

    @property
    def worst_shock(self) -> pd.Series | None:
        if (falls := super().worst_shock) is None:
            return None
        return falls * np.where(self.shadow_prices.value @ self._arrays.holdings < 0, -1, 1) + 0.0

    def _exposures(self) -> Array:
        return -self.directions @ np.abs(self._arrays.holdings).T
