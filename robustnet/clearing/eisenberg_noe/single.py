"""Clear one scenario in finitely many steps: fictitious default, with insolvency."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import sparse

from robustnet.clearing.ledger import Ledger
from robustnet.clearing.linear import solve
from robustnet.inputs import Array
from robustnet.progress import check_time

_SWEEPS = 24  # Cheap steps over all banks, before defaults are followed one by one.


class Settlement(NamedTuple):
    """By bank, after one shock: unpaid interbank debts, outside creditors' losses, and equity.

    The rest is for a model in which it does not follow from those. `discounts` is by asset.
    """

    shortfall: Array
    outside: Array
    equity: Array
    defaulted: Array | None = None
    recovery: Array | None = None
    discounts: Array | None = None


def settle(
    ledger: Ledger, worth: Array, shortfall: Array | None = None
) -> tuple[Settlement, Array]:
    """What follows from these shortfalls, or from the greatest clearing, and the deficits."""
    shortfall = shortfalls(ledger, worth) if shortfall is None else shortfall
    deficit = ledger.passed_on(shortfall) - worth
    outside = outside_losses(ledger, deficit)
    equity = np.where(shortfall > 0, 0.0, np.maximum(-deficit, 0.0)) - outside
    return Settlement(shortfall, outside, equity), deficit


def shortfalls(ledger: Ledger, worth: Array, start: Array | None = None) -> Array:
    """The least x with x = clip(Aᵀx − worth, 0, p̄). `start` must lie below it.

    Each round adds at least one bank to those in default, and clears that block exactly.
    """
    shortfall = np.zeros(len(ledger)) if start is None else start
    settled = np.zeros(len(ledger), dtype=bool)
    while True:
        check_time()
        deficit, failing = _spread(ledger, worth, shortfall, settled)
        failing = _spare_balanced_groups(ledger, worth, deficit, failing, settled)
        if np.array_equal(failing, settled):
            return np.where(settled, shortfall, 0.0)
        shortfall, settled = _solve_block(ledger, worth, deficit, failing), failing


def least_settlement(ledger: Ledger, net_external: Array, change: Array) -> Settlement:
    """The least clearing vector: p = clip(Aᵀp + c, 0, p̄) has the same form as the above."""
    shortfall = ledger.owed - shortfalls(ledger, -(net_external + change))
    shortfall[shortfall <= np.minimum(ledger.tolerance, ledger.owed / 2)] = 0.0
    return settle(ledger, ledger.worth + change, shortfall)[0]


def shadow_prices(ledger: Ledger, shortfall: Array, deficit: Array, weights: Array) -> Array:
    """The loss that one more unit saves: λ = w + Aλ on solvent defaulters, and 0 elsewhere."""
    moving = (shortfall > 0) & (deficit <= ledger.owed + ledger.tolerance)
    for group in ledger.groups_within(moving):
        moving[group[np.argmax(deficit[group] / ledger.owed[group])]] = False
    banks = np.flatnonzero(moving)
    prices = np.zeros(len(ledger))
    prices[banks] = solve(ledger.block(banks), weights[banks])
    return prices


def outside_losses(ledger: Ledger, deficit: Array) -> Array:
    """What each bank's outside creditors lose."""
    excess = deficit - ledger.owed
    return np.where(excess > ledger.tolerance, excess, 0.0)


def default_rounds(ledger: Ledger, worth: Array, defaulted: Array) -> Array:
    """The round in which each defaulted bank falls: 1 by the shock alone, 0 for the rest."""
    rounds = np.zeros(len(ledger), dtype=int)
    deficit = -worth
    while (falling := defaulted & (rounds == 0) & (deficit > ledger.tolerance)).any():
        rounds[falling] = rounds.max() + 1
        failing = (rounds > 0) & (ledger.owed > 0)
        deficit = ledger.passed_on(_solve_block(ledger, worth, deficit, failing)) - worth
    return rounds


def _spread(ledger: Ledger, worth: Array, shortfall: Array, settled: Array) -> tuple[Array, Array]:
    """Find more defaults by cheap steps that stay below the answer."""
    failing, owing = settled, ledger.owed > 0
    for _ in range(_SWEEPS):
        deficit = ledger.passed_on(shortfall) - worth
        known, failing = failing, failing | (owing & (deficit > ledger.tolerance))
        if np.count_nonzero(known) == np.count_nonzero(failing):
            return deficit, failing
        shortfall = np.where(failing, np.minimum(deficit, ledger.owed), 0.0)
    # Defaults still creep along a chain: follow them bank by bank.
    deficit = ledger.passed_on(shortfall) - worth
    shares = sparse.csr_array(ledger.shares)
    threshold = np.where(owing & ~failing, ledger.tolerance, np.inf)
    queue = deque(np.flatnonzero(deficit > threshold))
    threshold[list(queue)] = np.inf
    while queue:
        bank = queue.popleft()
        failing[bank] = True
        debts = slice(shares.indptr[bank], shares.indptr[bank + 1])
        creditors = shares.indices[debts]
        deficit[creditors] += shares.data[debts] * min(deficit[bank], ledger.owed[bank])
        falling = creditors[deficit[creditors] > threshold[creditors]]
        threshold[falling] = np.inf
        queue.extend(falling)
    return deficit, failing


def _spare_balanced_groups(
    ledger: Ledger, worth: Array, deficit: Array, failing: Array, settled: Array
) -> Array:
    """A closed group fails as a whole only if it leaks. Rounding must not tip it over."""
    groups = [group for group in ledger.groups_within(failing) if not settled[group].all()]
    if groups:
        from_outside = np.where(failing, np.minimum(deficit, ledger.owed), 0.0)
        from_outside[np.concatenate(groups)] = 0.0
        leak = ledger.passed_on(from_outside) - worth
        for group in groups:
            if leak[group].sum() <= ledger.tolerance[group].sum():
                last = group[~settled[group]]
                failing[last[np.argmin(deficit[last] / ledger.size[last])]] = False
    return failing


def _solve_block(ledger: Ledger, worth: Array, deficit: Array, failing: Array) -> Array:
    """Solve x = min(Aᵀx − worth, p̄) on the failing banks, by policy iteration."""
    groups = ledger.groups_within(failing)

    def paying_nothing(candidates: Array, deficit: Array) -> Array:
        chosen = candidates & (deficit >= ledger.owed)
        for group in groups:  # A leaking closed group always has such a member.
            if not chosen[group].any():
                able = group[candidates[group]]
                chosen[able[np.argmax(deficit[able] / ledger.owed[able])]] = True
        return chosen

    empty, candidates = paying_nothing(failing, deficit), failing
    while True:
        shortfall = np.where(empty, ledger.owed, 0.0)
        partial = np.flatnonzero(failing & ~empty)
        right = ledger.passed_on(shortfall) - worth if empty.any() else -worth
        shortfall[partial] = solve(ledger.block(partial).T, right[partial], deficit[partial])
        # The first guess may be wrong either way; after it the set can only shrink.
        candidates = paying_nothing(candidates, ledger.passed_on(shortfall) - worth)
        if np.array_equal(candidates, empty):
            return np.clip(shortfall, 0.0, ledger.owed)
        empty = candidates
