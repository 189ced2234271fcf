"""A monotone model with its measure: what any shock leads to, and where that loss comes from."""

from dataclasses import dataclass, replace

import numpy as np

from robustnet.clearing import fixed_point
from robustnet.clearing.attribution import LossParts, passed_to, shared_out
from robustnet.clearing.measures import Measure
from robustnet.clearing.rules import Position
from robustnet.clearing.single import Settlement
from robustnet.clearing.system import System
from robustnet.inputs import Array

_NUMBERS_AT_ONCE = 28_000  # Each sweep passes over them a dozen times, so they must stay in cache.
_STEPS = 64  # A finer split among the assets, at a clearing a step.
_MOST_ROUNDS = 1000  # Defaults that come later than this share the last round.


@dataclass(frozen=True, eq=False)
class Outcomes:
    """It holds numbers alone, so that it can go to a worker. `is_bank` leaves out the outside."""

    system: System
    measure: Measure
    is_bank: Array

    def __call__(self, shocks: Array) -> Array:
        """For each shock: the loss, the outside loss, and how many default and are insolvent."""
        result, rule = np.empty((len(shocks), 4)), self.system.rule
        step = max(_NUMBERS_AT_ONCE // len(self.is_bank), 1)
        # Scenarios that hit about as hard need about as many sweeps, so they go together.
        order = np.argsort(shocks @ self.system.holdings.sum(axis=0), kind="stable")
        for first in range(0, len(shocks), step):
            state, at = self.cleared(self.hits(shocks[rows := order[first : first + step]]))
            outside, loss = rule.outside_loss(at), self.measure.total(rule, state, at)
            counts = rule.fails(at).sum(axis=0), np.count_nonzero(outside, axis=0)
            result[rows] = np.column_stack([loss, outside.sum(axis=0), *counts])
        return result

    def hits(self, shocks: Array) -> Array:
        return self.system.exposure @ -np.atleast_2d(shocks).T

    def cleared(self, hits: Array, start: Array | None = None) -> tuple[Array, Position]:
        return fixed_point.settle(self.system, hits, start)

    def losses(self, hits: Array) -> Array:
        return self.measure.total(self.system.rule, *self.cleared(hits))

    def settlement(self, shock: Array, which: str = "greatest") -> tuple[Settlement, float]:
        """The solution with the greatest or the least payments, and its loss."""
        system, rule, hits = self.system, self.system.rule, self.hits(shock)
        state = (
            self.cleared(hits)[0] if which == "greatest" else fixed_point.settle_worst(system, hits)
        )
        at = system.position(state, hits)
        shortfall, outside = state[: len(rule.owed), 0], rule.outside_loss(at)[:, 0]
        equity, discounts = np.maximum(-rule.deficit(at)[:, 0], 0.0) - outside, np.zeros(len(shock))
        if system.sales is not None:
            discounts[system.sales.assets] = state[len(rule.owed) :, 0]
        further = rule.fails(at)[:, 0], 1 - rule.unpaid(at)[:, 0], discounts
        loss = float(self.measure.total(rule, state, at)[0])
        return Settlement(shortfall, outside, equity, *further), loss

    def tangent(self, hits: Array) -> tuple[float, Array]:
        """For one column of hits: the loss, and what one more unit of each hit adds to it."""
        (state, at), rule = self.cleared(hits), self.system.rule
        worths = fixed_point.worths_of_hits(self.system, at, self.measure.worths(rule, at))
        return float(self.measure.total(rule, state, at)[0]), worths

    def parts(self, shock: Array, defaulted: Array) -> LossParts:
        system, hits = self.system, self.hits(shock)
        state, at = self.cleared(hits)
        caused = suffered = self.measure.terms(system.rule, state, at)[:, 0]
        if (weights := self.measure.shortfall) is not None and self.measure.creditors is not None:
            unpaid = weights[:, 0] * state[: len(caused), 0]
            suffered = caused - unpaid + passed_to(system.ledger, unpaid, self.measure.creditors)
        assets, unshocked = self._by_asset(shock)
        rounds, channels = self._rounds(hits, defaulted), self._channels(hits, caused.sum())
        return LossParts(caused, suffered, rounds, assets, unshocked, channels)

    def _channels(self, hits: Array, loss: float) -> Array:
        """Switch on one channel after another."""
        rule, own = self.system.rule, hits[: len(self.is_bank)]
        free, costly = (System(each, self.system.holdings) for each in (rule.without_costs(), rule))
        alone = Position(own, 0 * own)
        first = self.measure.total(free.rule, free.response(alone), alone)[0]
        later = [replace(self, system=each).losses(own)[0] for each in (free, costly)]
        return np.diff([0.0, first, *later, later[1] if self.system.sales is None else loss])

    def _rounds(self, hits: Array, defaulted: Array) -> Array:
        system, state = self.system, 0 * self.system.sizes
        rounds = np.zeros(len(defaulted), dtype=int)
        for _ in range(_MOST_ROUNDS):
            if not (waiting := defaulted & (rounds == 0)).any():
                return rounds
            at = system.position(state, hits)
            # Round 1 is for those that fail by the shock alone, even if there are none.
            number = max(rounds.max() + 1, 2 if state.any() else 1)
            rounds[waiting & system.rule.fails(at)[:, 0]], state = number, system.response(at)
        return np.where(defaulted & (rounds == 0), max(rounds.max() + 1, 2), rounds)

    def _by_asset(self, shock: Array) -> tuple[Array, float]:
        """Add up each asset's marginal loss as the shock grows, and share out the jumps."""
        system, each_hit = self.system, -self.system.exposure * shock
        steps = _STEPS if np.count_nonzero(shock) > 1 else 1
        path = np.outer(each_hit.sum(axis=1), np.linspace(0, 1, steps + 1))
        state, at = self.cleared(path)
        terms, parts = self.measure.terms(system.rule, state, at), np.zeros(len(shock))
        changes = np.diff(terms, axis=1) + np.diff(state[: len(terms)], axis=1)
        for step in range(steps):
            worths = self.tangent(path[:, step : step + 2].mean(axis=1, keepdims=True))[1]
            smooth = np.nan_to_num(worths) @ each_hit / steps
            jump = (terms[:, step + 1] - terms[:, step]).sum() - smooth.sum()
            blame = each_hit[: len(terms)][changes[:, step] != 0].sum(axis=0)
            parts += smooth + shared_out(jump, blame, shock != 0)
        return parts + 0.0, float(terms[:, 0].sum())
