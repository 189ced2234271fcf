"""The lower edge of a loss curve: the greatest loss that known shocks attain at each size."""

from contextlib import suppress

import numpy as np

from robustnet.analysis.worst_case import WorstPoint
from robustnet.clearing.eisenberg_noe.trace import Trace
from robustnet.clearing.polyline import Polyline
from robustnet.inputs import Array
from robustnet.models.base import StressedNetwork
from robustnet.models.protocols import Batched, Convex, EndsAtInsolvency
from robustnet.progress import Deadline, OutOfTime, stopping_at
from robustnet.search.convex.sandwich import sandwich

NO_BOUND = 1e150  # Stands for an infinite bound, in sums.
BAND_RTOL = 1e-3  # How wide a curve's band may be. A narrower one costs more solves.
BAND_FLOOR = 1e-3  # A smooth loss below this part of its last value is held only to that size.
_CHORDS = 8  # More of them rule out more of a ray, at a clearing for each vertex.


class Envelope:
    """The greatest loss found along straight paths of shocks, origin + ε·direction."""

    def __init__(self, stressed: StressedNetwork, end: float, deadline: Deadline) -> None:
        self.stressed, self.end, self._deadline = stressed, end, deadline
        still = np.zeros(stressed.exposure.shape[1])
        self.paths = [(still, still)]
        self.traces: dict[int, Trace] = {}
        self.line = Polyline.line(0.0, end, stressed.unshocked_loss, 0.0, 0)

    def add(self, origin: Array, direction: Array, line: Polyline) -> None:
        self.paths.append((origin, direction))
        self.line = self.line.raised_by(line, self.stressed.rounding)

    def point_at(self, eps: float) -> Array:
        origin, direction = self.paths[self.line.tag[self.line.piece_at(np.array([eps]))[0]]]
        return origin + eps * direction

    def follow(self, origin: Array, direction: Array, start: float, end: float) -> bool:
        """Add a whole path. False if too many banks are at risk on it, or time runs out."""
        if not isinstance(self.stressed, Convex):
            return False
        traced, until = None, self._deadline.share(0.8)
        with suppress(OutOfTime), stopping_at(until):
            traced = self.stressed.trace(origin, direction, (start, end), len(self.paths), until)
        if traced is not None:
            self.traces[len(self.paths)] = traced
            self.add(origin, direction, traced.line)
        return traced is not None

    def approach(self, origin: Array, direction: Array, start: float, end: float) -> None:
        """Add tangents along a path that cannot be followed. The loss must be convex on it."""
        stressed = self.stressed
        assert isinstance(stressed, EndsAtInsolvency)

        def probe(t: float) -> tuple[float, float, float]:
            tangent = stressed.tangent(origin + t * direction)
            return tangent.value, float(tangent.gradient @ direction), tangent.error

        until = self._deadline.share(0.8)
        with suppress(OutOfTime), stopping_at(until):
            ends = [abs(probe(t)[0]) for t in (start, end)]
            if start >= end or np.isinf(ends).any():
                return
            rtol = 0.0 if stressed.is_piecewise_linear else BAND_RTOL
            floor = BAND_FLOOR * max(ends)
            lower, _ = sandwich(probe, start, end, rtol, floor, len(self.paths), until)
            self.add(origin, direction, lower)

    def follow_rays(self, vertices: Array, convex: bool, deadline: Deadline) -> bool:
        """Add each vertex's ray. While the loss is convex, chords show where a ray cannot lead."""
        grid = np.linspace(0.0, self.end, _CHORDS + 1)
        chords = np.full((len(vertices), len(grid)), np.inf)
        if convex and len(vertices) > 2 and isinstance(self.stressed, Batched):
            points = (vertices[:, None] * grid[:, None]).reshape(-1, vertices.shape[1])
            chords = self.stressed.outcomes(points).loss.reshape(chords.shape)
        for ray in np.argsort(-chords[:, -1], kind="stable"):
            at = np.union1d(grid, self.line.edges)
            most = np.interp(at, grid, chords[ray]) if np.isfinite(chords[ray]).all() else np.inf
            leads = at[most > self.line(at) + self.stressed.rounding]
            if leads.size:
                start = grid[max(np.searchsorted(grid, leads[0]) - 1, 0)]
                end = grid[min(np.searchsorted(grid, leads[-1], "right"), _CHORDS)]
                if deadline.passed() or not self.follow(
                    0 * vertices[ray], vertices[ray], start, end
                ):
                    return False
        return True

    def hold(self, point: Array, loss: float, start: float) -> None:
        """A shock stays in the set as ε grows."""
        self.add(point, 0 * point, Polyline.line(start, self.end, loss, 0.0, len(self.paths)))

    def touch(self, found: WorstPoint, eps: float, end: float) -> None:
        """Add the tangent along a shock's ray, which lies below the loss while that is convex."""
        assert isinstance(self.stressed, Convex)
        (loss, gradient, _), direction = self.stressed.tangent(found.point), found.point / eps
        slope = float(gradient @ direction)
        level = loss - slope * eps
        self.add(0 * direction, direction, Polyline.line(0.0, end, level, slope, len(self.paths)))

    def never_fall(self) -> None:
        """Where a path's loss falls again, stay with the shock at its peak."""
        line, peak = self.line, -np.inf
        values = np.column_stack([line.starts, line.ends]).ravel()
        for place in np.flatnonzero(np.diff(values) < -self.stressed.rounding):
            if values[place] > peak:
                peak, (piece, at_end) = values[place], divmod(place, 2)
                start, end = line.edges[piece : piece + 2]
                origin, direction = self.paths[line.tag[piece]]
                # The peak may border on a jump, so its shock is taken from just inside.
                inset = min(1e-11 * end, (end - start) / 2)
                inside = end - inset if at_end else start + inset
                loss = line.level[piece] + line.slope[piece] * inside
                self.hold(origin + inside * direction, loss, inside)
