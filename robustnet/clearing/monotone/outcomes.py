"""A monotone model with its measure: what any shock leads to, and where that loss comes from."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robustnet.clearing.attribution import LossParts, passed_to, shared_out
from robustnet.clearing.eisenberg_noe.single import Settlement
from robustnet.clearing.monotone import fixed_point
from robustnet.clearing.monotone.fixed_point import Cleared, Sides
from robustnet.clearing.monotone.leaps import sum_of_steps
from robustnet.clearing.monotone.measures import Measure
from robustnet.clearing.monotone.rules import Position
from robustnet.clearing.monotone.system import System
from robustnet.errors import notice
from robustnet.inputs import Array

SAME_STATE = 1e-9  # Of a balance sheet: states that are this close are one solution.
_NUMBERS_AT_ONCE = 28_000  # Each sweep passes over them a dozen times, so they must stay in cache.
_STEPS = 64  # A finer split among the assets, at a clearing a step.
_MOST_ROUNDS = 1000  # Defaults that come later than this share the last round.


class Solution(NamedTuple):
    """One clearing and its loss. A `doubt` says in words that it is not proven, and how far."""

    settlement: Settlement
    loss: float
    doubt: str | None = None


@dataclass(frozen=True, eq=False)
class Outcomes:
    """It holds numbers alone, so that it can go to a worker. `is_bank` leaves out the outside."""

    system: System
    measure: Measure
    is_bank: Array

    def __call__(self, shocks: Array) -> Array:
        """For each shock: the loss, the outside loss, and how many default and are insolvent.

        Where the clearing is not proven, these are upper bounds, and a notice says so.
        """
        at_least, at_most, is_open = self.brackets(shocks)
        if is_open.any():
            widest = np.flatnonzero(is_open)[(at_most - at_least)[is_open, 0].argmax()]
            notice(
                f"For {np.count_nonzero(is_open):,} of the shocks, "
                + _doubt("greatest", at_least[widest, 0], at_most[widest, 0], "The widest range")
                + " The figures given are the upper ends."
            )
        return at_most

    def brackets(self, shocks: Array) -> tuple[Array, Array, Array]:
        """Those four numbers at least and at most, and which clearings are not proven."""
        at_least, at_most = np.empty((2, len(shocks), 4))
        is_open = np.zeros(len(shocks), dtype=bool)
        step = max(_NUMBERS_AT_ONCE // len(self.is_bank), 1)
        # Scenarios that hit about as hard need about as many sweeps, so they go together.
        order = np.argsort(shocks @ self.system.holdings.sum(axis=0), kind="stable")
        for first in range(0, len(shocks), step):
            rows = order[first : first + step]
            sides = self.sides(self.hits(shocks[rows]))
            at_least[rows] = at_most[rows] = self._numbers(sides.reached)
            if sides.beyond is not sides.reached:
                at_most[rows] = self._numbers(sides.beyond)
                is_open[rows] = self.are_apart(sides)
        return at_least, at_most, is_open

    def hits(self, shocks: Array) -> Array:
        return self.system.exposure @ -np.atleast_2d(shocks).T

    def sides(self, hits: Array) -> Sides:
        return fixed_point.settle(self.system, hits)

    def are_apart(self, sides: Sides) -> Array:
        """For each scenario, whether the two sides differ by enough to be seen."""
        reached, beyond = sides
        in_state = np.abs(beyond.state - reached.state) > SAME_STATE * self.system.sizes
        in_counts = self._numbers(beyond)[:, 2:] != self._numbers(reached)[:, 2:]
        return in_state.any(axis=0) | in_counts.any(axis=1)

    def cleared(self, hits: Array) -> Cleared:
        """The clearing or, where that is not proven, a state that it is no better than."""
        return self.sides(hits).reached

    def loss_of(self, cleared: Cleared) -> Array:
        return self.measure.total(self.system.rule, *cleared)

    def losses(self, hits: Array) -> Array:
        """What each column of hits is proven to lose."""
        return self.loss_of(self.cleared(hits))

    def solution(self, shock: Array, which: str, as_reached: bool = False) -> Solution:
        """The one with the "greatest" or the "least" payments.

        Where that is not proven, it is the side beyond it, which solves the equations, or else
        the side that the iteration has reached.
        """
        system, rule, hits = self.system, self.system.rule, self.hits(shock)
        sides = self.sides(hits) if which == "greatest" else fixed_point.settle_worst(system, hits)
        is_open = self.are_apart(sides)[0]
        state, at = shown = sides.beyond if is_open and not as_reached else sides.reached
        loss, doubt = float(self.loss_of(shown)[0]), None
        if is_open:
            ends = sorted(float(self.loss_of(side)[0]) for side in sides)
            doubt = (
                f"At this shock, {_doubt(which, ends[0], ends[1], 'The range')} The figures given "
                f"are those at {loss:.10g}."
            )
        shortfall, outside = state[: len(rule.owed), 0], rule.outside_loss(at)[:, 0]
        equity = np.maximum(-rule.deficit(at)[:, 0], 0.0) - outside
        discounts = np.zeros(len(shock))
        if system.sales is not None:
            discounts[system.sales.assets] = state[len(rule.owed) :, 0]
        further = rule.fails(at)[:, 0], 1 - rule.unpaid(at)[:, 0], discounts
        return Solution(Settlement(shortfall, outside, equity, *further), loss, doubt)

    def tangent(self, hits: Array) -> tuple[float, Array]:
        """For one column of hits: the loss, and what one unit less of each hit saves of it.

        That is NaN where the solution is unstable.
        """
        system, rule = self.system, self.system.rule
        cleared = self.cleared(hits)
        slopes = system.local_slopes(cleared.at)
        direct = self.measure.worths(rule, rule.just_richer(cleared.at))
        first = system.back(slopes, direct, 0 * system.sizes)[0]
        total = sum_of_steps(system.matrix(slopes).T, first[:, 0], at_any_cost=True)
        of_state = np.nan * first if total is None else total[:, None]
        return float(self.loss_of(cleared)[0]), system.back(slopes, direct, of_state)[1][:, 0]

    def _numbers(self, cleared: Cleared) -> Array:
        rule = self.system.rule
        outside = rule.outside_loss(cleared.at)
        counts = rule.fails(cleared.at).sum(axis=0), np.count_nonzero(outside, axis=0)
        return np.column_stack([self.loss_of(cleared), outside.sum(axis=0), *counts])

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


def _doubt(which: str, low: float, high: float, subject: str) -> str:
    return (
        f"the iteration is too slow to prove which solution has the {which} payments. That happens "
        f"where banks pass a loss round almost undiminished. {subject} for the loss is "
        f"{low:.10g} to {high:.10g}."
    )
