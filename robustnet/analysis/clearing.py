"""Clear one shock and label the outcome."""

import numpy as np

from robustnet.arrays import NetworkArrays
from robustnet.clearing.single import Settlement, least_payments, settle
from robustnet.inputs import Array
from robustnet.results import Clearing


def clear(arrays: NetworkArrays, shock: Array, which: str) -> Clearing:
    """The greatest or the least clearing, with all weights 1."""
    ledger, change, shortfall = arrays.ledger, arrays.holdings @ shock, None
    if which == "least":
        shortfall = ledger.owed - least_payments(ledger, arrays.net_external + change)
        shortfall[shortfall <= np.minimum(ledger.tolerance, ledger.owed / 2)] = 0.0
    settlement, _ = settle(ledger, ledger.worth + change, shortfall)
    return labelled(arrays, shock, settlement, float(settlement.shortfall.sum()))


def labelled(arrays: NetworkArrays, shock: Array, settlement: Settlement, loss: float) -> Clearing:
    """A model's arrays as a result."""
    shortfall, outside, equity = settlement
    below_zero = shock < -arrays.prices * (1 + 1e-9)
    return Clearing(
        payments=arrays.by_bank(arrays.ledger.owed - shortfall, "payments"),
        loss=loss,
        equity=arrays.by_bank(equity, "equity"),
        defaulted=arrays.banks_at(shortfall + outside > 0),
        insolvent=arrays.banks_at(outside > 0),
        external_shortfall=arrays.by_bank(outside, "external_shortfall"),
        negative_prices=tuple(arrays.assets.to_numpy()[below_zero]),
        _arrays=arrays,
    )
