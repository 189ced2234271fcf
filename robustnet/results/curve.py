"""The worst-case loss as a function of ε."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.argument_types import Name
from robustnet.clearing.linear import ratio
from robustnet.clearing.polyline import Polyline
from robustnet.display import Fact, moves, text
from robustnet.errors import InputError, notice
from robustnet.inputs import Array
from robustnet.results.base import Deferred, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from robustnet.arrays import NetworkArrays
    from robustnet.results.samples import Samples

JUMP_WIDTH = 1e-6  # How closely a jump is located, as a part of its ε.
_SHOWN = 1e-6  # A band this narrow is printed as one figure.


class Accuracy(NamedTuple):
    """The `rtol` that a band aims at, of a loss of at least `floor`. `rounding` is no width."""

    rtol: float
    floor: float
    rounding: float

    def widths(self, lower: Array, upper: Array) -> Array:
        """The band's widths as parts of its upper edge: 1 where that is infinite."""
        is_bounded = np.isfinite(upper)
        upper = np.where(is_bounded, upper, lower)
        apart = np.maximum(upper - lower - self.rounding, 0.0)
        yardstick = np.maximum(np.maximum(np.abs(upper), apart), self.floor)
        return np.where(is_bounded, ratio(apart, yardstick), 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class Segment(Result):
    """A straight piece of the curve, for start < ε ≤ end.

    Attributes:
        start: The size at which it begins.
        end: The size at which it ends.
        loss: The loss just after `start`.
        slope: What each further unit of ε adds to that.
        origin: Up to insolvency, in a set that scales, it is 0 or the baseline.
        direction: The shock is origin + ε·direction.
        asset: The one asset that moves, or None if none or several do. A baseline does not count.
        exact: Whether no shock loses more. If not, all of this is only of the worst shock found.
    """

    start: float
    end: float
    loss: float
    slope: float
    origin: pd.Series
    direction: pd.Series
    asset: Name | None
    exact: bool = field(default=False, kw_only=True)
    _arrays: NetworkArrays = field(kw_only=True)
    _bits: Deferred = field(kw_only=True)  # For each segment and bank: names would take n² memory.
    _number: int = field(kw_only=True)

    @property
    def _here(self) -> Array:
        return self._bits.value[self._number]

    @property
    def _before(self) -> Array:
        return self._bits.value[self._number - 1] if self._number else 0 * self._here

    @property
    def defaulted(self) -> tuple[Name, ...]:
        """The banks in default on this segment."""
        return self._names(self._here)

    @property
    def entering(self) -> tuple[Name, ...]:
        """Those in default here, and not on the segment before."""
        return self._names(self._here & ~self._before)

    @property
    def leaving(self) -> tuple[Name, ...]:
        """Those in default on the segment before, and not here."""
        return self._names(self._before & ~self._here)

    def _names(self, bits: Array) -> tuple[Name, ...]:
        return self._arrays.banks_at(np.unpackbits(bits, count=len(self._arrays.banks)) > 0)

    def _summary(self) -> tuple[str, list[Fact]]:
        return f"Segment from ε = {text(self.start)} to {text(self.end)}", [
            ("accuracy", "exact" if self.exact else "NOT EXACT: the worst found"),
            ("slope", self.slope),
            ("direction", moves(self.direction)),
            ("defaulted", self.defaulted),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class LossCurve(Result):
    """Call it on a number or a grid. Where it is not exact, `upper_bound` closes a band.

    Attributes:
        breakpoints: The ends of the segments, from 0 to the last ε.
        segments: The straight pieces. At a jump the curve takes the value from the left.
        exact: Whether the curve meets its upper bound all along.
        gap: The band's greatest width, as a part of its upper edge. It is 1 if that is infinite.
        default_margin: A size up to which no bank defaults: the greatest, if time allowed.
        insolvency_margin: The same for insolvency.
    """

    breakpoints: Array
    segments: tuple[Segment, ...]
    exact: bool
    gap: float
    default_margin: float
    insolvency_margin: float
    _margin_bounds: tuple[float, float] = field(kw_only=True)
    _accuracy: Accuracy = field(kw_only=True)
    _at_zero: float = field(kw_only=True)
    _centre: Array = field(kw_only=True)
    _lower: Polyline = field(kw_only=True)
    _upper: Polyline = field(kw_only=True)
    _clear_many: Callable[[Array], Array] = field(kw_only=True)

    @property
    def kinks(self) -> Array:
        """The breakpoints between two exact segments. Others may only mark where a search ended."""
        is_exact = np.array([segment.exact for segment in self.segments])
        return self.breakpoints[1:-1][is_exact[:-1] & is_exact[1:]]

    @property
    def jumps(self) -> pd.Series:
        """By ε, how much the worst loss is proven to rise within a millionth of that size."""
        at, after = self._lower.edges[:-1], self._lower.starts
        before = np.where(at > 0, self._upper(at * (1 - JUMP_WIDTH)), self._at_zero)
        is_jump = after - np.maximum(before, self._at_zero) > 1e-4 * np.abs(self._lower.ends).max()
        is_jump[:-1] &= ~(is_jump[1:] & (np.diff(at) <= JUMP_WIDTH * at[1:]))
        return pd.Series((after - before)[is_jump], pd.Index(at[is_jump], name="eps"), name="jump")

    @property
    def slopes(self) -> Array:
        """The slope of each segment."""
        return np.array([segment.slope for segment in self.segments])

    def __call__(self, eps: Any) -> Any:
        """A loss that `shock(eps)` reaches: a number for a number, a Series for a grid.

        A notice says so where the worst loss may be more, by over the curve's `rtol`.
        """
        self._tell_where_open(self._within(eps))
        return self._evaluate(self._losses, eps, "loss")

    def upper_bound(self, eps: Any) -> Any:
        """No shock of that size loses more. It is infinite where no bound was proven."""
        return self._evaluate(self._bounds, eps, "upper_bound")

    def external_loss(self, eps: Any) -> Any:
        """What outside creditors lose at `shock(eps)`."""
        return self._evaluate(
            lambda at: self._clear_many(self._shocks(at))[:, 1], eps, "external_loss"
        )

    def shock(self, eps: float) -> pd.Series:
        """The worst shock found at this size."""
        at = self._within(inputs.amount(eps, "eps"))
        return pd.Series(self._shocks(at)[0], self.segments[0].direction.index, name="shock")

    def to_frame(self) -> pd.DataFrame:
        """A row for each segment. The upper bound and the external loss are those at its end."""
        columns = ("start", "end", "loss", "slope", "asset", "entering", "leaving")
        table = pd.DataFrame(
            {name: [getattr(each, name) for each in self.segments] for name in columns}
        )
        table.insert(
            5, "defaults", [int(np.unpackbits(each._here).sum()) for each in self.segments]
        )
        table["upper_bound"] = self.upper_bound(self.breakpoints[1:]).to_numpy()
        table["external_loss"] = self.external_loss(self.breakpoints[1:]).to_numpy()
        table["exact"] = [each.exact for each in self.segments]
        return table.rename_axis("segment")

    def plot(self, ax: Axes | None = None, samples: Samples | None = None) -> Axes:
        """Draw the curve with its kinks and both margins, over the band of `samples`."""
        from robustnet.plots.curves import draw_curve

        table = None if samples is None else samples.to_frame()
        edges = self._lower, self._upper
        return draw_curve(*edges, self.exact, self.kinks, self.jumps, self._margins, table, ax)

    def plot_assets(self, ax: Axes | None = None) -> Axes:
        """Draw the asset that moves most against ε, as stairs."""
        from robustnet.plots.curves import draw_critical_assets

        edges, assets = self.breakpoints, self.segments[0].direction.index
        shocks = self._shocks((edges[:-1] + edges[1:]) / 2) - self._centre
        return draw_critical_assets(edges, shocks, assets, self.exact, self._margins, ax)

    @property
    def _margins(self) -> dict[str, tuple[float, float]]:
        """What each margin lies between."""
        return {
            "default margin": (self.default_margin, self._margin_bounds[0]),
            "insolvency margin": (self.insolvency_margin, self._margin_bounds[1]),
        }

    def _losses(self, at: Array) -> Array:
        return np.where(at > 0, np.maximum(self._lower(at), self._at_zero), self._at_zero)

    def _bounds(self, at: Array) -> Array:
        return np.maximum(self._losses(at), self._upper(at))

    def _tell_where_open(self, at: Array) -> None:
        if self.exact:
            return
        losses, bounds = self._losses(at), self._bounds(at)
        widths = self._accuracy.widths(losses, bounds)
        widest = widths.argmax()
        if widths[widest] > self._accuracy.rtol:
            notice(
                f"The curve is open at ε = {text(at[widest])}: the worst loss there is "
                f"{_range(losses[widest], bounds[widest])}, and the curve gives the lower figure. "
                "See `upper_bound`, or ask `worst_case` for that size."
            )

    def _shocks(self, at: Array) -> Array:
        pieces = [self.segments[piece] for piece in self._lower.piece_at(at)]
        origins = np.array([piece.origin.to_numpy() for piece in pieces])
        return origins + at[:, None] * [piece.direction.to_numpy() for piece in pieces]

    def _within(self, eps: Any) -> Array:
        at, end = inputs.grid(eps, "eps"), self.breakpoints[-1]
        if at.max() > end * (1 + 1e-9):
            raise InputError(
                f"The curve ends at {end:g}. For eps={at.max():g}, pass a larger eps_max."
            )
        return at

    def _evaluate(self, function: Callable[[Array], Array], eps: Any, name: str) -> Any:
        at = self._within(eps)
        values = function(at)
        if np.ndim(eps) == 0:
            return float(values[0])
        return pd.Series(values, pd.Index(at, name="eps"), name=name)

    def _summary(self) -> tuple[str, list[Fact]]:
        end, jumps = self.breakpoints[-1:], tuple(map(text, self.jumps.index))
        loss, bound = self._losses(end), self._bounds(end)
        is_closed = self.exact or self._accuracy.widths(loss, bound)[0] <= _SHOWN
        facts: list[Fact] = [("accuracy", self._accuracy_in_words(bool(jumps)))]
        facts += [(name, _range(*ends)) for name, ends in self._margins.items()]
        facts.append(("kinks" if self.exact else "proven kinks", len(self.kinks)))
        if jumps:
            facts.append(("jumps at", jumps))
        facts.append(("loss at the end", loss[0] if is_closed else _range(loss[0], bound[0])))
        return f"Loss curve from ε = 0 to {text(end[0])}", facts

    def _accuracy_in_words(self, has_jumps: bool) -> str:
        unbounded = self._upper.edges[:-1][np.isinf(self._upper.level)]
        if self.exact:
            return "exact"
        if unbounded.size:
            return f"NOT EXACT: no upper bound is proven past ε = {text(unbounded[0])}"
        if has_jumps and self.gap <= JUMP_WIDTH:
            return "exact, but for the last millionth of ε before each jump"
        return f"NOT EXACT: a band up to {text(float(f'{100 * self.gap:.2g}'))}% wide"


def _range(least: float, most: float) -> str:
    if least == most:
        return text(least)
    if np.isinf(most):
        return f"at least {text(least)}"
    return f"between {text(least)} and {text(most)}"
