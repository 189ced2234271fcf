"""Pictures of a range over unknown links, and of several curves together."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from robustnet.argument_types import Name
from robustnet.clearing.polyline import Band
from robustnet.display import text
from robustnet.plots.curves import SIZE_LABEL, draw_band, piece_ends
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

_WHOLE_FROM = 1e4  # With an amount this large, none shows its decimals.


def draw_range(
    lower: float, given: float, found: float, upper: float, eps: float, ax: Axes | None
) -> Axes:
    """Four bars, each with its amount."""
    ax = axes(ax, (7.0, 2.6))
    losses = [lower, given, found, upper]
    names = [
        "no network loses less",
        "the given links",
        "the worst links found",
        "no network loses more",
    ]
    bars = ax.barh(names, losses, 0.6, color=[GREY, BLUE, RED, GREY])
    figures = [text(round(each) if max(losses) >= _WHOLE_FROM else each) for each in losses]
    ax.bar_label(bars, figures, padding=4, color=INK)
    ax.set(xlabel=f"worst-case loss at ε = {text(eps)}", xlim=(0, 1.18 * max(losses) or 1))
    ax.xaxis.set_major_formatter(amounts())
    ax.invert_yaxis()
    return ax


def draw_comparison(bands: dict[Name, Band], ax: Axes | None) -> Axes:
    """Each attained loss as a line, with a band up to its bound."""
    ax = axes(ax)
    colours = cycle([BLUE, ORANGE, GREEN, RED, SKY])
    styles = cycle(["-", "--", "-.", ":"])
    lines = []
    names = []
    for (name, band), colour, style in zip(bands.items(), colours, styles, strict=False):
        lower = band.lower
        lines += ax.plot(piece_ends(lower.edges), lower.corners, style, color=colour, linewidth=2)
        draw_band(band, ax, colour, alpha=0.2)
        caveat = " (no bound where hatched)" if np.inf in band.upper.level else ""
        names.append(label(name, 42).lstrip("_") + caveat)  # A legend hides what begins with "_".
    ax.set(xlabel=SIZE_LABEL, ylabel="worst-case loss")
    ax.yaxis.set_major_formatter(amounts())
    ax.legend(lines, names, **LEGEND)
    return ax
