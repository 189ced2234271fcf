"""Split a worst-case loss among banks and assets."""

from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats, Indices, Mask
from robustnet.clearing.eisenberg_noe.single import default_rounds, shadow_prices, shortfalls
from robustnet.clearing.eisenberg_noe.trace import trace
from robustnet.clearing.ledger import Ledger
from robustnet.clearing.polyline import midpoints
from robustnet.matrices import Matrix

CHANNELS = ("shock", "interbank losses", "default costs", "fire sales")
_STEPS_WITHOUT_TRACE = 32  # A finer split among the assets, at a clearing a step.


class LossParts(NamedTuple):
    """By debtor, by creditor, by round of default, by asset, and by each of the `CHANNELS`."""

    caused: Floats
    suffered: Floats
    rounds: Indices
    assets: Floats
    unshocked_loss: float
    channels: Floats


def loss_parts(
    ledger: Ledger, holdings: Matrix, weights: Floats, counted: Mask, shock: Floats, defaulted: Mask
) -> LossParts:
    """`counted` marks the creditors whose losses the weights stand for.

    Each split adds up to the loss, and that by asset to what the shock adds to it
    (docs/proofs.md#the-parts-of-a-loss-add-up).
    """
    worth = ledger.worth + holdings @ shock
    caused = weights * shortfalls(ledger, worth)
    loss = caused.sum()
    by_shock_alone = min(weights @ np.clip(-worth, 0.0, ledger.owed), loss)
    return LossParts(
        caused=caused,
        suffered=passed_to(ledger, caused, counted),
        rounds=default_rounds(ledger, worth, defaulted),
        assets=_asset_parts(ledger, weights, holdings * shock),
        unshocked_loss=float(weights @ shortfalls(ledger, ledger.worth)),
        channels=np.array([by_shock_alone, loss - by_shock_alone, 0.0, 0.0]),
    )


def passed_to(ledger: Ledger, unpaid: Floats, counted: Mask) -> Floats:
    """Share each debtor's amount among those of its creditors who are `counted`."""
    owed_to_counted = ledger.shares @ counted.astype(float)
    scaled_up = unpaid / np.where(owed_to_counted > 0, owed_to_counted, 1.0)
    return np.where(counted, ledger.passed_on(scaled_up), 0.0)


def shared_out(jump: float, hits: Floats, moved: Mask) -> Floats:
    """A jump goes to the assets in proportion to how hard they hit the banks that it moves.

    If none pushes its way, it goes in equal parts to the assets that have `moved`.
    """
    pushes = np.maximum(hits * np.sign(jump), 0.0)
    if not pushes.any():
        pushes = moved.astype(float)
    return jump * pushes / (pushes.sum() or 1.0)


def _asset_parts(ledger: Ledger, weights: Floats, changes: Matrix) -> Floats:
    """Aumann-Shapley: add up each asset's marginal loss as the shock grows from t = 0 to 1.

    `changes` has each asset's effect on each bank. The slopes are read in the middle of each piece
    of the path, so each step runs from one middle, over an edge, to the next.
    """
    rate = changes.sum(axis=1)
    moved = abs(changes).sum(axis=0) > 0
    edges = _edges(ledger, weights, rate) if np.count_nonzero(moved) > 1 else np.array([0.0, 1.0])

    parts = np.zeros(changes.shape[1])
    last_t = 0.0
    last_slopes = np.zeros(len(parts))
    last_shortfall = shortfalls(ledger, ledger.worth)
    for edge, t in zip(edges, [*midpoints(edges), 1.0], strict=True):
        worth = ledger.worth + t * rate
        shortfall = shortfalls(ledger, worth)
        prices = shadow_prices(ledger, shortfall, ledger.deficit(shortfall, worth), weights)
        slopes = -prices @ changes
        smooth = last_slopes * (edge - last_t) + slopes * (t - edge)
        jump = weights @ (shortfall - last_shortfall) - smooth.sum()  # What the slopes miss.
        hits = np.where(shortfall != last_shortfall, -1.0, 0.0) @ changes
        parts += smooth + shared_out(jump, hits, moved)
        last_t = t
        last_slopes = slopes
        last_shortfall = shortfall
    return parts + 0.0  # The sum turns −0 into 0.


def _edges(ledger: Ledger, weights: Floats, rate: Floats) -> Floats:
    """The t from 0 to 1 between which the loss is linear, or else even steps."""
    traced = trace(ledger, weights, ledger.worth, rate, 0.0, 1.0)
    return np.linspace(0, 1, _STEPS_WITHOUT_TRACE + 1) if traced is None else traced.line.edges
