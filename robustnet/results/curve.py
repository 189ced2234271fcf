"""The worst-case loss as a function of ε."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.argument_types import GridLike
from robustnet.array_types import Floats
from robustnet.clearing.linear import ratio
from robustnet.clearing.polyline import Band, midpoints
from robustnet.clearing.totals import Totals
from robustnet.display import Fact, Summary, text
from robustnet.errors import InputError, notice
from robustnet.results.base import Result
from robustnet.results.segment import Segment
from robustnet.thresholds import Interval
from robustnet.tolerances import EXACT, TIE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from robustnet.results.samples import Samples

JUMP_WIDTH = 1e-6  # How closely a jump is located, as a part of its ε.
_LEAST_LISTED_JUMP = 1e-4  # Of the greatest loss. A steep slope rises less over that width.


class Accuracy(NamedTuple):
    """How a band's width is judged.

    Attributes:
        rtol: The width that it aims at, as a part of its upper edge.
        floor: What stands in for an upper edge that is nearer to 0 than this.
        rounding: So much of a width does not count.
    """

    rtol: float
    floor: float
    rounding: float

    def widths(self, lower: Floats, upper: Floats) -> Floats:
        """The band's widths as parts of its upper edge: at most 1, as where that is infinite."""
        is_bounded = np.isfinite(upper)
        upper = np.where(is_bounded, upper, lower)
        apart = np.maximum(upper - lower - self.rounding, 0.0)
        scale = np.maximum(np.maximum(np.abs(upper), apart), self.floor)
        return np.where(is_bounded, ratio(apart, scale), 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class LossCurve(Result):
    """Call it on a number or a grid. Where it is not exact, `upper_bound` closes a band.

    Attributes:
        breakpoints: The ends of the segments, from 0 to the last ε.
        segments: The straight pieces. At a jump the curve takes the value from the left.
        exact: Whether the curve meets its upper bound all along.
        gap: The band's greatest width at a corner of either edge, as a part of its upper edge. It
            is 1 if that is infinite. The millionth of ε around a jump does not count.
        default_margin: A size up to which no bank defaults: the greatest, if time allowed.
        insolvency_margin: The same for insolvency.

    Examples:
        >>> test = rn.StressTest(rn.examples.four_banks())
        >>> curve = test.loss_curve()
        >>> curve.exact, curve.breakpoints.round(3).tolist()
        (True, [0.0, 0.2, 1.057, 2.2])
        >>> round(curve(1), 4)
        1.3333
    """

    breakpoints: Floats
    segments: tuple[Segment, ...]
    exact: bool
    gap: float
    default_margin: float
    insolvency_margin: float
    _margins: dict[str, Interval] = field(kw_only=True)  # By name, what each lies between.
    _accuracy: Accuracy = field(kw_only=True)
    _at_zero: float = field(kw_only=True)  # The loss can jump at once, so no piece holds this.
    _shock_at_zero: Floats = field(kw_only=True)
    _centre: Floats = field(kw_only=True)
    _band: Band = field(kw_only=True)
    _clear_many: Callable[[Floats], Floats] = field(kw_only=True)

    @property
    def kinks(self) -> Floats:
        """The breakpoints between two exact segments. Others may only mark where a search ended."""
        is_exact = np.array([segment.exact for segment in self.segments])
        return self.breakpoints[1:-1][is_exact[:-1] & is_exact[1:]]

    @property
    def jumps(self) -> pd.Series:
        """By ε, how much the worst loss is proven to rise within a millionth of that size.

        That is the lower edge just after ε, less the upper edge just before it
        (docs/proofs.md#how-a-jump-is-located).
        """
        lower, upper = self._band
        at = lower.edges[:-1]
        after = lower.starts
        before = np.where(at > 0, upper(at * (1 - JUMP_WIDTH)), self._at_zero)
        least = _LEAST_LISTED_JUMP * np.abs(lower.ends).max()
        is_jump = after - np.maximum(before, self._at_zero) > least
        # Of several within that width, the last one holds the whole rise.
        is_jump[:-1] &= ~(is_jump[1:] & (np.diff(at) <= JUMP_WIDTH * at[1:]))
        return pd.Series((after - before)[is_jump], pd.Index(at[is_jump], name="eps"), name="jump")

    @property
    def slopes(self) -> Floats:
        """The slope of each segment."""
        return np.array([segment.slope for segment in self.segments])

    def __call__(self, eps: GridLike) -> float | pd.Series:
        """A loss that `shock(eps)` reaches.

        A notice says so where the worst loss may be more, by over the curve's `rtol`.

        Args:
            eps: A size, or several.

        Returns:
            A number for a number, and a Series by ε for a grid.

        Raises:
            InputError: If a size is negative, or past the end of the curve.

        Examples:
            >>> test = rn.StressTest(rn.examples.four_banks())
            >>> curve = test.loss_curve()
            >>> curve([1, 2]).round(2).to_dict()
            {1.0: 1.33, 2.0: 7.4}
        """
        self._tell_where_open(self._within(eps))
        return self._evaluate(self._losses, eps, "loss")

    def upper_bound(self, eps: GridLike) -> float | pd.Series:
        """No shock of that size loses more. It is infinite where no bound was proven.

        Args:
            eps: A size, or several.

        Returns:
            A number for a number, and a Series by ε for a grid.

        Raises:
            InputError: If a size is negative, or past the end of the curve.

        Examples:
            >>> test = rn.StressTest(rn.examples.eight_banks(), "l1")
            >>> merged = test.loss_curve(rtol=0.2)
            >>> merged(0.3) <= test.worst_case(0.3).loss < merged.upper_bound(0.3)
            True
        """
        return self._evaluate(self._bounds, eps, "upper_bound")

    def external_loss(self, eps: GridLike) -> float | pd.Series:
        """What outside creditors lose at `shock(eps)`.

        Args:
            eps: A size, or several.

        Returns:
            A number for a number, and a Series by ε for a grid.

        Raises:
            InputError: If a size is negative, or past the end of the curve.

        Examples:
            >>> test = rn.StressTest(rn.examples.four_banks())
            >>> test.loss_curve(3).external_loss([2, 3]).round(2).to_dict()
            {2.0: 0.0, 3.0: 2.4}
        """
        return self._evaluate(self._external_losses, eps, "external_loss")

    def shock(self, eps: float) -> pd.Series:
        """The worst shock found at this size.

        Args:
            eps: The size.

        Returns:
            The move of each price, with any baseline.

        Raises:
            InputError: If the size is negative, or past the end of the curve.

        Examples:
            >>> test = rn.StressTest(rn.examples.eight_banks(), "l1")
            >>> test.loss_curve().shock(0.3).tolist()
            [0.0, 0.0, -0.3, 0.0]
        """
        at = self._within(inputs.amount(eps, "eps"))
        return pd.Series(self._shocks(at)[0], self.segments[0].direction.index, name="shock")

    def to_frame(self) -> pd.DataFrame:
        """A row for each segment. The upper bound and the external loss are those at its end.

        Returns:
            Its `start`, `end`, `loss`, `slope` and `asset`, the number of `defaults`, the banks
            `entering` and `leaving` default, its `upper_bound` and `external_loss`, and `exact`.

        Examples:
            >>> test = rn.StressTest(rn.examples.four_banks())
            >>> curve = test.loss_curve()
            >>> curve.to_frame()["defaults"].tolist()
            [0, 2, 3]
        """
        segments = self.segments
        names = ("start", "end", "loss", "slope", "asset")
        table = pd.DataFrame({name: [getattr(each, name) for each in segments] for name in names})
        table["defaults"] = [int(np.count_nonzero(each._here)) for each in segments]
        table["entering"] = [each.entering for each in segments]
        table["leaving"] = [each.leaving for each in segments]
        table["upper_bound"] = self._bounds(self.breakpoints[1:])
        table["external_loss"] = self._external_losses(self.breakpoints[1:])
        table["exact"] = [each.exact for each in segments]
        return table.rename_axis("segment")

    def plot(self, ax: Axes | None = None, samples: Samples | None = None) -> Axes:
        """Draw the curve with its kinks and both margins, over the band of `samples`.

        Args:
            ax: Where to draw. None makes a new figure.
            samples: Losses under random shocks, from `StressTest.sample_losses`.

        Returns:
            The axes.

        Raises:
            AttributeError: If `samples` is no `Samples`.

        Examples:
            >>> test = rn.StressTest(rn.examples.four_banks())
            >>> curve = test.loss_curve()
            >>> curve.plot().get_legend_handles_labels()[1]
            ['worst case', 'kink', 'default margin', 'insolvency margin']
        """
        from robustnet.plots.curves import draw_curve

        table = None if samples is None else samples.to_frame()
        return draw_curve(self._band, self.exact, self.kinks, self.jumps, self._margins, table, ax)

    def plot_assets(self, ax: Axes | None = None) -> Axes:
        """Draw the asset that moves most against ε, as stairs.

        Args:
            ax: Where to draw. None makes a new figure.

        Returns:
            The axes.

        Examples:
            >>> test = rn.StressTest(rn.examples.eight_banks(), "l1")
            >>> test.loss_curve().plot_assets().get_ylabel()
            'critical asset'
        """
        from robustnet.plots.curves import draw_critical_assets

        edges = self.breakpoints
        assets = self.segments[0].direction.index
        moves = self._shocks(midpoints(edges)) - self._centre
        return draw_critical_assets(edges, moves, assets, self.exact, self._margins, ax)

    def _losses(self, at: Floats) -> Floats:
        return np.where(at > 0, np.maximum(self._band.lower(at), self._at_zero), self._at_zero)

    def _bounds(self, at: Floats) -> Floats:
        return np.maximum(self._losses(at), self._band.upper(at))

    def _external_losses(self, at: Floats) -> Floats:
        return Totals.of_table(self._clear_many(self._shocks(at))).external_loss

    def _tell_where_open(self, at: Floats) -> None:
        if self.exact:
            return
        losses = self._losses(at)
        bounds = self._bounds(at)
        widths = self._accuracy.widths(losses, bounds)
        widest = widths.argmax()
        if widths[widest] > self._accuracy.rtol:
            notice(
                f"The curve is open at ε = {text(at[widest])}: the worst loss there is "
                f"{_range(losses[widest], bounds[widest])}, and the curve gives the lower figure. "
                "See `upper_bound`, or ask `worst_case` for that size."
            )

    def _shocks(self, at: Floats) -> Floats:
        pieces = [self.segments[piece] for piece in self._band.lower.piece_at(at)]
        origins = np.array([piece.origin.to_numpy() for piece in pieces])
        along = origins + at[:, None] * [piece.direction.to_numpy() for piece in pieces]
        return np.where(at[:, None] > 0, along, self._shock_at_zero)

    def _within(self, eps: GridLike) -> Floats:
        at = inputs.grid(eps, "eps")
        end = self.breakpoints[-1]
        if at.max() > end * (1 + TIE):
            raise InputError(
                f"The curve ends at {end:g}. For eps={at.max():g}, pass a larger eps_max."
            )
        return at

    def _evaluate(
        self, function: Callable[[Floats], Floats], eps: GridLike, name: str
    ) -> float | pd.Series:
        at = self._within(eps)
        values = function(at)
        if np.ndim(eps) == 0:
            return float(values[0])
        return pd.Series(values, pd.Index(at, name="eps"), name=name)

    def _summary(self) -> Summary:
        end = self.breakpoints[-1:]
        loss = self._losses(end)
        bound = self._bounds(end)
        is_closed = self.exact or self._accuracy.widths(loss, bound)[0] <= EXACT
        jumps = tuple(map(text, self.jumps.index))
        facts: list[Fact] = [("accuracy", self._accuracy_in_words(bool(jumps)))]
        facts += [(name, _range(*ends)) for name, ends in self._margins.items()]
        facts.append(("kinks" if self.exact else "proven kinks", len(self.kinks)))
        if jumps:
            facts.append(("jumps at", jumps))
        facts.append(("loss at the end", loss[0] if is_closed else _range(loss[0], bound[0])))
        return Summary(f"Loss curve from ε = 0 to {text(end[0])}", facts)

    def _accuracy_in_words(self, has_jumps: bool) -> str:
        upper = self._band.upper
        unbounded = upper.edges[:-1][np.isinf(upper.level)]
        if self.exact:
            return "exact"
        if unbounded.size:
            return f"NOT EXACT: no upper bound is proven past ε = {text(unbounded[0])}"
        if has_jumps and self.gap <= EXACT:
            return "exact, but for the last millionth of ε before each jump"
        return f"NOT EXACT: a band up to {text(float(f'{100 * self.gap:.2g}'))}% wide"


def _range(least: float, most: float) -> str:
    if least == most:
        return text(least)
    if np.isinf(most):
        return f"at least {text(least)}"
    return f"between {text(least)} and {text(most)}"
