"""Clear one shock and label the outcome."""

import numpy as np

from robustnet.arrays import NetworkArrays
from robustnet.clearing.single import least_payments, outside_losses, shortfalls
from robustnet.inputs import Array
from robustnet.results import Clearing


def clear(arrays: NetworkArrays, shock: Array, which: str) -> Clearing:
    """The greatest or the least clearing, with all weights 1."""
    ledger, change = arrays.ledger, arrays.holdings @ shock
    if which == "greatest":
        shortfall = shortfalls(ledger, ledger.worth + change)
    else:
        shortfall = ledger.owed - least_payments(ledger, arrays.net_external + change)
        shortfall[shortfall <= np.minimum(ledger.tolerance, ledger.owed / 2)] = 0.0
    deficit = ledger.passed_on(shortfall) - (ledger.worth + change)
    return labelled(arrays, shock, shortfall, deficit, float(shortfall.sum()))


def labelled(
    arrays: NetworkArrays, shock: Array, shortfall: Array, deficit: Array, loss: float
) -> Clearing:
    """The engine's arrays as a result."""
    ledger = arrays.ledger
    outside = outside_losses(ledger, deficit)
    equity = np.where(shortfall > 0, 0.0, np.maximum(-deficit, 0.0)) - outside
    below_zero = shock < -arrays.prices * (1 + 1e-9)
    return Clearing(
        payments=arrays.by_bank(ledger.owed - shortfall, "payments"),
        loss=loss,
        equity=arrays.by_bank(equity, "equity"),
        defaulted=arrays.banks_at(shortfall + outside > 0),
        insolvent=arrays.banks_at(outside > 0),
        external_shortfall=arrays.by_bank(outside, "external_shortfall"),
        negative_prices=tuple(arrays.assets.to_numpy()[below_zero]),
        _arrays=arrays,
    )
