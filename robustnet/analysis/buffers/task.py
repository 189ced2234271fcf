"""The question that buffers are to answer."""

from dataclasses import dataclass

import numpy as np

from robustnet.analysis.buffers.master import Master
from robustnet.array_types import Floats
from robustnet.models.protocols import Convex, ProRataClearing
from robustnet.problems.buffers import BufferRule


@dataclass(frozen=True)
class Task:
    """What the buffers are for, what they cost, and what else they must obey.

    `eps` is the size of the shocks if the objective is the loss, and None if it is a margin.
    """

    stressed: Convex
    objective: str
    eps: float | None
    costs: Floats
    constraints: BufferRule | None

    @property
    def cost_scale(self) -> float:
        """What it would cost to double every balance sheet."""
        return float(self.costs @ self.stressed.arrays.ledger.size)

    def master_at(self, eps: float) -> Master:
        """One in which size 1 stands for the shock set at `eps`, whether or not that scales."""
        frozen = self.stressed.with_geometry(self.stressed.geometry.frozen_at(eps))
        return Master(frozen, self.objective, 1.0, self.costs, self.constraints)

    def master_up_to(self, budget: float) -> Master | None:
        """One for any budget up to this. None if the margin is to be sought size by size."""
        if self.eps is not None:
            return self.master_at(self.eps)
        if not self.stressed.geometry.scales:
            return None
        ceiling = None
        if isinstance(self.stressed, ProRataClearing):
            ceiling = self.stressed.margin_ceiling(budget / self.costs)
        if ceiling == np.inf:  # No shock hurts any bank, so no block could bound the margin.
            return None
        size = np.inf if ceiling is None else ceiling
        return Master(self.stressed, self.objective, size, self.costs, self.constraints)
