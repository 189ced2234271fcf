"""Which regions are budgets: those whose vertices move a number of prices all the way."""

from robustnet.shocks.regions.base import Region
from robustnet.shocks.regions.norms import Polytope


def budget_of(region: Region) -> float | None:
    """How many prices a vertex moves, the last perhaps in part. None for a box, or another set."""
    return region.budget if isinstance(region, Polytope) and not region.is_box else None
