"""Matrices with given row and column sums: rows borrow, columns lend."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from robustnet.clearing.linear import ratio
from robustnet.inputs import Array

_SCALINGS, _NEWTON_STEPS = 300, 80  # Cheap steps first, then few dear ones.
_FIT = 1e-12  # How closely each total is met.


def fit(prior: Array, borrowed: Array, lent: Array, newton: bool) -> Array | None:
    """The matrix with these sums that is nearest to `prior` in entropy, or None if none is found.

    It is `prior` with its rows and columns rescaled. Scaling them in turn crawls when the sums
    leave little freedom, and Newton's method then finishes.
    """
    rows, columns = np.flatnonzero(borrowed), np.flatnonzero(lent)
    links, borrowed, lent = prior[np.ix_(rows, columns)], borrowed[rows], lent[columns]
    if not (links.any(axis=1).all() and links.any(axis=0).all()):
        return None

    def misfit(links: Array) -> float:
        sums = np.concatenate([links.sum(axis=1) / borrowed, links.sum(axis=0) / lent])
        return float(np.abs(sums - 1).max(initial=0.0))

    for step in range(_SCALINGS + _NEWTON_STEPS * newton):
        in_turn = step < _SCALINGS
        scales = borrowed / links.sum(axis=1) if in_turn else _newton_scales(links, borrowed, lent)
        links *= scales[:, None]
        links *= lent / links.sum(axis=0)
        if misfit(links) <= _FIT:
            break
    if not misfit(links) <= (1e-8 if newton else _FIT):
        return None
    result = np.zeros(prior.shape)
    result[np.ix_(rows, columns)] = links
    return result


def _newton_scales(links: Array, borrowed: Array, lent: Array) -> Array:
    """Row scales from one damped step on their logarithms. The columns already fit."""
    sums = links.sum(axis=1)
    root = np.sqrt(sums)
    coupling = links / root[:, None] / np.sqrt(lent)
    curvature = np.eye(len(sums)) * (1 + 1e-13) - coupling @ coupling.T
    step = np.linalg.solve(curvature, (borrowed - sums) / root) / root
    step -= np.median(step)
    return np.exp(step / max(np.abs(step).max(), 1.0))


def residual_graph(allowed: Array, flow: Array) -> sparse.csr_array:
    """Borrowers and then lenders: more can go along any allowed link, less along a used one."""
    return sparse.block_array(
        [[None, sparse.csr_array(allowed)], [sparse.csr_array(flow.T > 0), None]]
    ).tocsr()


def usable(allowed: Array, flow: Array) -> Array:
    """The allowed links that are positive in some matrix with the same sums as `flow`."""
    _, part = connected_components(residual_graph(allowed, flow), connection="strong")
    return allowed & (part[: len(flow), None] == part[len(flow) :])


def few_links(borrowed: Array, lent: Array, random: np.random.Generator) -> sparse.csr_array:
    """Load one link after another as fully as it can be, pairing large banks with small ones."""
    borrowed, lent, count = borrowed.copy(), lent.copy(), len(lent)
    dust_borrowed, dust_lent = 1e-12 * borrowed, 1e-12 * lent
    links: defaultdict[tuple[int, int], float] = defaultdict(float)
    while (pair := _next_pair(borrowed, lent, random)) is not None:
        debtor, creditor = pair
        load = min(borrowed[debtor], lent[creditor])
        links[debtor, creditor] = load
        borrowed[debtor] -= load
        lent[creditor] -= load
        borrowed[borrowed <= dust_borrowed], lent[lent <= dust_lent] = 0.0, 0.0
    # One bank may be left with only itself to deal with: others' debts then pass through it.
    hub = int(np.minimum(borrowed, lent).argmax())
    left = min(borrowed[hub], lent[hub])
    for debtor, creditor in sorted(links, key=links.__getitem__, reverse=True):
        if left > dust_borrowed[hub] and hub not in (debtor, creditor):
            moved = min(left, links[debtor, creditor])
            links[debtor, creditor] -= moved
            links[debtor, hub] += moved
            links[hub, creditor] += moved
            left -= moved
    result = sparse.dok_array((count, count))
    for pair, load in links.items():
        result[pair] = load
    return result.tocsr()


def _next_pair(borrowed: Array, lent: Array, random: np.random.Generator) -> tuple[int, int] | None:
    """Two banks, drawn with odds max(b / l, l / b) of what they have left to borrow and lend."""

    def of_others(values: Array) -> Array:
        return np.append(0.0, np.cumsum(values)[:-1]) + np.append(
            np.cumsum(values[::-1])[-2::-1], 0.0
        )

    def draw(odds: Array) -> int:
        return int(
            np.searchsorted(np.cumsum(odds), random.random() * odds.sum() * (1 - 1e-12), "right")
        )

    per_borrowed, per_lent = ratio(1.0, borrowed), ratio(1.0, lent)
    odds = borrowed * of_others(per_lent) + per_borrowed * of_others(lent)
    while odds.any():
        debtor = draw(odds)
        ratios = np.array([borrowed[debtor] * per_lent, per_borrowed[debtor] * lent])
        ratios[:, debtor] = 0.0
        if (equal := np.flatnonzero(np.abs(ratios[0] - 1) < 1e-12)).size:
            return debtor, int(random.choice(equal))  # One link settles both banks.
        creditor = draw(ratios.sum(axis=0))
        # Drawn by the sum of the two ratios, and thinned to their maximum.
        if random.random() * ratios[:, creditor].sum() <= ratios[:, creditor].max():
            return debtor, creditor
    return None
