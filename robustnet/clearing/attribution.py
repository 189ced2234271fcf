"""Split a worst-case loss among banks and assets."""

from typing import NamedTuple

import numpy as np

from robustnet.clearing.eisenberg_noe.single import default_rounds, shadow_prices, shortfalls
from robustnet.clearing.eisenberg_noe.trace import trace
from robustnet.clearing.ledger import Ledger
from robustnet.inputs import Array

CHANNELS = ("shock", "interbank losses", "default costs", "fire sales")
_STEPS_WITHOUT_TRACE = 32  # A finer split among the assets, at a clearing a step.


class LossParts(NamedTuple):
    """By debtor, by creditor, by round of default, by asset, and by each of the `CHANNELS`."""

    caused: Array
    suffered: Array
    rounds: Array
    assets: Array
    unshocked_loss: float
    channels: Array


def loss_parts(
    ledger: Ledger, holdings: Array, weights: Array, counted: Array, shock: Array, defaulted: Array
) -> LossParts:
    """`counted` marks the creditors whose losses the weights stand for."""
    worth = ledger.worth + holdings @ shock
    caused = weights * shortfalls(ledger, worth)
    rounds = default_rounds(ledger, worth, defaulted)
    assets = _asset_parts(ledger, weights, holdings * shock)
    unshocked = float(weights @ shortfalls(ledger, ledger.worth))
    alone = weights @ np.clip(-worth, 0.0, ledger.owed)
    channels = np.array([min(alone, caused.sum()), max(caused.sum() - alone, 0.0), 0.0, 0.0])
    return LossParts(
        caused, passed_to(ledger, caused, counted), rounds, assets, unshocked, channels
    )


def passed_to(ledger: Ledger, unpaid: Array, counted: Array) -> Array:
    """Share each debtor's amount among those of its creditors who are `counted`."""
    reach = ledger.shares @ counted.astype(float)
    return ledger.passed_on(unpaid / np.where(reach > 0, reach, 1.0)) * counted


def shared_out(jump: float, hits: Array, moved: Array) -> Array:
    """A jump goes to the assets in proportion to how hard they hit the banks that it moves."""
    blame = np.maximum(hits * np.sign(jump), 0.0)
    blame = blame if blame.any() else moved * 1.0
    return jump * blame / (blame.sum() or 1.0)


def _asset_parts(ledger: Ledger, weights: Array, changes: Array) -> Array:
    """Aumann-Shapley: add up each asset's marginal loss as the shock grows from nothing."""
    parts, rate = np.zeros(changes.shape[1]), changes.sum(axis=1)
    moved = abs(changes).sum(axis=0) > 0
    before = shortfalls(ledger, ledger.worth)
    edges = np.array([0.0, 1.0])
    if np.count_nonzero(moved) > 1:
        traced = trace(ledger, weights, ledger.worth, rate, 0.0, 1.0)
        edges = np.linspace(0, 1, _STEPS_WITHOUT_TRACE + 1) if traced is None else traced.line.edges
    reached, slopes = 0.0, np.zeros(len(parts))
    for start, t in zip(edges, np.append((edges[:-1] + edges[1:]) / 2, 1.0), strict=True):
        worth = ledger.worth + t * rate
        after = shortfalls(ledger, worth)
        prices = shadow_prices(ledger, after, ledger.passed_on(after) - worth, weights)
        earlier, slopes = slopes, -prices @ changes
        step = earlier * (start - reached) + slopes * (t - start)
        jump = weights @ (after - before) - step.sum()  # What the slopes miss.
        parts += step + shared_out(jump, -1.0 * (after != before) @ changes, moved)
        before, reached = after, t
    return parts + 0.0
