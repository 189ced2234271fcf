"""The worst case over every network with the same interbank totals."""

from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from robustnet.analysis.links.search import LinkSearch, Trial
from robustnet.analysis.worst_case import EXACT, find_worst, meet, worst_case
from robustnet.clearing.linear import ratio
from robustnet.clearing.unknown_links import LinkRanges
from robustnet.errors import InputError, InsolvencyError, some
from robustnet.inputs import Array
from robustnet.models.base import StressedNetwork
from robustnet.models.protocols import ProRataClearing
from robustnet.network import network_of
from robustnet.problems import LinkRelaxationProblem, LinkTransportProblem
from robustnet.problems.links import link_ranges
from robustnet.progress import Deadline, OutOfTime, stopping_at, time_in_hand
from robustnet.results import WorstCase, WorstLinks

_MOST_VERTICES = 24  # Each is a mixed-integer program.
# With more free links a transport problem takes seconds, so the search, unlike the bound, uses few.
_MOST_LINKS, _LINKS_A_BANK = 25_000, 6
_PATIENCE = 60  # Tries without a gain, after which the search ends before its time.
# Ascents end after a round without a gain of this part, for each so many banks.
_WORTH_AN_ASCENT, _BANKS_FOR_AN_ASCENT = 1e-3, 64
_MOST_BANKS_TO_ASCEND = 200  # Each step of an ascent solves a dense system in the banks.


def worst_links(
    stressed: StressedNetwork, eps: float, rules: dict[str, Any], deadline: Deadline
) -> WorstLinks:
    """`rules` are `known`, `forbidden` and `limits`."""
    if not isinstance(stressed, ProRataClearing):
        raise InputError(
            "Unknown links need Eisenberg-Noe, with the measure 'debts' or 'interbank'."
        )
    arrays, region = stressed.arrays, stressed.shocks.region(eps)
    network, given_links = network_of(arrays), arrays.liabilities.toarray()
    ranges = link_ranges(network, **rules)
    _require_room(ranges, arrays.banks)
    given = find_worst(stressed, eps, EXACT, deadline.share(0.1))
    transport = LinkTransportProblem(network, stressed.solver, **rules)
    links = given_links if ranges.holds(given_links) else _some_links(transport)
    random = np.random.default_rng(0)
    if len(transport.debtors) > _MOST_LINKS:
        with suppress(OutOfTime), stopping_at(deadline.share(0.4)):
            few = links if np.count_nonzero(links) <= _MOST_LINKS / 2 else _some_links(transport)
            at_risk = (
                ranges.most_unpaid(stressed.ledger.worth - region.rough_support(-stressed.exposure))
                > 0
            )
            limits = ranges.fixed + ranges.most * ((few > 0) | _likely_links(at_risk, random))
            transport = LinkTransportProblem(network, stressed.solver, **rules | {"limits": limits})
    parts = stressed.ledger.worth, stressed.exposure, stressed.shortfall_weights, region
    search = LinkSearch(transport, ranges, *parts, random)
    first = search.tried(links, given.point)

    relaxation = LinkRelaxationProblem(
        network, stressed.shortfall_weights, stressed.solver, **rules
    )
    bound, starts = _bound(stressed, eps, ranges, relaxation, given.point, deadline.share(0.3))
    with suppress(OutOfTime), stopping_at(deadline.share(0.85)):
        _look(search, first, starts, bound, relaxation)
    if (best := search.best) is None:
        raise OutOfTime
    fresh = _relinked(stressed, best.links)
    case = worst_case(
        fresh, eps, find_worst(fresh, eps, EXACT, deadline, hints=best.point[None]), EXACT
    )
    points = [best.point, given.point, *(point for _, point in starts)]
    equities = (stressed.ledger.worth + stressed.exposure @ point for point in points)
    lower = max(
        stressed.shortfall_weights @ (ranges.owed * ranges.least_unpaid(each)) for each in equities
    )
    bound = max(bound, case.loss)
    exact = meet(stressed, case.loss, bound)
    harmful = _harmful(fresh, case, given_links)
    found = case.shock, network_of(fresh.arrays), harmful
    return WorstLinks(
        eps, case.loss, bound, float(min(lower, case.loss)), bool(exact), float(given.loss), *found
    )


def _require_room(ranges: LinkRanges, banks: pd.Index) -> None:
    for verb, totals, axis in (("borrow", ranges.borrowed, 1), ("lend", ranges.lent, 0)):
        if (short := ranges.most.sum(axis=axis) < totals * (1 - 1e-9)).any():
            first = int(short.argmax())
            raise InputError(
                f"No network meets the limits: {some(banks[short])} cannot {verb} enough. "
                f"{banks[first]!r} must {verb} {totals[first]:g}, and its links allow "
                f"{ranges.most.sum(axis=axis)[first]:g}."
            )


def _some_links(transport: LinkTransportProblem) -> Array:
    try:
        transport.solve()
    except InsolvencyError as error:
        raise InputError(
            str(error).replace(", or a constraint that you added cannot be met", "")
        ) from None
    return transport.liabilities


def _likely_links(at_risk: Array, random: np.random.Generator) -> Array:
    """All among the banks at risk, and enough others for the rest of the totals."""
    odds = np.outer(1 + 4 * at_risk, 1 + 4 * at_risk) * (_LINKS_A_BANK / len(at_risk))
    return np.outer(at_risk, at_risk) | (random.random(odds.shape) < odds)


def _bound(
    stressed: ProRataClearing,
    eps: float,
    ranges: LinkRanges,
    relaxation: LinkRelaxationProblem,
    likely: Array,
    deadline: Deadline,
) -> tuple[float, list[tuple[Array, Array]]]:
    """A bound on all networks, and the relaxation's unpaid shares at some points, worst first."""
    worth, exposure = stressed.ledger.worth, stressed.exposure
    own_worst = worth - stressed.shocks.region(eps).rough_support(-exposure)
    cases, vertices = [(own_worst, likely)], stressed.shocks.vertices(eps)
    most = ranges.most_unpaid(own_worst)
    deficit = ranges.missing(most, worst_first=True) + most @ ranges.fixed - own_worst
    is_few = vertices is not None and 1 < len(vertices) <= _MOST_VERTICES
    at_vertices = (
        [(worth + exposure @ each, each) for each in vertices]
        if is_few and vertices is not None
        else []
    )
    # If no network has an insolvent bank, each one's loss is convex, and peaks at a vertex.
    is_convex = bool(at_vertices) and bool((deficit <= ranges.owed).all())
    cases = at_vertices if is_convex else cases + at_vertices
    bounds, starts = [], []
    for done, (equity, point) in enumerate(cases):
        unpaid = ranges.most_unpaid(equity)
        bounds.append(float(stressed.shortfall_weights @ (ranges.owed * unpaid)))
        with (
            suppress(OutOfTime),
            stopping_at(deadline.share(1 / (len(cases) - done) if done or is_convex else 0.6)),
        ):
            if bounds[-1]:
                bounds[-1] = min(bounds[-1], relaxation.solve(equity))
                unpaid = ratio(relaxation.shortfalls.value, ranges.owed)
        starts.append((unpaid * (unpaid > 1e-9), point))
    order = np.argsort(-np.array(bounds), kind="stable")
    return max(bounds) if is_convex else bounds[0], [starts[each] for each in order]


def _look(
    search: LinkSearch,
    first: Trial,
    starts: list[tuple[Array, Array]],
    bound: float,
    relaxation: LinkRelaxationProblem,
) -> None:
    """Climb from the given links, from the relaxation's groups, and from changes to the best."""
    if first.loss >= bound * (1 - EXACT):
        return
    random, owed = search.random, relaxation.owed
    search.climb(search.start_among(*starts[0]))
    search.climb(first)
    last_gain, idle_ascents = 0, 0
    for attempt in count(1):
        best = search.best
        assert best is not None
        if best.loss >= bound * (1 - EXACT) or attempt - last_gain > _PATIENCE:
            return
        if attempt < len(starts) and attempt < 4:
            search.climb(search.start_among(*starts[attempt]))
        elif attempt % 2:
            # Other weights and a little less of a deficit lead the relaxation to another group.
            equity = search.equity + search.exposure @ best.point
            equity = np.where(equity < 0, equity * random.uniform(0.6, 1.0), equity)
            relaxation.weights.value = search.weights * random.lognormal(0, 0.3, len(owed))
            with suppress(OutOfTime), stopping_at(time_in_hand().share(0.05)):
                relaxation.solve(equity)
            if relaxation.shortfalls.value is not None:
                unpaid = ratio(relaxation.shortfalls.value, owed)
                search.climb(search.start_among(unpaid * (unpaid > 1e-9), best.point))
        else:
            search.climb(best, daring=random.uniform(0.3, 1.5))
        if idle_ascents * _BANKS_FOR_AN_ASCENT < len(owed) <= _MOST_BANKS_TO_ASCEND:
            idle_ascents = 0 if _gains_by_ascent(search, first, attempt) else idle_ascents + 1
        assert search.best is not None
        last_gain = attempt if search.best.loss > best.loss * (1 + 1e-6) else last_gain


def _gains_by_ascent(search: LinkSearch, first: Trial, attempt: int) -> bool:
    """Ascend from the best links, and now and then from the first ones."""
    before = search.best
    assert before is not None
    if attempt % 3 == 1:
        search.ascend(search.ascend(first._replace(point=before.point), True), False)
    for is_wide in (not attempt % 3, False):
        assert search.best is not None
        search.ascend(search.best, is_wide)
    assert search.best is not None
    return search.best.loss > before.loss * (1 + _WORTH_AN_ASCENT)


def _relinked(stressed: StressedNetwork, links: Array) -> StressedNetwork:
    """With these links, and the same equity to the last digits."""
    arrays = stressed.arrays
    net_external = arrays.ledger.worth + (links.sum(axis=1) - links.sum(axis=0))
    arrays = replace(arrays, liabilities=sparse.csr_array(links), net_external=net_external)
    return replace(stressed, arrays=arrays, programs={}, margins={})


def _harmful(stressed: StressedNetwork, case: WorstCase, given: Array) -> pd.DataFrame:
    """The links between banks on which something goes unpaid, the largest loss first."""
    arrays, links = stressed.arrays, stressed.arrays.liabilities.toarray()
    unpaid = links * (1 - case.clearing.recovery.to_numpy())[:, None] * arrays.is_bank
    pairs = np.nonzero(unpaid)
    index = pd.MultiIndex.from_arrays(
        [arrays.banks[each] for each in pairs], names=["debtor", "creditor"]
    )
    table = pd.DataFrame(
        {"amount": links[pairs], "given": given[pairs], "unpaid": unpaid[pairs]}, index
    )
    return table.sort_values("unpaid", ascending=False, kind="stable")
