"""Estimate who owes whom from each bank's interbank totals."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import breadth_first_order

from robustnet import inputs
from robustnet.argument_types import Name
from robustnet.errors import InputError, SolverError, some
from robustnet.estimation.matrices import few_links, fit, residual_graph, usable
from robustnet.inputs import Array

METHODS = ("max_entropy", "min_density", "random")
MOST_BANKS = 10_000  # The matrices are dense.
_ROUNDING = 1e-6  # Totals that differ by less are taken to be equal.
_DRAWS = 30  # More tries meet the density more surely.
REST = "Rest of the world"


def reconstruct(
    interbank_assets: Any,
    interbank_liabilities: Any,
    method: str = "max_entropy",
    seed: int | None = None,
    *,
    density: float | None = None,
    known: Mapping[tuple[Name, Name], float] | None = None,
    forbidden: Iterable[tuple[Name, Name]] | None = None,
    balance: str | None = None,
) -> Any:
    """A matrix whose rows owe its columns, and which meets every bank's totals.

    It is a DataFrame if the totals are labelled, and an array if not.

    Args:
        interbank_assets: What each bank has lent to the others.
        interbank_liabilities: What each has borrowed from them.
        method: "max_entropy" spreads debts as evenly as it can. "min_density" uses few links,
            after Anand, Craig and von Peter. "random" draws links.
        density: For "random", the part of all ordered pairs of banks that is linked.
        known: For "max_entropy", amounts by (debtor, creditor). Unlabelled banks count from 0.
        forbidden: For "max_entropy", pairs (debtor, creditor) that have no link.
        balance: For totals that do not match. "scale" multiplies the liabilities to meet the
            assets. "rest" adds a last row and column for the rest of the world, if it is needed.
    """
    inputs.choice(method, METHODS, "method")
    if (density is None) == (method == "random"):
        raise InputError(
            "The method 'random' needs a density between 0 and 1, and no other takes one."
        )
    if method != "max_entropy" and not (known is None and forbidden is None):
        raise InputError("Known and forbidden links work with the method 'max_entropy' only.")
    labels = inputs.labels_of(interbank_assets)
    labels = inputs.labels_of(interbank_liabilities) if labels is None else labels
    if (given := labels) is None:
        given = range(inputs.floats(interbank_assets, "interbank_assets").size)
    banks = inputs.names(given, "bank")
    if not 0 < len(banks) <= MOST_BANKS:
        raise InputError(
            f"Links can be estimated for 1 to {MOST_BANKS:,} banks, not {len(banks):,}."
        )
    borrowed, lent, banks = _totals(interbank_liabilities, interbank_assets, banks, balance)
    random = inputs.generator(seed)
    if method == "max_entropy":
        known, forbidden = {} if known is None else known, () if forbidden is None else forbidden
        links = _max_entropy(borrowed, lent, banks, known, forbidden)
    elif method == "min_density":
        draws = (
            few_links(borrowed, lent, random) for _ in range(max(min(100, 2000 // len(banks)), 1))
        )
        links = min(draws, key=lambda links: links.nnz).toarray()
    else:
        links = _random(borrowed, lent, inputs.amount(density, "density", positive=True), random)
    axes = banks.rename("debtor"), banks.rename("creditor")
    return links if labels is None else pd.DataFrame(links, *axes)


def _totals(
    liabilities: Any, assets: Any, banks: pd.Index, balance: str | None
) -> tuple[Array, Array, pd.Index]:
    sides = {"interbank_liabilities": liabilities, "interbank_assets": assets}
    borrowed, lent = (inputs.vector(values, banks, what) for what, values in sides.items())
    for what, side in zip(sides, (borrowed, lent), strict=True):
        inputs.require(side >= 0, side, [banks], what, "zero or more")
    if balance is not None and inputs.choice(balance, ("scale", "rest"), "balance") == "scale":
        if not (borrowed.any() and lent.any()) and (borrowed + lent).any():
            raise InputError(
                "One side of the totals is all zero, and cannot be scaled. Use balance='rest'."
            )
        borrowed *= lent.sum() / (borrowed.sum() or 1.0)
    elif balance is not None:
        # It lends and borrows the least that lets every bank find enough others.
        total = max(borrowed.sum(), lent.sum(), (borrowed + lent).max())
        if total - min(borrowed.sum(), lent.sum()) > 1e-12 * total:
            borrowed, lent = (np.append(side, total - side.sum()) for side in (borrowed, lent))
            banks = inputs.names([*banks, REST], "bank")
    total = lent.sum()
    if abs(borrowed.sum() - total) > _ROUNDING * total:
        raise InputError(
            f"The banks lend {total:.10g} in all but borrow {borrowed.sum():.10g}, and the "
            "two must be equal. Pass balance='scale' (--balance scale) to scale the liabilities, "
            "or balance='rest' to add a node for the rest of the world."
        )
    borrowed *= total / (borrowed.sum() or 1.0)
    hub = int((borrowed + lent).argmax())
    if borrowed[hub] + lent[hub] > total * (1 + 1e-12):
        raise InputError(
            f"Bank {banks[hub]!r} lends {lent[hub]:.10g}, but all the others together borrow only "
            f"{total - borrowed[hub]:.10g}, and a bank cannot lend to itself."
        )
    return borrowed, lent, banks


def _max_entropy(
    borrowed: Array, lent: Array, banks: pd.Index, known: Any, forbidden: Any
) -> Array:
    allowed, fixed = inputs.links(known, forbidden, banks)
    rest = []
    for verb, totals, used in (
        ("borrows", borrowed, fixed.sum(axis=1)),
        ("lends", lent, fixed.sum(axis=0)),
    ):
        if (over := used > totals * (1 + _ROUNDING)).any():
            bank = over.argmax()
            raise InputError(
                f"By the known links bank {banks[bank]!r} {verb} {used[bank]:g}, above its "
                f"total of {totals[bank]:g}."
            )
        rest.append(np.where(totals - used > 1e-12 * totals, totals - used, 0.0))
    borrowed, lent = rest
    if not (borrowed.any() and lent.any()):
        return fixed
    borrowed *= lent.sum() / borrowed.sum()
    allowed &= np.outer(borrowed > 0, lent > 0)
    links = fit(allowed * 1.0, borrowed, lent, newton=False)
    if links is None:
        links = _fit_within(
            allowed * 1.0, _some_solution(allowed, borrowed, lent, banks), borrowed, lent
        )
    return fixed + links


def _some_solution(allowed: Array, borrowed: Array, lent: Array, banks: pd.Index) -> Array:
    """Any matrix on the allowed links that meets the totals, or the reason that there is none."""
    from robustnet.estimation.flow import greatest_flow  # Late, since cvxpy is slow to load.

    flow = greatest_flow(allowed, borrowed, lent)
    unmet = (borrowed - flow.sum(axis=1)) / np.where(borrowed > 0, borrowed, 1.0)
    if unmet.max() > 1e-8:
        # All that a short borrower can reach in the residual graph is used up: Hall's condition.
        reached = breadth_first_order(
            residual_graph(allowed, flow), unmet.argmax(), return_predecessors=False
        )
        debtors = np.sort(reached[reached < len(banks)])
        creditors = np.sort(reached[reached >= len(banks)]) - len(banks)
        raise InputError(
            f"The totals cannot be met. The banks {some(banks[debtors])} must still borrow "
            f"{borrowed[debtors].sum():g}, but those that they may borrow from "
            f"({some(banks[creditors])}) "
            f"have only {lent[creditors].sum():g} to lend. Allow more links."
        )
    return flow


def _fit_within(prior: Array, solution: Array, borrowed: Array, lent: Array) -> Array:
    links = fit(prior * usable(prior > 0, solution), borrowed, lent, newton=True)
    if links is None:
        raise SolverError(
            "The links did not converge to the totals. Allow more links, or raise the density."
        )
    return links


def _random(borrowed: Array, lent: Array, density: float, random: np.random.Generator) -> Array:
    """A sparse solution, more links that favour large banks, and random weights fitted on all."""
    count = len(lent)
    if density > 1:
        raise InputError(f"density is {density:g}; it must be at most 1.")
    skeleton = few_links(borrowed, lent, random).toarray()
    possible = usable(np.outer(borrowed > 0, lent > 0) & ~np.eye(count, dtype=bool), skeleton)
    pairs = max(count * (count - 1), 1)
    wanted = round(density * pairs)
    least, most = np.count_nonzero(skeleton), np.count_nonzero(possible)
    if wanted < least:
        raise InputError(
            f"A density of {density:g} gives {wanted} links, too few for these totals. Use "
            f"{min(2 * count / pairs, 1):.2g} or more."
        )
    if wanted > most:
        raise InputError(
            f"A density of {density:g} needs {wanted} links, but these totals allow only "
            f"{most}: a density of {most / pairs:.4g}."
        )
    odds = np.outer(borrowed, lent) / (lent.sum() or 1.0) ** 2
    for _ in range(_DRAWS):
        priority = np.where(
            skeleton > 0, np.inf, possible * odds / random.exponential(size=odds.shape)
        )
        prior = np.zeros(odds.shape)
        prior.flat[np.argsort(-priority, axis=None)[:wanted]] = random.exponential(size=wanted)
        # Where some banks' totals balance among themselves, a lone link out of them stays empty.
        if np.count_nonzero(usable(prior > 0, skeleton)) == wanted:
            break
    return _fit_within(prior, skeleton, borrowed, lent)
