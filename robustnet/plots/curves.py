"""The loss against the size of the shock."""

import numpy as np
from matplotlib.axes import Axes

from robustnet.plots.style import BLUE, GREY, INK, ORANGE, SIZE_LABEL, SKY, amounts, axes, label
from robustnet.results import LossCurve, Samples

_MOST_ASSETS = 20


def draw_curve(curve: LossCurve, samples: Samples | None, ax: Axes | None) -> Axes:
    """The curve with its kinks and jumps, its band if it has one, and both margins."""
    ax, end = axes(ax), curve.breakpoints[-1]
    sizes = np.repeat(curve.breakpoints, 2)[1:-1]
    losses = np.ravel(
        [(each.loss, each.loss + each.slope * (each.end - each.start)) for each in curve.segments]
    )
    ax.plot(
        sizes,
        losses,
        color=BLUE,
        linewidth=2,
        label="worst case" if curve.exact else "worst case found",
        zorder=3,
    )
    middles = (curve.breakpoints[:-1] + curve.breakpoints[1:]) / 2
    # Within a band, a bend may be no more than the place where one search ended.
    sure = np.isclose(curve(middles), curve.upper_bound(middles), rtol=1e-6)
    if (kinks := np.flatnonzero(sure[:-1] & sure[1:])).size:
        size = 5 if len(kinks) <= 30 else 2.5
        ax.plot(
            curve.kinks[kinks],
            losses[1:-1:2][kinks],
            "o",
            color=INK,
            markersize=size,
            markeredgewidth=0,
            label="kink",
            zorder=4,
        )
    if not curve.exact:
        fine = np.union1d(np.linspace(0, end, 800), curve.breakpoints)
        ax.fill_between(
            fine,
            curve(fine),
            curve.upper_bound(fine),
            color=SKY,
            alpha=0.45,
            linewidth=0,
            label="up to the proven bound",
        )
    if samples is not None:
        draw_samples(samples, ax)
    _mark_margins(curve, ax)
    return _finish(ax)


def draw_samples(samples: Samples, ax: Axes | None) -> Axes:
    """The mean loss under random shocks, in the band from least to greatest."""
    ax, table = axes(ax), samples.to_frame().sort_index()
    ax.fill_between(
        table.index,
        table["least"],
        table["greatest"],
        color=ORANGE,
        alpha=0.3,
        label="random shocks, range",
    )
    ax.plot(
        table.index,
        table["mean"],
        color=ORANGE,
        linestyle="-.",
        marker="." if len(table) < 3 else "",
        label="random shocks, mean",
    )
    return _finish(ax)


def draw_critical_assets(curve: LossCurve, ax: Axes | None) -> Axes:
    """Stairs of the asset that moves most. Where several do, as under ℓ∞, each gets a bar."""
    segments = [each for each in curve.segments if each.origin.any() or each.direction.any()]
    assets = curve.segments[0].direction.index
    shocks = np.array([curve.shock((each.start + each.end) / 2) for each in segments]).reshape(
        len(segments), len(assets)
    )
    largest = np.abs(shocks) >= np.abs(shocks).max(axis=1, keepdims=True, initial=0.0) * (1 - 1e-9)
    shown = (
        np.arange(len(assets))
        if len(assets) <= 12
        else np.flatnonzero(largest.any(axis=0))[:_MOST_ASSETS]
    )
    ax = axes(ax, (7.0, 1.8 + 0.28 * len(shown)))
    largest, shocks = largest[:, shown], shocks[:, shown]
    starts, ends = np.array([[each.start for each in segments], [each.end for each in segments]])
    if len(segments) and (largest.sum(axis=1) == 1).all():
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
    _mark_margins(curve, ax)
    ax.set_yticks(range(len(shown)), [label(name) for name in assets[shown]])
    ax.set(xlabel=SIZE_LABEL, ylabel="critical asset", ylim=(max(len(shown), 1) - 0.5, -0.5))
    ax.set_xlim(left=0)
    ax.locator_params(axis="x", nbins=5)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            frameon=False,
            ncols=4,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            fontsize="small",
            columnspacing=1.2,
        )
    return ax


def _mark_margins(curve: LossCurve, ax: Axes) -> None:
    for value, style, words in (
        (curve.default_margin, "--", "default margin"),
        (curve.insolvency_margin, ":", "insolvency margin"),
    ):
        if value <= curve.breakpoints[-1] * (1 + 1e-9):
            ax.axvline(value, color=INK, linestyle=style, linewidth=1, label=words)


def _finish(ax: Axes) -> Axes:
    ax.set(xlabel=SIZE_LABEL, ylabel="interbank loss")
    ax.locator_params(axis="x", nbins=5)
    ax.yaxis.set_major_formatter(amounts())
    ax.legend(loc="best", fontsize="small", edgecolor="none", framealpha=0.9)
    return ax
