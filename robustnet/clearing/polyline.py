"""Piecewise-linear functions of ε, with jumps, and their upper envelope."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robustnet.inputs import Array

_SLIVER = 1e-13  # Edges closer than this are rounding, and are merged.


@dataclass(frozen=True, eq=False)
class Polyline:
    """Piece k is level[k] + slope[k]·ε for edges[k] < ε ≤ edges[k + 1]. `tag` says whose it is."""

    edges: Array
    level: Array
    slope: Array
    tag: Array

    @classmethod
    def line(cls, start: float, end: float, level: float, slope: float, tag: int) -> Polyline:
        return cls(np.array([start, end]), np.array([level]), np.array([slope]), np.array([tag]))

    @classmethod
    def through(cls, knots: Array, values: Array) -> Polyline:
        slope = np.diff(values) / np.diff(knots)
        return cls(knots, values[:-1] - slope * knots[:-1], slope, np.zeros(len(slope), dtype=int))

    def piece_at(self, eps: Array) -> Array:
        return np.searchsorted(self.edges[1:-1], eps)

    def __call__(self, eps: Array) -> Array:
        piece = self.piece_at(eps)
        return self.level[piece] + self.slope[piece] * eps

    @property
    def starts(self) -> Array:
        """The value just after each piece begins."""
        return self.level + self.slope * self.edges[:-1]

    @property
    def ends(self) -> Array:
        return self.level + self.slope * self.edges[1:]

    def raised_by(self, other: Polyline, rounding: float) -> Polyline:
        """The greater of the two, over this one's range. A tie stays with this one."""
        first, last = self.edges[0], self.edges[-1]
        inner = np.union1d(self.edges, other.edges)
        inner = inner[(inner > first) & (inner < last * (1 - _SLIVER))]
        inner = inner[np.diff(inner, prepend=first) > _SLIVER * inner]
        edges = np.concatenate([[first], inner, [last]])

        def lead(edges: Array) -> tuple[Array, Array, Array, Array]:
            middle = (edges[:-1] + edges[1:]) / 2
            mine, theirs = self.piece_at(middle), other.piece_at(middle)
            level = other.level[theirs] - self.level[mine]
            slope = other.slope[theirs] - self.slope[mine]
            level[(middle < other.edges[0]) | (middle > other.edges[-1])] = -np.inf
            return mine, theirs, level + slope * edges[:-1], level + slope * edges[1:]

        mine, theirs, left, right = lead(edges)
        crossed = (np.minimum(left, right) < -rounding) & (np.maximum(left, right) > rounding)
        if crossed.any():
            part = left[crossed] / (left[crossed] - right[crossed])
            edges = np.union1d(edges, edges[:-1][crossed] + part * np.diff(edges)[crossed])
            mine, theirs, left, right = lead(edges)
        ahead = (np.maximum(left, right) > rounding) & (left + right > 0)
        # A piece that leads keeps its lead through a stretch where the two are level.
        level_with = np.maximum(np.abs(left), np.abs(right)) <= rounding
        ahead[1:] |= level_with[1:] & ahead[:-1] & (theirs[1:] == theirs[:-1])
        chosen = np.where(ahead, theirs + len(self.level), mine)
        new = np.diff(chosen, prepend=-1) != 0
        pairs = ((self.level, other.level), (self.slope, other.slope), (self.tag, other.tag))
        level, slope, tag = (np.concatenate(pair)[chosen[new]] for pair in pairs)
        return Polyline(np.append(edges[:-1][new], last), level, slope, tag)
