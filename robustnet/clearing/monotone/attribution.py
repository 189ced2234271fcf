"""Split a monotone model's loss by bank, by round of default, by asset and by channel."""

from dataclasses import replace

import numpy as np

from robustnet.array_types import Floats, Indices, Mask
from robustnet.clearing.attribution import LossParts, passed_to, shared_out
from robustnet.clearing.monotone.outcomes import Outcomes
from robustnet.clearing.monotone.rules import Position
from robustnet.clearing.monotone.system import System

_STEPS = 64  # A finer split among the assets, at a clearing a step.
_MOST_ROUNDS = 1000  # Defaults that come later than this share the last round.


def loss_parts(outcomes: Outcomes, shock: Floats, defaulted: Mask) -> LossParts:
    system = outcomes.system
    measure = outcomes.measure
    hits = outcomes.hits(shock)
    cleared = outcomes.cleared(hits)
    caused = measure.terms(system.rule, *cleared)[:, 0]
    suffered = caused
    if measure.shortfall is not None and measure.creditors is not None:
        unpaid = measure.shortfall[:, 0] * cleared.state[: len(caused), 0]
        suffered = caused - unpaid + passed_to(system.ledger, unpaid, measure.creditors)
    return LossParts(
        caused=caused,
        suffered=suffered,
        rounds=_rounds(system, hits, defaulted),
        assets=_by_asset(outcomes, shock),
        unshocked_loss=float(outcomes.losses(np.zeros(hits.shape))[0]),
        channels=_channels(outcomes, hits, caused.sum()),
    )


def _channels(outcomes: Outcomes, hits: Floats, loss: float) -> Floats:
    """What each adds, as the shock, interbank losses, default costs and sales are switched on."""
    system = outcomes.system
    own_hits = hits[: len(system.ledger)]
    costless = System(system.rule.without_costs(), system.holdings)
    costly = System(system.rule, system.holdings)
    alone = Position(own_hits, np.zeros(own_hits.shape))
    by_shock = outcomes.measure.total(costless.rule, costless.response(alone), alone)[0]
    with_contagion = replace(outcomes, system=costless).losses(own_hits)[0]
    with_costs = replace(outcomes, system=costly).losses(own_hits)[0]
    with_sales = with_costs if system.sales is None else loss
    return np.diff([0.0, by_shock, with_contagion, with_costs, with_sales])


def _rounds(system: System, hits: Floats, defaulted: Mask) -> Indices:
    """For each bank in default, the round of the iteration in which it fails, and else 0.

    Round 1 is for those that fail by the shock alone, even if there are none. After that only the
    rounds in which some bank fails are counted.
    """
    rounds = np.zeros(len(defaulted), dtype=int)
    state: Floats = np.zeros(system.sizes.shape)
    for _ in range(_MOST_ROUNDS):
        waiting = defaulted & (rounds == 0)
        if not waiting.any():
            return rounds
        at = system.position(state, hits)
        earliest = 2 if state.any() else 1
        rounds[waiting & system.rule.fails(at)[:, 0]] = max(rounds.max() + 1, earliest)
        state = system.response(at)
    return np.where(defaulted & (rounds == 0), max(rounds.max() + 1, 2), rounds)


def _by_asset(outcomes: Outcomes, shock: Floats) -> Floats:
    """Aumann-Shapley: add up each asset's marginal loss as the shock grows from nothing.

    What that misses in a step is a jump. It goes to the assets that hit the banks which it moves.
    """
    system = outcomes.system
    banks = len(system.ledger)
    hits_by_asset = -system.exposure * shock
    steps = _STEPS if np.count_nonzero(shock) > 1 else 1
    path = np.outer(hits_by_asset.sum(axis=1), np.linspace(0, 1, steps + 1))
    cleared = outcomes.cleared(path)
    rises = np.diff(outcomes.measure.terms(system.rule, *cleared), axis=1)
    is_moved = rises + np.diff(cleared.state[:banks], axis=1) != 0
    parts = np.zeros(len(shock))
    for step in range(steps):
        middle = path[:, step : step + 2].mean(axis=1, keepdims=True)
        smooth = np.nan_to_num(outcomes.tangent(middle).by_hit) @ hits_by_asset / steps
        jump = rises[:, step].sum() - smooth.sum()
        hits_on_moved = hits_by_asset[:banks][is_moved[:, step]].sum(axis=0)
        parts += smooth + shared_out(jump, hits_on_moved, shock != 0)
    return parts + 0.0  # The sum turns −0 into 0.
