"""The loss against the size of the shock."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from robustnet.clearing.polyline import Polyline
from robustnet.inputs import Array
from robustnet.plots.style import BLUE, GREY, INK, LEGEND_ABOVE, ORANGE, SKY, amounts, axes, label

_MOST_ASSETS = 20  # More rows of bars than this cannot be read.
_SIZE_LABEL = "size of the shock, ε"

Margins = tuple[float, float]  # The default margin and the insolvency margin.


def draw_curve(
    lower: Polyline,
    upper: Polyline,
    exact: bool,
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
    inside = edges[:-1] + np.outer([0.1, 0.9], np.diff(edges))
    # Within a band, a bend may be no more than the place where one search ended.
    sure = np.all([np.isclose(lower(at), upper(at), rtol=1e-6, atol=0) for at in inside], axis=0)
    if (kinks := np.flatnonzero(sure[:-1] & sure[1:])).size:
        dots = edges[1:-1][kinks], losses[1:-1:2][kinks]
        size = 5 if len(kinks) <= 30 else 2.5
        ax.plot(*dots, "o", color=INK, markersize=size, markeredgewidth=0, label="kink", zorder=4)
    if len(jumps):
        tops = lower(jumps.index.to_numpy() * (1 + 1e-9))
        ax.vlines(
            jumps.index, tops - jumps, tops, color=ORANGE, linewidth=2.5, label="jump", zorder=4
        )
    if not exact:
        fine = np.union1d(np.linspace(0, edges[-1], 800), edges)
        band = fine, lower(fine), np.where(upper(fine) < 1e100, upper(fine), np.nan)
        ax.fill_between(*band, color=SKY, alpha=0.45, linewidth=0, label="up to the proven bound")
    if samples is not None:
        draw_samples(samples, ax)
    _mark_margins(margins, edges[-1], ax)
    return _finish(ax)


def draw_samples(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """The mean loss under random shocks, in the band from least to greatest."""
    ax, table = axes(ax), table.sort_index()
    band = table.index, table["least"], table["greatest"]
    ax.fill_between(*band, color=ORANGE, alpha=0.3, label="random shocks, range")
    style = ".-." if len(table) < 3 else "-."
    ax.plot(table.index, table["mean"], style, color=ORANGE, label="random shocks, mean")
    return _finish(ax)


def draw_critical_assets(
    edges: Array, shocks: Array, assets: pd.Index, margins: Margins, ax: Axes | None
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
    ax.set(xlabel=_SIZE_LABEL, ylabel="critical asset", ylim=(max(len(shown), 1) - 0.5, -0.5))
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", nbins=5)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(ncols=4, columnspacing=1.2, **LEGEND_ABOVE)
    return ax


def _mark_margins(margins: Margins, end: float, ax: Axes) -> None:
    for value, style, kind in zip(margins, ("--", ":"), ("default", "insolvency"), strict=True):
        if value <= end * (1 + 1e-9):
            ax.axvline(value, color=INK, linestyle=style, linewidth=1, label=f"{kind} margin")


def _finish(ax: Axes) -> Axes:
    ax.set(xlabel=_SIZE_LABEL, ylabel="loss")
    ax.locator_params(axis="x", nbins=5)
    ax.yaxis.set_major_formatter(amounts())
    ax.legend(loc="best", fontsize="small", edgecolor="none", framealpha=0.9)
    return ax
