"""Whether a worst shock is the only one, once the vertices have settled the worst case."""

import numpy as np

from robustnet.array_types import Floats, Mask
from robustnet.matrices import Matrix, row
from robustnet.models.base import StressedNetwork
from robustnet.models.protocols import ProRataClearing
from robustnet.shocks.regions.base import Region
from robustnet.tolerances import TIE


def worst_vertices_differ(stressed: StressedNetwork, vertices: Matrix, losses: Floats) -> bool:
    """Do two vertices that are different shocks tie for the greatest loss?"""
    tied = np.flatnonzero(losses >= _least_that_ties(stressed, losses.max()))
    if len(tied) == 1:
        return False
    moves = (stressed.geometry.move(row(vertices, each)) for each in tied)
    first = next(moves)
    return any(
        np.abs(move - first).max(initial=0) > TIE * np.abs([move, first]).max(initial=0)
        for move in moves
    )


def is_unique(
    stressed: StressedNetwork, region: Region, point: Floats, has_tie: bool | None, moves_loss: Mask
) -> bool | None:
    """Is no other shock as bad as this worst one? None if that is not decided.

    It is the only one if no other vertex ties with it, and no coordinate can move without lowering
    the loss (docs/proofs.md#when-the-worst-shock-is-unique).

    Args:
        stressed: The model.
        region: The whole set, with its harmless side.
        point: The worst point.
        has_tie: Whether another vertex is as bad. None unless the vertices settle the worst case.
        moves_loss: The coordinates that a bank with a positive shadow price is exposed to.
    """
    movable = (region.high > region.low) & stressed.geometry.moves_a_price
    if not movable.any():
        return True
    if has_tie is None:
        return None
    is_by_solver = not isinstance(stressed, ProRataClearing)
    if is_by_solver and not has_tie:
        moves_loss = _with_helpful_prices_tried(stressed, region, point, moves_loss)
    idle = movable & ~moves_loss
    if has_tie or not moves_loss.any() or point[idle].any():
        return False
    # At a kink a solver may give any subgradient, so that a move can seem to matter and not.
    if is_by_solver and _has_needless_move(stressed, point, movable):
        return False
    if not idle.any():
        return True
    has_room = region.has_room(point)
    return None if has_room is None else not has_room


def _with_helpful_prices_tried(
    stressed: StressedNetwork, region: Region, point: Floats, moves_loss: Mask
) -> Mask:
    """A price that can only help moves the loss just if going all the way lowers it."""
    adverse = region.adverse(stressed.exposure)
    only_helps = (region.high > region.low) & (adverse.high == adverse.low)
    as_bad = _least_that_ties(stressed, stressed.loss(point))
    moves_loss = moves_loss.copy()
    for coordinate in np.flatnonzero(only_helps):
        moved = point.copy()
        moved[coordinate] = max(region.low[coordinate], region.high[coordinate], key=abs)
        moves_loss[coordinate] = stressed.loss(moved) < as_bad
    return moves_loss


def _has_needless_move(stressed: StressedNetwork, point: Floats, movable: Mask) -> bool:
    """Is the loss as bad with one of the point's moves left out? That takes a solve for each."""
    as_bad = _least_that_ties(stressed, stressed.loss(point))
    for coordinate in np.flatnonzero(movable & (point != 0)):
        without = point.copy()
        without[coordinate] = 0.0
        if stressed.loss(without) >= as_bad:
            return True
    return False


def _least_that_ties(stressed: StressedNetwork, loss: float) -> float:
    return loss - TIE * abs(loss) - stressed.rounding
