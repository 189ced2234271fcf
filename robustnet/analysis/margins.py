"""How far prices can move before a bank defaults, or becomes insolvent."""

import numpy as np
import pandas as pd

from robustnet.analysis.worst_case import EXACT
from robustnet.models.base import Bracket, StressedNetwork
from robustnet.models.protocols import EndsAtInsolvency
from robustnet.progress import Deadline
from robustnet.results import Margin


def margin(stressed: StressedNetwork, kind: str, deadline: Deadline) -> Margin:
    """The greatest ε at which no shock causes a "default", or an "insolvency"."""
    safe, upper, gain, banks, uniform_bound, given, _ = _bracket(stressed, kind, deadline)
    point = np.zeros(len(stressed.geometry.unit.low))
    if given is not None and (point := stressed.geometry.admitted(given, upper)) is not given:
        safe, upper = min(safe, upper * (1 - EXACT)), np.inf
    if gain is not None and 0 < upper < np.inf:
        region = stressed.shocks.region(upper)
        point = stressed.geometry.admitted(region.extreme(gain[None])[0], upper)
        reached, most = gain @ point, region.support(gain[None])[0]
        if reached < most * (1 - EXACT):  # An inaccurate solver has left the shock short.
            stretch = most / reached if stressed.geometry.scales and reached > 0 else np.inf
            safe, upper = min(safe, upper * (1 - EXACT)), float(upper * stretch)
            point = point * (stretch if stretch < np.inf else 1.0)
    shock = stressed.arrays.by_asset(stressed.geometry.shock(point), "shock")
    names = stressed.arrays.banks_at(banks)
    return Margin(kind, safe, upper, safe == upper, shock, names, uniform_bound)


def bank_margins(stressed: StressedNetwork) -> pd.Series:
    """Each bank's margin if all others pay it in full, the weakest first."""
    if isinstance(stressed, EndsAtInsolvency):  # Its own rows say when a bank fails.
        raise stressed.lacks("bank margins")
    worth = stressed.ledger.worth
    tolerance = stressed.ledger.tolerance
    gains = -stressed.exposure[: len(worth)]
    reach = stressed.geometry.reach(gains, np.where(worth > tolerance, worth, 0.0))
    reach = np.where(worth < -tolerance, 0.0, reach)
    return stressed.arrays.by_bank(reach, "default_margin").sort_values(kind="stable")


def require_defined(stressed: StressedNetwork, eps: float, deadline: Deadline) -> None:
    """Refuse a size at which some shock leaves the model without a solution."""
    if isinstance(stressed, EndsAtInsolvency):
        bracket = _bracket(stressed, "insolvency", deadline)
        if bracket.gain is not None and eps > bracket.upper * (1 + 1e-9):
            point = stressed.shocks.region(eps).extreme(bracket.gain[None])[0]
            raise stressed.why_infeasible(stressed.geometry.shock(point))


def _bracket(stressed: StressedNetwork, kind: str, deadline: Deadline) -> Bracket:
    """More time may narrow an open bracket, and less must not widen it."""
    bracket = stressed.margins.get(kind)
    if bracket is None or (bracket.safe < bracket.upper and not deadline.passed()):
        fresh = stressed.margin(kind, deadline)
        if bracket is None or fresh.safe == fresh.upper or _width(fresh) <= _width(bracket):
            bracket = stressed.margins[kind] = fresh
    return bracket


def _width(bracket: Bracket) -> tuple[float, float]:
    return bracket.upper - bracket.safe, -bracket.safe
