"""Split a worst-case loss among banks and assets."""

from typing import NamedTuple

import numpy as np

from robustnet.clearing.ledger import Ledger
from robustnet.clearing.single import default_rounds, shadow_prices, shortfalls
from robustnet.clearing.trace import trace
from robustnet.inputs import Array

_STEPS_WITHOUT_TRACE = 32  # A finer split among the assets, at a clearing a step.


class LossParts(NamedTuple):
    """By debtor, by creditor, by round of default, and by asset."""

    caused: Array
    suffered: Array
    rounds: Array
    assets: Array
    unshocked_loss: float


def loss_parts(
    ledger: Ledger, holdings: Array, weights: Array, shock: Array, defaulted: Array
) -> LossParts:
    worth = ledger.worth + holdings @ shock
    caused = weights * shortfalls(ledger, worth)
    rounds = default_rounds(ledger, worth, defaulted)
    assets = _asset_parts(ledger, weights, holdings * shock)
    unshocked = float(weights @ shortfalls(ledger, ledger.worth))
    return LossParts(caused, ledger.passed_on(caused), rounds, assets, unshocked)


def _asset_parts(ledger: Ledger, weights: Array, changes: Array) -> Array:
    """Aumann-Shapley: add up each asset's marginal loss as the shock grows from nothing."""
    parts, rate = np.zeros(changes.shape[1]), changes.sum(axis=1)
    moved = changes.any(axis=0)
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
        # What the slopes miss is a jump: it goes to the assets that hit the banks which moved.
        hits = -changes[after != before].sum(axis=0)
        jump = weights @ (after - before) - step.sum()
        blame = np.maximum(hits * np.sign(jump), 0.0)
        blame = blame if blame.any() else moved * 1.0
        parts += step + jump * blame / (blame.sum() or 1.0)
        before, reached = after, t
    return parts + 0.0
