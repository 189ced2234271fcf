"""How far prices can move before a bank defaults, or becomes insolvent."""

import numpy as np
import pandas as pd

from robustnet.analysis.insolvency_margin import MarginBracket
from robustnet.analysis.model import Model
from robustnet.inputs import Array
from robustnet.progress import Deadline
from robustnet.results import Margin


def default_margin(model: Model) -> Margin:
    """The least, over banks, of the ε at which the bank's worst shock takes its net worth."""
    ledger = model.ledger
    failed = ledger.worth < -ledger.tolerance
    if failed.any():
        return _margin(model, "default", 0.0, 0.0, None, failed)
    value, banks = model.geometry.first_reach(-model.exposure, _net_worth(model))
    return _margin(
        model, "default", value, value, -model.exposure[banks[0]] if banks.size else None, banks
    )


def bank_margins(model: Model) -> pd.Series:
    """Each bank's margin if all others pay it in full, the weakest first."""
    reach = model.geometry.reach(-model.exposure, _net_worth(model))
    reach[model.ledger.worth < -model.ledger.tolerance] = 0.0
    return model.arrays.by_bank(reach, "default_margin").sort_values(kind="stable")


def insolvency_margin(model: Model, deadline: Deadline) -> Margin:
    """The greatest ε at which every shock leaves outside creditors whole."""
    answer = model.answers.get("insolvency")
    if answer is None:
        bracket = MarginBracket(model, deadline)
        answer = bracket.safe, bracket.upper, bracket.gain, bracket.banks, bracket.uniform
        if bracket.safe == bracket.upper:  # Otherwise more time may do better.
            model.answers["insolvency"] = answer
    return _margin(model, "insolvency", *answer)


def _net_worth(model: Model) -> Array:
    return np.where(model.ledger.worth > model.ledger.tolerance, model.ledger.worth, 0.0)


def _margin(
    model: Model,
    kind: str,
    safe: float,
    upper: float,
    gain: Array | None,
    banks: Array,
    uniform_bound: float | None = None,
) -> Margin:
    point = np.zeros(model.exposure.shape[1])
    if gain is not None and 0 < upper < np.inf:
        point = model.shocks.region(upper).extreme(gain[None])[0]
    shock = model.arrays.by_asset(model.geometry.shock(point), "shock")
    return Margin(
        kind, safe, upper, safe == upper, shock, model.arrays.banks_at(banks), uniform_bound
    )
