"""Close a search with whichever methods suit its shape."""

import numpy as np

from robustnet.progress import Deadline
from robustnet.search.cells import search_cells
from robustnet.search.chords import Node, root_of, search_chords
from robustnet.search.mixed_integer import search_mixed_integer
from robustnet.search.shortfalls import Search

_FEW_ASSETS = 6
_FEW_BANKS = 12
_MANY_BANKS = 5000
_CELL_NUMBERS = 5_000_000


def close_gap(search: Search, deadline: Deadline) -> None:
    """Find good shocks, then lower the bound until they meet or time runs out."""
    search.seed()
    search.prove(search.bound)
    if search.done or deadline.passed():
        return
    at_risk = search.at_risk
    region, banks = at_risk.region, len(at_risk.ledger)
    root = Node(at_risk.lowest, at_risk.highest, search.bound)
    if at_risk.ledger.is_dense and banks:
        root = root_of(search, deadline.share(0.25))

    def chords(until: Deadline) -> None:
        search_chords(search, root, until)

    def cells(until: Deadline) -> None:
        search_cells(search, until)

    def mixed_integer(until: Deadline) -> None:
        search_mixed_integer(search, root.low, root.high, until)

    assets = np.count_nonzero(region.high > region.low)
    undecided = np.count_nonzero((root.low < 0) & (root.high > 0))
    # Each method gets a share of the time that is left, and returns early when it can do no more.
    plan = {mixed_integer: 0.85, cells: 1.0}
    if not region.is_polytope:
        plan = {chords: 0.8 if assets > _FEW_ASSETS else 0.3, mixed_integer: 0.5, cells: 1.0}
    if assets <= _FEW_ASSETS and undecided > (
        _FEW_BANKS if region.in_closed_form else 5 * _FEW_BANKS
    ):
        plan = {cells: 0.85} | {method: 0.9 for method in plan if method is not cells}
    if region.cells_in_cover() * (assets + 1) * (banks + assets) > _CELL_NUMBERS:
        del plan[cells]
    if banks > _MANY_BANKS:  # One step of these would overrun any time limit.
        plan = {method: 1.0 for method in plan if method is cells}
    for method, share in plan.items():
        if not search.done and not deadline.passed():
            method(deadline.share(share))
