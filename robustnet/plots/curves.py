"""The loss against the size of the shock."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from robustnet.clearing.polyline import Polyline
from robustnet.inputs import Array
from robustnet.plots.style import BLUE, GREY, INK, LEGEND_ABOVE, ORANGE, SKY, amounts, axes, label

_MOST_ASSETS = 20  # More rows of bars than this cannot be read.
_SIZE_LABEL = "size of the shock, ε"

Margins = dict[str, tuple[float, float]]  # By name, what each of the two lies between.


def draw_curve(
    lower: Polyline,
    upper: Polyline,
    exact: bool,
    kinks: Array,
    jumps: pd.Series,
    margins: Margins,
    samples: pd.DataFrame | None,
    ax: Axes | None,
) -> Axes:
    """The curve with its kinks and jumps, its band if it has one, and both margins."""
    ax, edges = axes(ax), lower.edges
    losses = np.column_stack([lower.starts, lower.ends]).ravel()
    words = "worst case" if exact else "worst case found"
    ax.plot(np.repeat(edges, 2)[1:-1], losses, color=BLUE, linewidth=2, label=words, zorder=3)
    if len(kinks):
        dots = kinks, lower(kinks)
        size = 5 if len(kinks) <= 30 else 2.5
        ax.plot(*dots, "o", color=INK, markersize=size, markeredgewidth=0, label="kink", zorder=4)
    if len(jumps):
        tops = lower(jumps.index.to_numpy() * (1 + 1e-9))
        ax.vlines(
            jumps.index, tops - jumps, tops, color=ORANGE, linewidth=2.5, label="jump", zorder=4
        )
    if not exact:
        draw_band(lower, upper, ax, SKY, 0.45)
    if samples is not None:
        draw_samples(samples, ax)
    _mark_margins(margins, edges[-1], ax)
    return _finish(ax)


def draw_band(lower: Polyline, upper: Polyline, ax: Axes, colour: str, alpha: float) -> None:
    """Shade from the loss found up to its bound, and hatch the sizes that have no bound."""
    edges = np.union1d(lower.edges, upper.edges)
    middles = np.repeat((edges[:-1] + edges[1:]) / 2, 2)
    sizes = np.repeat(edges, 2)[1:-1]
    low, high = (
        line.level[line.piece_at(middles)] + line.slope[line.piece_at(middles)] * sizes
        for line in (lower, upper)
    )
    is_bounded = np.isfinite(high)
    if (is_bounded & (high > low)).any():
        band = sizes, low, np.where(is_bounded, high, np.nan)
        ax.fill_between(*band, color=colour, alpha=alpha, lw=0, label="up to the proven bound")
    if not is_bounded.all():
        ax.fill_between(
            sizes,
            0,
            1,
            where=~is_bounded,
            transform=ax.get_xaxis_transform(),
            facecolor="none",
            edgecolor=colour,
            hatch="//",
            linewidth=0,
            label="no bound proven",
        )


def draw_samples(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """The mean loss under random shocks, in the band from least to greatest."""
    ax, table = axes(ax), table.sort_index()
    band = table.index, table["least"], table["greatest"]
    ax.fill_between(*band, color=ORANGE, alpha=0.3, label="random shocks, range")
    style = ".-." if len(table) < 3 else "-."
    ax.plot(table.index, table["mean"], style, color=ORANGE, label="random shocks, mean")
    return _finish(ax)


def draw_critical_assets(
    edges: Array, shocks: Array, assets: pd.Index, exact: bool, margins: Margins, ax: Axes | None
) -> Axes:
    """Stairs of the asset that moves most between each two edges. Tied assets each get a bar."""
    moved = shocks.any(axis=1)
    shocks, starts, ends = shocks[moved], edges[:-1][moved], edges[1:][moved]
    largest = np.abs(shocks) >= np.abs(shocks).max(axis=1, keepdims=True, initial=0.0) * (1 - 1e-9)
    shown = np.flatnonzero(largest.any(axis=0) | (len(assets) <= 12))[:_MOST_ASSETS]
    ax = axes(ax, (7.0, 1.8 + 0.28 * len(shown)))
    largest, shocks = largest[:, shown], shocks[:, shown]
    if len(shocks) and (largest.sum(axis=1) == 1).all():
        ax.stairs(largest.argmax(axis=1), np.append(starts, ends[-1]), baseline=None, color=GREY)
    for moving, colour, width, words in (
        (shocks < 0, BLUE, 7, "price falls"),
        (shocks > 0, ORANGE, 3.5, "price rises"),
    ):
        # Runs of segments become one bar, so that no seams show.
        changes = np.diff((largest & moving).T.astype(int), prepend=0, append=0)
        (rows, first), (_, after) = np.nonzero(changes > 0), np.nonzero(changes < 0)
        if len(rows):
            ax.hlines(
                rows, starts[first], ends[after - 1], colour, linewidth=width, label=words, zorder=3
            )
    _mark_margins(margins, edges[-1], ax)
    ax.set_yticks(range(len(shown)), [label(name) for name in assets[shown]])
    words = "critical asset" if exact else "worst asset found"
    ax.set(xlabel=_SIZE_LABEL, ylabel=words, ylim=(max(len(shown), 1) - 0.5, -0.5))
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", nbins=5)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(ncols=4, columnspacing=1.2, **LEGEND_ABOVE)
    return ax


def _mark_margins(margins: Margins, end: float, ax: Axes) -> None:
    for (name, (least, most)), style in zip(margins.items(), ("--", ":"), strict=True):
        if least <= end * (1 + 1e-9):
            words = name if least == most else f"{name}, at least"
            ax.axvline(least, color=INK, linestyle=style, linewidth=1, label=words)


def _finish(ax: Axes) -> Axes:
    ax.set(xlabel=_SIZE_LABEL, ylabel="loss")
    ax.locator_params(axis="x", nbins=5)
    ax.yaxis.set_major_formatter(amounts())
    ax.legend(loc="best", fontsize="small", edgecolor="none", framealpha=0.9)
    return ax
