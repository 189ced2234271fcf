"""Pictures of a range over unknown links, and of several curves together."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from robustnet.clearing.polyline import Polyline
from robustnet.display import text
from robustnet.plots.curves import draw_band
from robustnet.plots.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    LEGEND,
    ORANGE,
    RED,
    SKY,
    amounts,
    axes,
    label,
)


def draw_range(
    lower: float, given: float, found: float, upper: float, eps: float, ax: Axes | None
) -> Axes:
    """Four bars, each with its amount."""
    ax, losses = axes(ax, (7.0, 2.6)), [lower, given, found, upper]
    names = [
        "no network loses less",
        "the given links",
        "the worst links found",
        "no network loses more",
    ]
    bars = ax.barh(names, losses, 0.6, color=[GREY, BLUE, RED, GREY])
    ax.bar_label(
        bars,
        [text(round(each) if max(losses) >= 1e4 else each) for each in losses],
        padding=4,
        color=INK,
    )
    ax.set(xlabel=f"worst-case loss at ε = {text(eps)}", xlim=(0, 1.18 * max(losses) or 1))
    ax.xaxis.set_major_formatter(amounts())
    ax.invert_yaxis()
    return ax


def draw_comparison(curves: dict[Any, tuple[Polyline, Polyline]], ax: Axes | None) -> Axes:
    """Each attained loss as a line, with a band up to its bound."""
    ax, lines = axes(ax), []
    styles = zip(cycle([BLUE, ORANGE, GREEN, RED, SKY]), cycle(["-", "--", "-.", ":"]))
    for (lower, upper), (colour, style) in zip(curves.values(), styles, strict=False):
        losses = np.column_stack([lower.starts, lower.ends]).ravel()
        lines += ax.plot(np.repeat(lower.edges, 2)[1:-1], losses, style, color=colour, linewidth=2)
        draw_band(lower, upper, ax, colour, 0.2)
    ax.set(xlabel="size of the shock, ε", ylabel="worst-case loss")
    ax.yaxis.set_major_formatter(amounts())
    names = [
        label(name, 42).lstrip("_") + (" (no bound where hatched)" * (np.inf in upper.level))
        for name, (_, upper) in curves.items()
    ]
    ax.legend(lines, names, **LEGEND)
    return ax
