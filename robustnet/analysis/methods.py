"""Close a search with whichever methods suit its shape."""

from collections.abc import Callable

import numpy as np

from robustnet.engine.cells import search_cells
from robustnet.engine.chords import Node, root_of, search_chords
from robustnet.engine.regions import Solid
from robustnet.engine.search import Search
from robustnet.problems.mixed_integer import search_mixed_integer
from robustnet.progress import Deadline

_FEW_ASSETS = 6
_FEW_BANKS = 12
_CELL_NUMBERS = 5_000_000


def close(search: Search, deadline: Deadline) -> None:
    """Find good shocks, then lower the bound until they meet or time runs out."""
    search.seed()
    search.prove(search.bound)
    if search.done or deadline.passed():
        return
    arena = search.arena
    region, banks = arena.region, len(arena.system)
    root = Node(arena.lowest, arena.highest, search.bound)
    if arena.system.is_dense and banks:
        root = root_of(search, deadline.share(0.25))

    def by_banks(until: Deadline) -> None:
        if region.is_polytope:
            search_mixed_integer(search, root.low, root.high, until)
        else:
            search_chords(search, root, until)

    def by_cells(until: Deadline) -> None:
        search_cells(search, until)

    assets = np.count_nonzero(region.high > region.low)
    orthants = 2 ** len(region.two_sided) if isinstance(region, Solid) else 1
    undecided = np.count_nonzero((root.low < 0) & (root.high > 0))
    plan: list[tuple[Callable[[Deadline], None], float]] = [(by_banks, 0.85), (by_cells, 1.0)]
    if orthants * (assets + 1) * (banks + assets) > _CELL_NUMBERS:
        plan = [(by_banks, 1.0)]
    elif assets <= _FEW_ASSETS and undecided > _FEW_BANKS:
        plan = [(by_cells, 0.7), (by_banks, 1.0)]
    for method, share in plan:
        if not search.done and not deadline.passed():
            method(deadline.share(share))
