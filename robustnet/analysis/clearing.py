"""Clear one shock and label the outcome."""

from weakref import WeakKeyDictionary

import numpy as np

from robustnet.clearing.ledger import Ledger
from robustnet.clearing.single import least_payments, outside_losses, shortfalls
from robustnet.inputs import Array
from robustnet.network import Network
from robustnet.results import Clearing

_ledgers: WeakKeyDictionary[Network, Ledger] = WeakKeyDictionary()


def ledger_of(network: Network) -> Ledger:
    """The network in the engine's form, built once."""
    if network not in _ledgers:
        _ledgers[network] = Ledger.build(network._liabilities, network._net_external)
    return _ledgers[network]


def with_net_external(network: Network, net_external: Array) -> Network:
    """The same debts and holdings with another c̄, at no cost in building."""
    twin = network._with_net_external(net_external)
    _ledgers[twin] = ledger_of(network).with_net_external(net_external)
    return twin


def clear(network: Network, shock: Array, which: str) -> Clearing:
    """The greatest or the least clearing, with all weights 1."""
    ledger, change = ledger_of(network), network._holdings @ shock
    if which == "greatest":
        shortfall = shortfalls(ledger, ledger.worth + change)
    else:
        shortfall = ledger.owed - least_payments(ledger, network._net_external + change)
        shortfall[shortfall <= np.minimum(ledger.tolerance, ledger.owed / 2)] = 0.0
    deficit = ledger.passed_on(shortfall) - (ledger.worth + change)
    return labelled(network, shock, shortfall, deficit, float(shortfall.sum()))


def labelled(
    network: Network, shock: Array, shortfall: Array, deficit: Array, loss: float
) -> Clearing:
    """The engine's arrays as a result."""
    ledger = ledger_of(network)
    outside = outside_losses(ledger, deficit)
    equity = np.where(shortfall > 0, 0.0, np.maximum(-deficit, 0.0)) - outside
    below_zero = shock < -network._prices * (1 + 1e-9)
    return Clearing(
        payments=network._by_bank(ledger.owed - shortfall, "payments"),
        loss=loss,
        equity=network._by_bank(equity, "equity"),
        defaulted=network._banks_at(shortfall + outside > 0),
        insolvent=network._banks_at(outside > 0),
        external_shortfall=network._by_bank(outside, "external_shortfall"),
        negative_prices=tuple(network._assets.to_numpy()[below_zero]),
        _network=network,
    )
