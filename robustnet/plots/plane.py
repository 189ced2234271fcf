"""For two assets: the loss over the plane of shocks."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from contourpy import contour_generator
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from robustnet.display import text
from robustnet.inputs import Array
from robustnet.plots.style import INK, LEGEND_ABOVE, RED, amounts, axes, label
from robustnet.shocks.geometry import Geometry

_BEYOND = "#C9C5D6"  # For losses above the worst in the set.
_HALVINGS = 6  # Of a step of the grid.


def draw_plane(
    geometry: Geometry,
    eps: float,
    clear: Callable[[Array], Array],
    points: int,
    worst: pd.Series,
    caption: str,
    ax: Axes | None,
) -> Axes:
    """Contours of the loss, the shock set at `eps` with its worst shock, and the insolvent zone."""
    ax = axes(ax, (6.4, 5.4))
    angles = (np.arange(181) + 0.5) * 2 * np.pi / 180
    normals = np.column_stack([np.cos(angles), np.sin(angles)]) / (
        np.abs(geometry.loadings).sum(axis=1) + 1e-300
    )
    outline = geometry.at(eps).extreme(normals @ geometry.loadings) @ geometry.loadings.T
    reach = np.abs(outline).max(axis=0)
    reach = 1.35 * np.where(reach > 0, reach, reach.max() or 1.0)
    outline += geometry.centre
    x, y = np.meshgrid(
        *(at + np.linspace(-r, r, points) for at, r in zip(geometry.centre, reach, strict=True))
    )
    table = clear(np.column_stack([x.ravel(), y.ravel()]))
    losses = np.ma.masked_invalid(table[:, 0].reshape(x.shape))
    # The colours are spent on the losses within the set. Far greater ones lie just outside it.
    least, top = min(losses.min(), 0), clear(worst.to_numpy()[None])[0, 0]
    levels = _levels(least, top if top > least else max(losses.max(), least + 1))
    colours = colormaps["Blues"](np.append(0.0, np.linspace(0.18, 0.9, len(levels) - 2)))
    is_open = losses.max() > levels[-1]
    shades: Any = [*colours, _BEYOND]
    filled = ax.contourf(
        x, y, losses, levels, colors=shades, extend="max" if is_open else "neither"
    )
    ticks = np.delete(levels, 1)
    ax.figure.colorbar(filled, ax=ax, label="loss", format=amounts(), ticks=ticks, shrink=0.85)
    for column, style, words in ((2, "--", "first default"), (3, ":", "first insolvency")):

        def fails(results: Array, column: int = column) -> Array:
            return (results[:, column] > 0) | np.isinf(results[:, 0])

        borders = _borders(x, y, fails(table).reshape(x.shape), lambda at: fails(clear(at)))
        for number, border in enumerate(borders):
            look: Any = {"path_effects": [withStroke(linewidth=3, foreground="white")]}
            ax.plot(
                *border.T, style, color=INK, linewidth=1.2, label=None if number else words, **look
            )
    ax.plot(*outline.T, color=RED, linewidth=2, label=f"shocks of size {text(eps)}")
    ax.plot(*worst, "*", color="white", markeredgecolor=INK, markersize=16, label=caption)
    ax.set(xlabel=f"move of {label(worst.index[0])}", ylabel=f"move of {label(worst.index[1])}")
    ax.locator_params(nbins=5)
    ax.legend(ncols=2, **LEGEND_ABOVE)
    return ax


def _levels(least: float, top: float) -> Array:
    """No loss, any loss, and then round numbers that about double, so that small losses show."""
    if least < 0:
        return np.linspace(least, top, 9)
    round_ = np.outer(10.0 ** (np.floor(np.log10(top)) + np.arange(-3, 1)), [1, 2, 5]).ravel()
    return np.concatenate([[0.0, 1e-9 * top], round_[round_ < 0.8 * top][-6:], [top]])


def _borders(x: Array, y: Array, is_beyond: Array, fails: Callable[[Array], Array]) -> list[Array]:
    """The lines around that part of the grid, each point moved to the true border by halving."""
    lines: Any = contour_generator(z=1.0 * is_beyond, line_type="Separate").lines(0.5)
    borders = []
    for line in lines:
        # Each point lies midway between two nodes of the grid, one on each side.
        first, second = (
            tuple(side(line.round(6)).astype(int).T[::-1]) for side in (np.floor, np.ceil)
        )
        near, far = (np.column_stack([x[node], y[node]]) for node in (first, second))
        for _ in range(_HALVINGS):
            middle = (near + far) / 2
            is_like_first = (fails(middle) == is_beyond[first])[:, None]
            near, far = np.where(is_like_first, middle, near), np.where(is_like_first, far, middle)
        borders.append((near + far) / 2)
    return borders
