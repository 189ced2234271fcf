"""The proof that one solve of a problem is optimal."""

from dataclasses import dataclass

import pandas as pd

from robustnet.display import Summary
from robustnet.results.base import Result


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Result):
    """At an optimum, no row has both slack and a multiplier, and the dual meets the primal.

    Attributes:
        primal: The objective at the solution.
        dual: The bound that the multipliers prove.
        rows: `slack`, `multiplier` and their `product`, by constraint and by bank.

    Examples:
        >>> problem = rn.problems.ClearingProblem(rn.examples.four_banks())
        >>> loss = problem.solve([-1])
        >>> proof = problem.certificate()
        >>> round(proof.primal, 4), round(proof.dual, 4)
        (1.3333, 1.3333)
    """

    primal: float
    dual: float
    rows: pd.DataFrame

    @property
    def gap(self) -> float:
        """The duality gap."""
        return abs(self.primal - self.dual)

    def to_frame(self) -> pd.DataFrame:
        """A row for each constraint and bank.

        Returns:
            A copy of `rows`.

        Examples:
            >>> problem = rn.problems.ClearingProblem(rn.examples.four_banks())
            >>> loss = problem.solve([-1])
            >>> list(problem.certificate().to_frame())
            ['slack', 'multiplier', 'product']
        """
        return self.rows.copy()

    def _summary(self) -> Summary:
        return Summary(
            "Certificate", [("primal", self.primal), ("dual", self.dual), ("gap", self.gap)]
        )

    def _table(self) -> pd.DataFrame:
        return self.rows.reset_index("bank")
