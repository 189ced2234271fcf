"""How far prices can move before a bank defaults, or becomes insolvent."""

import numpy as np
import pandas as pd

from robustnet.models.base import StressedNetwork
from robustnet.progress import Deadline
from robustnet.results import Margin


def margin(stressed: StressedNetwork, kind: str, deadline: Deadline) -> Margin:
    """The greatest ε at which no shock causes a "default", or an "insolvency"."""
    bracket = stressed.margins.get(kind) or stressed.margin(kind, deadline)
    safe, upper, gain, banks, uniform_bound = bracket
    if safe == upper:  # Otherwise more time may do better.
        stressed.margins[kind] = bracket
    point = np.zeros(len(stressed.geometry.unit.low))
    if gain is not None and 0 < upper < np.inf:
        point = stressed.shocks.region(upper).extreme(gain[None])[0]
    shock = stressed.arrays.by_asset(stressed.geometry.shock(point), "shock")
    names = stressed.arrays.banks_at(banks)
    return Margin(kind, safe, upper, safe == upper, shock, names, uniform_bound)


def bank_margins(stressed: StressedNetwork) -> pd.Series:
    """Each bank's margin if all others pay it in full, the weakest first."""
    reach = stressed.arrays.by_bank(stressed.bank_margins(), "default_margin")
    return reach.sort_values(kind="stable")
