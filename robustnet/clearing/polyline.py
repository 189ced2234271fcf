"""Piecewise-linear functions of ε, with jumps, and the greater of two of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustnet.array_types import Floats, Indices, Mask
from robustnet.tolerances import ROUNDING

NO_BOUND = 1e150  # The level of an upper bound that is infinite. Unlike ∞, it can be subtracted.


@dataclass(frozen=True, eq=False)
class Polyline:
    """Piece k is level[k] + slope[k]·ε for edges[k] < ε ≤ edges[k + 1].

    So at a jump it has the value from the left. The first and the last piece go on outside the
    edges. tag[k] is the caller's number for where the piece came from.
    """

    edges: Floats
    level: Floats
    slope: Floats
    tag: Indices

    @classmethod
    def line(cls, start: float, end: float, level: float, slope: float, tag: int = 0) -> Polyline:
        return cls(np.array([start, end]), np.array([level]), np.array([slope]), np.array([tag]))

    @classmethod
    def through(cls, knots: Floats, values: Floats) -> Polyline:
        """Straight from each value to the next."""
        slope = np.diff(values) / np.diff(knots)
        return cls(knots, values[:-1] - slope * knots[:-1], slope, np.zeros(len(slope), dtype=int))

    def piece_at(self, eps: Floats) -> Indices:
        return np.searchsorted(self.edges[1:-1], eps)

    def __call__(self, eps: Floats) -> Floats:
        piece = self.piece_at(eps)
        return self.level[piece] + self.slope[piece] * eps

    def value_at(self, eps: float) -> float:
        return float(self(np.array([eps]))[0])

    def tag_at(self, eps: float) -> int:
        return int(self.tag[self.piece_at(np.array([eps]))[0]])

    @property
    def starts(self) -> Floats:
        """The value just after each piece begins."""
        return self.level + self.slope * self.edges[:-1]

    @property
    def ends(self) -> Floats:
        """The value at the end of each piece."""
        return self.level + self.slope * self.edges[1:]

    @property
    def corners(self) -> Floats:
        """The start and the end value of each piece in turn."""
        return np.column_stack([self.starts, self.ends]).ravel()

    def raised_by(self, other: Polyline, rounding: float) -> Polyline:
        """The greater of the two, over this one's range. A tie stays with this one.

        Each piece is a piece of one of them, and is below neither by more than `rounding`
        (docs/proofs.md#the-greater-of-two-polylines).
        """
        edges = self._edges_with(other)
        lead = self._lead_of(other, edges)
        crossings = lead.crossings(edges, rounding)
        if crossings.size:
            edges = np.union1d(edges, crossings)
            lead = self._lead_of(other, edges)

        # The other's pieces are numbered after our own.
        chosen = np.where(lead.is_ahead(rounding), len(self.level) + lead.theirs, lead.ours)
        begins = np.diff(chosen, prepend=-1) != 0
        pieces = chosen[begins]
        return Polyline(
            edges=np.append(edges[:-1][begins], edges[-1]),
            level=np.concatenate([self.level, other.level])[pieces],
            slope=np.concatenate([self.slope, other.slope])[pieces],
            tag=np.concatenate([self.tag, other.tag])[pieces],
        )

    def _edges_with(self, other: Polyline) -> Floats:
        """The edges of both within this one's range. Those that differ by rounding are one."""
        first = self.edges[0]
        last = self.edges[-1]
        inner = np.union1d(self.edges, other.edges)
        inner = inner[(inner > first) & (inner < last * (1 - ROUNDING))]
        inner = inner[np.diff(inner, prepend=first) > ROUNDING * inner]
        return np.concatenate([[first], inner, [last]])

    def _lead_of(self, other: Polyline, edges: Floats) -> _Lead:
        middles = midpoints(edges)
        ours = self.piece_at(middles)
        theirs = other.piece_at(middles)
        level = other.level[theirs] - self.level[ours]
        slope = other.slope[theirs] - self.slope[ours]
        level[(middles < other.edges[0]) | (middles > other.edges[-1])] = -np.inf
        return _Lead(ours, theirs, left=level + slope * edges[:-1], right=level + slope * edges[1:])


class Band(NamedTuple):
    """A function lies from `lower` to `upper`."""

    lower: Polyline
    upper: Polyline


def midpoints(edges: Floats) -> Floats:
    return (edges[:-1] + edges[1:]) / 2


class _Lead(NamedTuple):
    """On each interval where two polylines are straight: their pieces, and theirs less ours.

    That difference is given at the `left` and the `right` end. It is −∞ outside their range.
    """

    ours: Indices
    theirs: Indices
    left: Floats
    right: Floats

    def crossings(self, edges: Floats, rounding: float) -> Floats:
        """Where the difference passes from clearly one sign to clearly the other."""
        is_behind_at_one_end = np.minimum(self.left, self.right) < -rounding
        crosses = is_behind_at_one_end & (np.maximum(self.left, self.right) > rounding)
        part = self.left[crosses] / (self.left[crosses] - self.right[crosses])
        return edges[:-1][crosses] + part * np.diff(edges)[crosses]

    def is_ahead(self, rounding: float) -> Mask:
        """The intervals that go to the other polyline."""
        ahead = (np.maximum(self.left, self.right) > rounding) & (self.left + self.right > 0)
        # A piece that leads also keeps the next interval if that is a tie, which saves an edge.
        is_tie = np.maximum(np.abs(self.left), np.abs(self.right)) <= rounding
        ahead[1:] |= is_tie[1:] & ahead[:-1] & (self.theirs[1:] == self.theirs[:-1])
        return ahead
