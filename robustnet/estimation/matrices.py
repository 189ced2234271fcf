"""Matrices with given row and column sums: rows borrow, columns lend."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from robustnet.array_types import Floats, Mask
from robustnet.clearing.linear import ratio
from robustnet.tolerances import ACCUMULATED_ROUNDING, ROUNDING

_SCALINGS = 300  # Cheap steps, which are most often enough.
_NEWTON_STEPS = 80  # Dear ones, after those.
LOOSEST_FIT = 1e-8  # Of each total, where the sums leave too little freedom to meet it to rounding.


class _Link(NamedTuple):
    debtor: int
    creditor: int


def fit(prior: Floats, borrowed: Floats, lent: Floats, newton: bool) -> Floats | None:
    """The matrix with these sums that is nearest to `prior` in entropy, or None if none is found.

    Rows and columns are rescaled in turn. That converges slowly when the sums leave little freedom,
    and with `newton`, Newton's method then finishes. Any rescaling of `prior` that has these sums
    is the nearest (docs/proofs.md#a-rescaled-prior-is-nearest-in-entropy).
    """
    active = np.ix_(borrowed > 0, lent > 0)
    links = prior[active]
    borrowed = borrowed[borrowed > 0]
    lent = lent[lent > 0]
    if not (links.any(axis=1).all() and links.any(axis=0).all()):
        return None

    for step in range(_SCALINGS + _NEWTON_STEPS if newton else _SCALINGS):
        in_turn = step < _SCALINGS
        scales = borrowed / links.sum(axis=1) if in_turn else _newton_scales(links, borrowed, lent)
        links *= scales[:, None]
        links *= lent / links.sum(axis=0)
        sums = np.concatenate([links.sum(axis=1) / borrowed, links.sum(axis=0) / lent])
        misfit = np.abs(sums - 1).max(initial=0.0)
        if misfit <= ACCUMULATED_ROUNDING:
            break
    if not misfit <= (LOOSEST_FIT if newton else ACCUMULATED_ROUNDING):  # So a NaN fails too.
        return None
    result = np.zeros(prior.shape)
    result[active] = links
    return result


def residual_graph(allowed: Mask, flow: Floats) -> sparse.csr_array:
    """Borrowers and then lenders: more can go along any allowed link, less along a used one."""
    return sparse.block_array(
        [[None, sparse.csr_array(allowed)], [sparse.csr_array(flow.T > 0), None]]
    ).tocsr()


def usable(allowed: Mask, flow: Floats) -> Mask:
    """The allowed links that are positive in some matrix with the same sums as `flow`.

    They are those on a cycle of the residual graph (docs/proofs.md#usable-links-lie-on-cycles).
    """
    _, component = connected_components(residual_graph(allowed, flow), connection="strong")
    of_borrower, of_lender = np.split(component, [len(flow)])
    return allowed & (of_borrower[:, None] == of_lender)


def few_links(borrowed: Floats, lent: Floats, random: np.random.Generator) -> sparse.csr_array:
    """Load one link after another as fully as it can be, pairing large banks with small ones.

    One bank may be left with only itself to deal with. Others' debts then pass through it, and
    there are enough of those (docs/proofs.md#loading-links-greedily-meets-the-totals).
    """
    to_borrow = borrowed.copy()
    to_lend = lent.copy()
    loads: defaultdict[_Link, float] = defaultdict(float)
    for link in iter(lambda: _next_link(to_borrow, to_lend, random), None):
        loads[link] = min(to_borrow[link.debtor], to_lend[link.creditor])
        to_borrow[link.debtor] -= loads[link]
        to_lend[link.creditor] -= loads[link]
        to_borrow[to_borrow <= ACCUMULATED_ROUNDING * borrowed] = 0.0
        to_lend[to_lend <= ACCUMULATED_ROUNDING * lent] = 0.0

    hub = int(np.minimum(to_borrow, to_lend).argmax())
    left = min(to_borrow[hub], to_lend[hub])
    for link in sorted(loads, key=loads.__getitem__, reverse=True):
        if left > ACCUMULATED_ROUNDING * borrowed[hub] and hub not in link:
            moved = min(left, loads[link])
            loads[link] -= moved
            loads[_Link(link.debtor, hub)] += moved
            loads[_Link(hub, link.creditor)] += moved
            left -= moved

    result = sparse.dok_array((len(lent), len(lent)))
    for link, load in loads.items():
        result[link.debtor, link.creditor] = load
    return result.tocsr()


def _newton_scales(links: Floats, borrowed: Floats, lent: Floats) -> Floats:
    """Row scales from one damped step on their logarithms. The columns already fit.

    Scaling all rows alike changes nothing, so the system needs a ridge, and the step is centred.
    """
    sums = links.sum(axis=1)
    root = np.sqrt(sums)
    coupling = links / root[:, None] / np.sqrt(lent)
    curvature = np.eye(len(sums)) * (1 + ROUNDING) - coupling @ coupling.T
    step = np.linalg.solve(curvature, (borrowed - sums) / root) / root
    step -= np.median(step)
    return np.exp(step / max(np.abs(step).max(), 1.0))


def _next_link(borrowed: Floats, lent: Floats, random: np.random.Generator) -> _Link | None:
    """Two banks, drawn with odds max(b / l, l / b) of what they have left to borrow and lend.

    They are drawn by the sum of the two ratios, which needs no table of all pairs, and then kept
    with the chance that turns the sum into the maximum.
    """
    per_borrowed = ratio(1.0, borrowed)
    per_lent = ratio(1.0, lent)
    odds = borrowed * _sum_of_others(per_lent) + per_borrowed * _sum_of_others(lent)
    while odds.any():
        debtor = _draw(odds, random)
        ratios = np.array([borrowed[debtor] * per_lent, per_borrowed[debtor] * lent])
        ratios[:, debtor] = 0.0
        equal = np.flatnonzero(np.abs(ratios[0] - 1) < ACCUMULATED_ROUNDING)
        if equal.size:
            return _Link(debtor, int(random.choice(equal)))  # One link settles both banks.
        creditor = _draw(ratios.sum(axis=0), random)
        if random.random() * ratios[:, creditor].sum() <= ratios[:, creditor].max():
            return _Link(debtor, creditor)
    return None


def _sum_of_others(values: Floats) -> Floats:
    """Without a subtraction, in which a large entry would swallow the others."""
    before = np.append(0.0, np.cumsum(values)[:-1])
    after = np.append(np.cumsum(values[::-1])[-2::-1], 0.0)
    return before + after


def _draw(odds: Floats, random: np.random.Generator) -> int:
    # Just short of the whole sum, which rounding may put above the last of the partial sums.
    mark = random.random() * odds.sum() * (1 - ACCUMULATED_ROUNDING)
    return int(np.searchsorted(np.cumsum(odds), mark, "right"))
