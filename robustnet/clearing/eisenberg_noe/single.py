"""Clear one scenario in finitely many steps: fictitious default, with insolvency."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import sparse

from robustnet.array_types import Floats, Indices, Mask
from robustnet.clearing.ledger import Ledger
from robustnet.clearing.linear import solve
from robustnet.clearing.settlement import Settlement
from robustnet.progress import check_time

# How a bank pays other banks, as its deficit z grows: x = 0, then x = z, and then x = p̄.
PAYS_ALL = 0
PAYS_PART = 1
PAYS_NOTHING = 2

_SWEEPS = 24  # Cheap steps over all banks, before defaults are followed one by one.


class SettledBanks(NamedTuple):
    """A settlement, and each bank's deficit z in it."""

    settlement: Settlement
    deficit: Floats


class _Defaults(NamedTuple):
    """Banks that are known to default, and deficits that are at most those of the clearing."""

    failing: Mask
    deficit: Floats


def shortfalls(ledger: Ledger, worth: Floats) -> Floats:
    """The least x with x = clip(Aᵀx − worth, 0, p̄).

    That is the greatest clearing vector
    (docs/proofs.md#the-greatest-clearing-is-the-least-shortfall). Each round adds banks that are
    sure to default and clears those exactly, so it stays below x and ends there
    (docs/proofs.md#fictitious-default-with-insolvency).
    """
    shortfall: Floats = np.zeros(len(ledger))
    solved = np.zeros(len(ledger), dtype=bool)
    while True:
        check_time()
        defaults = _further_defaults(ledger, worth, shortfall, solved)
        failing = _without_balanced_groups(ledger, worth, defaults, solved)
        if np.array_equal(failing, solved):
            return shortfall
        shortfall = _clear_failing(ledger, worth, failing, defaults.deficit)
        solved = failing


def settle(ledger: Ledger, worth: Floats, shortfall: Floats | None = None) -> SettledBanks:
    """What follows from these shortfalls, or from the greatest clearing."""
    if shortfall is None:
        shortfall = shortfalls(ledger, worth)
    deficit = ledger.deficit(shortfall, worth)
    outside = outside_losses(ledger, deficit)
    equity = np.where(shortfall > 0, 0.0, np.maximum(-deficit, 0.0)) - outside
    return SettledBanks(Settlement(shortfall, outside, equity), deficit)


def least_settlement(ledger: Ledger, net_external: Floats, change: Floats) -> Settlement:
    """The least clearing vector, for c = net_external + change.

    p = clip(Aᵀp + c, 0, p̄) is the equation of the shortfalls, with −c as the net worth
    (docs/proofs.md#the-greatest-clearing-is-the-least-shortfall).
    """
    payments = shortfalls(ledger, -(net_external + change))
    shortfall = ledger.owed - payments
    # A debt that is itself as small as rounding can still go unpaid.
    is_rounding = shortfall <= np.minimum(ledger.tolerance, ledger.owed / 2)
    shortfall[is_rounding] = 0.0
    return settle(ledger, ledger.worth + change, shortfall).settlement


def shadow_prices(ledger: Ledger, shortfall: Floats, deficit: Floats, weights: Floats) -> Floats:
    """The loss that one more unit saves: λ = w + Aλ on solvent defaulters, and 0 elsewhere.

    While all are solvent, λ solves the dual of the clearing's linear program
    (docs/proofs.md#clearing-is-a-linear-program-while-all-are-solvent), and −λ is a subgradient of
    the loss in the net worths (docs/proofs.md#the-loss-is-convex-while-all-are-solvent).
    """
    pays_part = (shortfall > 0) & (deficit <= ledger.owed + ledger.tolerance)
    # A closed group that fails as a whole has an insolvent member, which rounding may hide.
    for group in ledger.groups_within(pays_part):
        pays_part[_deepest_in_default(ledger, group, deficit)] = False
    banks = np.flatnonzero(pays_part)
    prices = np.zeros(len(ledger))
    prices[banks] = solve(ledger.block(banks), weights[banks])
    return prices


def outside_losses(ledger: Ledger, deficit: Floats) -> Floats:
    """What each bank's outside creditors lose."""
    excess = deficit - ledger.owed
    return np.where(excess > ledger.tolerance, excess, 0.0)


def fails_to_pay(ledger: Ledger, deficit: Floats) -> Mask:
    """Who leaves other banks unpaid at these deficits."""
    return (deficit > ledger.tolerance) & (ledger.owed > 0)


def payment_states(ledger: Ledger, deficits: Floats) -> Indices:
    """`PAYS_ALL`, `PAYS_PART` or `PAYS_NOTHING`, for a column of deficits for each scenario."""
    if_failing = np.where(deficits >= ledger.owed[:, None], PAYS_NOTHING, PAYS_PART)
    return np.where(fails_to_pay(ledger, deficits.T).T, if_failing, PAYS_ALL)


def default_rounds(ledger: Ledger, worth: Floats, defaulted: Mask) -> Indices:
    """The round in which each defaulted bank falls: 1 by the shock alone, 0 for the rest."""
    rounds = np.zeros(len(ledger), dtype=int)
    deficit = -worth
    while True:
        falling = defaulted & (rounds == 0) & (deficit > ledger.tolerance)
        if not falling.any():
            return rounds
        rounds[falling] = rounds.max() + 1
        failing = (rounds > 0) & (ledger.owed > 0)
        deficit = ledger.deficit(_clear_failing(ledger, worth, failing, deficit), worth)


def _further_defaults(ledger: Ledger, worth: Floats, shortfall: Floats, failing: Mask) -> _Defaults:
    """Add to the failing banks by sweeps, which stay below the clearing."""
    for _ in range(_SWEEPS):
        deficit = ledger.deficit(shortfall, worth)
        known = np.count_nonzero(failing)
        failing = failing | fails_to_pay(ledger, deficit)
        if np.count_nonzero(failing) == known:
            return _Defaults(failing, deficit)
        shortfall = np.where(failing, np.minimum(deficit, ledger.owed), 0.0)
    return _defaults_along_chains(ledger, failing, ledger.deficit(shortfall, worth))


def _defaults_along_chains(ledger: Ledger, failing: Mask, deficit: Floats) -> _Defaults:
    """Each bank that newly fails passes its shortfall on once. Both arrays are overwritten.

    On a chain a sweep finds only one default. This finds them all, for the cost of their links.
    """
    shares = sparse.csr_array(ledger.shares)
    threshold = np.where((ledger.owed > 0) & ~failing, ledger.tolerance, np.inf)
    falling = np.flatnonzero(deficit > threshold)
    threshold[falling] = np.inf  # No bank joins the queue twice.
    queue = deque(falling)
    while queue:
        bank = queue.popleft()
        failing[bank] = True
        debts = slice(shares.indptr[bank], shares.indptr[bank + 1])
        creditors = shares.indices[debts]
        deficit[creditors] += shares.data[debts] * min(deficit[bank], ledger.owed[bank])
        falling = creditors[deficit[creditors] > threshold[creditors]]
        threshold[falling] = np.inf
        queue.extend(falling)
    return _Defaults(failing, deficit)


def _without_balanced_groups(
    ledger: Ledger, worth: Floats, defaults: _Defaults, solved: Mask
) -> Mask:
    """The failing banks, less one of each closed group that only rounding would tip over.

    A closed group fails as a whole only if it has a group deficit
    (docs/proofs.md#a-solution-is-the-least-unless-a-closed-group-is-balanced).
    """
    failing, deficit = defaults
    groups = [group for group in ledger.groups_within(failing) if not solved[group].all()]
    if not groups:
        return failing
    from_outside = np.where(failing, np.minimum(deficit, ledger.owed), 0.0)
    from_outside[np.concatenate(groups)] = 0.0
    own_deficit = ledger.deficit(from_outside, worth)

    failing = failing.copy()
    for group in groups:
        if own_deficit[group].sum() <= ledger.tolerance[group].sum():
            newly = group[~solved[group]]
            failing[newly[np.argmin(deficit[newly] / ledger.size[newly])]] = False
    return failing


def _clear_failing(ledger: Ledger, worth: Floats, failing: Mask, deficit: Floats) -> Floats:
    """Solve x = min(Aᵀx − worth, p̄) on the failing banks. `deficit` gives the first guess.

    This is policy iteration on who pays nothing. The first guess may be wrong either way, and after
    it that set only shrinks (docs/proofs.md#fictitious-default-with-insolvency).
    """
    groups = ledger.groups_within(failing)
    pays_nothing = _paying_nothing(ledger, groups, failing, deficit)
    candidates = failing
    while True:
        shortfall = np.where(pays_nothing, ledger.owed, 0.0)
        partial = np.flatnonzero(failing & ~pays_nothing)
        right = ledger.deficit(shortfall, worth) if pays_nothing.any() else -worth
        shortfall[partial] = solve(ledger.block(partial).T, right[partial], deficit[partial])
        candidates = _paying_nothing(ledger, groups, candidates, ledger.deficit(shortfall, worth))
        if np.array_equal(candidates, pays_nothing):
            return np.clip(shortfall, 0.0, ledger.owed)
        pays_nothing = candidates


def _paying_nothing(
    ledger: Ledger, groups: list[Indices], candidates: Mask, deficit: Floats
) -> Mask:
    """The candidates with z ≥ p̄, and at least one of each closed group: it has such a member."""
    chosen = candidates & (deficit >= ledger.owed)
    for group in groups:
        if not chosen[group].any():
            chosen[_deepest_in_default(ledger, group[candidates[group]], deficit)] = True
    return chosen


def _deepest_in_default(ledger: Ledger, banks: Indices, deficit: Floats) -> int:
    return int(banks[np.argmax(deficit[banks] / ledger.owed[banks])])
