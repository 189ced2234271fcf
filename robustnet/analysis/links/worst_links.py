"""The worst case over every network with the same interbank totals."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from robustnet.analysis.links.bounds import lower_bound, lowest_equity, upper_bound
from robustnet.analysis.links.restarts import climb_from_many_starts
from robustnet.analysis.links.search import LinkSearch
from robustnet.analysis.worst_case import find_worst, meet, worst_case
from robustnet.array_types import Floats, Mask
from robustnet.clearing.unknown_links import LinkRanges
from robustnet.errors import InputError, InsolvencyError, some
from robustnet.models.base import StressedNetwork
from robustnet.models.protocols import ProRataClearing
from robustnet.network import network_of
from robustnet.problems import LinkRelaxationProblem, LinkTransportProblem
from robustnet.problems.links import link_ranges
from robustnet.progress import Deadline, OutOfTime, stopping_at
from robustnet.results import WorstCase, WorstLinks
from robustnet.tolerances import EXACT, TIE

# `known`, `forbidden` and `limits`, as the user gave them.
Rules = dict[str, Any]

# Each is a part of the time that is left. The rest goes to the worst case of the links found.
_TIME_FOR_GIVEN_LINKS = 0.1
_TIME_TO_CHOOSE_LINKS = 0.4
_TIME_FOR_THE_BOUND = 0.3
_TIME_FOR_THE_SEARCH = 0.85

# With more free links a transport problem takes seconds, so the search, unlike the bound, uses few.
_MOST_LINKS = 25_000
_LINKS_A_BANK = 6  # That many are drawn for a bank that is not at risk.
_ODDS_AT_RISK = 5  # Each end that is at risk makes a link so many times as likely.


def worst_links(
    stressed: StressedNetwork, eps: float, rules: Rules, deadline: Deadline
) -> WorstLinks:
    """Bound all networks, search for a bad one, and work out that one's worst case."""
    if not isinstance(stressed, ProRataClearing):
        raise InputError(
            "Unknown links need Eisenberg-Noe, with the measure 'debts' or 'interbank'."
        )
    network = network_of(stressed.arrays)
    ranges = link_ranges(network, **rules)
    _require_room(ranges, stressed.arrays.banks)
    given = find_worst(stressed, eps, EXACT, deadline.share(_TIME_FOR_GIVEN_LINKS))
    search = _new_search(stressed, eps, ranges, rules, given.point, deadline)

    weights = stressed.shortfall_weights
    relaxation = LinkRelaxationProblem(network, weights, stressed.solver, **rules)
    time_for_bound = deadline.share(_TIME_FOR_THE_BOUND)
    bound = upper_bound(stressed, eps, ranges, relaxation, given.point, time_for_bound)
    with suppress(OutOfTime), stopping_at(deadline.share(_TIME_FOR_THE_SEARCH)):
        climb_from_many_starts(search, bound, relaxation)
    best = search.best
    if best.loss == -np.inf:  # No links that could be cleared were found.
        raise OutOfTime

    relinked = _relinked(stressed, best.links)
    worst = find_worst(relinked, eps, EXACT, deadline, hints=best.point[None])
    case = worst_case(relinked, eps, worst, EXACT)
    points = [best.point, given.point, *(start.point for start in bound.starts)]
    upper = max(bound.value, case.loss)
    return WorstLinks(
        eps=eps,
        loss=case.loss,
        upper_bound=upper,
        lower_bound=min(lower_bound(stressed, ranges, points), float(case.loss)),
        exact=bool(meet(stressed, case.loss, upper)),
        given_loss=float(given.loss),
        shock=case.shock,
        network=network_of(relinked.arrays),
        links=_unpaid_links(relinked, case, stressed.arrays.liabilities.toarray()),
    )


def _require_room(ranges: LinkRanges, banks: pd.Index) -> None:
    for verb, totals, axis in (("borrow", ranges.borrowed, 1), ("lend", ranges.lent, 0)):
        room = ranges.most.sum(axis=axis)
        is_short = room < totals * (1 - TIE)
        if is_short.any():
            first = int(is_short.argmax())
            raise InputError(
                f"No network meets the limits: {some(banks[is_short])} cannot {verb} enough. "
                f"{banks[first]!r} must {verb} {totals[first]:g}, and its links allow "
                f"{room[first]:g}."
            )


def _new_search(
    stressed: ProRataClearing,
    eps: float,
    ranges: LinkRanges,
    rules: Rules,
    point: Floats,
    deadline: Deadline,
) -> LinkSearch:
    """A search that starts from the given links, or from any others if those break the rules."""
    network = network_of(stressed.arrays)
    transport = LinkTransportProblem(network, stressed.solver, **rules)
    links = stressed.arrays.liabilities.toarray()
    if not ranges.holds(links):
        links = _some_links(transport)
    random = np.random.default_rng(0)
    if len(transport.debtors) > _MOST_LINKS:
        with suppress(OutOfTime), stopping_at(deadline.share(_TIME_TO_CHOOSE_LINKS)):
            # The links of one solution stay, so that the totals can still be met.
            few = links if np.count_nonzero(links) <= _MOST_LINKS / 2 else _some_links(transport)
            at_risk = ranges.most_unpaid(lowest_equity(stressed, eps)) > 0
            is_kept = (few > 0) | _likely_links(at_risk, random)
            narrower: Rules = rules | {"limits": ranges.fixed + np.where(is_kept, ranges.most, 0.0)}
            transport = LinkTransportProblem(network, stressed.solver, **narrower)
    return LinkSearch(stressed, eps, ranges, transport, random, links, point)


def _some_links(transport: LinkTransportProblem) -> Floats:
    try:
        transport.solve()
    except InsolvencyError as error:
        raise InputError(
            str(error).replace(", or a constraint that you added cannot be met", "")
        ) from None
    return transport.liabilities


def _likely_links(at_risk: Mask, random: np.random.Generator) -> Mask:
    """All among the banks at risk, and enough others for the rest of the totals."""
    of_bank = np.where(at_risk, _ODDS_AT_RISK, 1)
    odds = np.outer(of_bank, of_bank) * (_LINKS_A_BANK / len(at_risk))
    return np.outer(at_risk, at_risk) | (random.random(odds.shape) < odds)


def _relinked(stressed: StressedNetwork, links: Floats) -> StressedNetwork:
    """With these links, and the same equity to the last digits."""
    arrays = stressed.arrays
    net_external = arrays.ledger.worth + (links.sum(axis=1) - links.sum(axis=0))
    arrays = replace(arrays, liabilities=sparse.csr_array(links), net_external=net_external)
    return replace(stressed, arrays=arrays, programs={}, margins={})


def _unpaid_links(stressed: StressedNetwork, case: WorstCase, given: Floats) -> pd.DataFrame:
    """The links between banks on which something goes unpaid, the largest loss first."""
    arrays = stressed.arrays
    links = arrays.liabilities.toarray()
    unpaid = links * (1 - case.clearing.recovery.to_numpy())[:, None]
    pairs = np.nonzero((unpaid != 0) & arrays.is_bank)
    index = pd.MultiIndex.from_arrays(
        [arrays.banks[each] for each in pairs], names=["debtor", "creditor"]
    )
    table = pd.DataFrame(
        {"amount": links[pairs], "given": given[pairs], "unpaid": unpaid[pairs]}, index
    )
    return table.sort_values("unpaid", ascending=False, kind="stable")
