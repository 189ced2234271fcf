"""HiGHS on a quadratic objective, where the user has asked for it."""

from dataclasses import replace
from functools import partial

import numpy as np

from robustnet.array_types import Floats
from robustnet.errors import notice
from robustnet.progress import Deadline
from robustnet.solvers.backends.base import Claim
from robustnet.solvers.backends.clarabel import Clarabel
from robustnet.solvers.backends.highs import Highs, own_options
from robustnet.solvers.backends.uninterruptible import Uninterruptible
from robustnet.solvers.programs.conic import INFEASIBLE, OPTIMAL, STOPPED


class HighsQuadratic(Uninterruptible):
    """Its active-set method hears no interrupt, can cycle, and can err about "unbounded"."""

    @property
    def own_seconds(self) -> float:
        return float(own_options(self.settings).get("time_limit", np.inf))

    def solve(self, limits: Floats, lower: Floats, upper: Floats, deadline: Deadline) -> Claim:
        claim = self.stoppably(partial(self._run, limits, lower, upper), deadline)
        if claim is None:
            return Claim(STOPPED)
        # Whoever sets HiGHS's options wants to see what comes of them.
        if claim.status in (OPTIMAL, INFEASIBLE) or self.settings.options:
            return claim
        other = Clarabel(self.program, replace(self.settings, solver="CLARABEL"))
        second = other.solve(limits, lower, upper, deadline)
        if second.status == OPTIMAL:
            notice("HiGHS could not finish a quadratic program, so Clarabel solved it.")
        return second

    def _run(self, limits: Floats, lower: Floats, upper: Floats, seconds: float) -> Claim | None:
        claim = Highs(self.program, self.settings).solve(limits, lower, upper, Deadline(seconds))
        return None if claim.status == STOPPED else claim
