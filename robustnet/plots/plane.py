"""For two assets: the loss over the plane of shocks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from contourpy import contour_generator
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from robustnet.array_types import Floats, Mask
from robustnet.clearing.totals import Totals
from robustnet.display import text
from robustnet.plots.style import INK, LEGEND_ABOVE, RED, amounts, axes, label
from robustnet.shocks.geometry import Geometry
from robustnet.tolerances import TIE, TINY

_BEYOND = "#C9C5D6"  # For losses above the worst in the set.
_OUTLINE_POINTS = 180  # One for every two degrees, so that a round set looks round.
_ZOOM_OUT = 1.35  # The plane reaches this many times as far as the set.
_HALVINGS = 6  # Of a step of the grid. They put a border within a pixel of its place.


class _Grid(NamedTuple):
    """The two moves at each node, as `np.meshgrid` gives them."""

    x: Floats
    y: Floats


def draw_plane(
    geometry: Geometry,
    eps: float,
    clear: Callable[[Floats], Floats],
    points: int,
    worst: pd.Series,
    caption: str,
    ax: Axes | None,
) -> Axes:
    """Contours of the loss, the shock set at `eps` with its worst shock, and the insolvent zone.

    `clear` gives a table of `Totals` for rows of shocks. The grid has `points` nodes a side.
    """

    def totals_at(shocks: Floats) -> Totals:
        return Totals.of_table(clear(shocks))

    ax = axes(ax, (6.4, 5.4))
    outline = _outline(geometry, eps)
    grid = _grid_around(outline, geometry.centre, points)
    at_nodes = totals_at(np.column_stack([grid.x.ravel(), grid.y.ravel()]))
    _shade_losses(grid, at_nodes.loss, totals_at(worst.to_numpy()[None]).loss[0], ax)

    for fails, style, words in (
        (_has_default, "--", "first default"),
        (_has_insolvency, ":", "first insolvency"),
    ):
        for number, border in enumerate(_borders(grid, at_nodes, totals_at, fails)):
            ax.plot(
                *border.T,
                style,
                color=INK,
                linewidth=1.2,
                label=words if number == 0 else None,
                path_effects=[withStroke(linewidth=3, foreground="white")],
            )
    x, y = (outline + geometry.centre).T
    ax.plot(x, y, color=RED, linewidth=2, label=f"shocks of size {text(eps)}")
    ax.plot(*worst, "*", color="white", markeredgecolor=INK, markersize=16, label=caption)
    ax.set(xlabel=f"move of {label(worst.index[0])}", ylabel=f"move of {label(worst.index[1])}")
    ax.locator_params(nbins=5)
    ax.legend(ncols=2, **LEGEND_ABOVE)
    return ax


def _outline(geometry: Geometry, eps: float) -> Floats:
    """The set's farthest move in each direction, once round and back to the first."""
    angles = (np.arange(_OUTLINE_POINTS + 1) + 0.5) * 2 * np.pi / _OUTLINE_POINTS
    loadings = geometry.loadings
    stretch = np.abs(loadings).sum(axis=1) + TINY
    normals = np.column_stack([np.cos(angles), np.sin(angles)]) / stretch
    return geometry.at(eps).extreme(normals @ loadings) @ loadings.T


def _grid_around(outline: Floats, centre: Floats, points: int) -> _Grid:
    reach = np.abs(outline).max(axis=0)
    reach = _ZOOM_OUT * np.where(reach > 0, reach, reach.max() or 1.0)
    return _Grid(*np.meshgrid(*(centre + np.linspace(-reach, reach, points)).T))


def _shade_losses(grid: _Grid, at_nodes: Floats, worst_loss: float, ax: Axes) -> None:
    """The colours are spent on the losses within the set. Far greater ones lie just outside it."""
    losses = np.ma.masked_invalid(at_nodes.reshape(grid.x.shape))
    least = min(float(losses.min()), 0.0)
    greatest = float(losses.max())
    levels = _levels(least, worst_loss if worst_loss > least else max(greatest, least + 1))
    blues = colormaps["Blues"](np.append(0.0, np.linspace(0.18, 0.9, len(levels) - 2)))
    extend = "max" if greatest > levels[-1] else "neither"
    filled = ax.contourf(grid.x, grid.y, losses, levels, colors=[*blues, _BEYOND], extend=extend)
    ticks = np.delete(levels, 1)
    ax.figure.colorbar(filled, ax=ax, label="loss", format=amounts(), ticks=ticks, shrink=0.85)


def _levels(least: float, top: float) -> Floats:
    """No loss, any loss, and then round numbers that about double, so that small losses show."""
    if least < 0:
        return np.linspace(least, top, 9)
    decades = 10.0 ** (np.floor(np.log10(top)) + np.arange(-3, 1))
    round_numbers = np.outer(decades, [1, 2, 5]).ravel()
    return np.concatenate([[0.0, TIE * top], round_numbers[round_numbers < 0.8 * top][-6:], [top]])


def _has_default(totals: Totals) -> Mask:
    return (totals.defaults > 0) | np.isinf(totals.loss)


def _has_insolvency(totals: Totals) -> Mask:
    return (totals.insolvencies > 0) | np.isinf(totals.loss)


def _borders(
    grid: _Grid,
    at_nodes: Totals,
    totals_at: Callable[[Floats], Totals],
    fails: Callable[[Totals], Mask],
) -> list[Floats]:
    """The lines around the nodes that fail, each point moved to the true border by halving."""
    node_fails = fails(at_nodes).reshape(grid.x.shape)
    borders = []
    for line in contour_generator(z=node_fails.astype(float), line_type="Separate").lines(0.5):
        # Each point, a column and a row, lies midway between two nodes: one on each side.
        rows_and_columns = np.round(np.asarray(line), 6).T[::-1]
        first = tuple(np.floor(rows_and_columns).astype(int))
        second = tuple(np.ceil(rows_and_columns).astype(int))
        near = np.column_stack([grid.x[first], grid.y[first]])
        far = np.column_stack([grid.x[second], grid.y[second]])
        for _ in range(_HALVINGS):
            middle = (near + far) / 2
            is_like_near = (fails(totals_at(middle)) == node_fails[first])[:, None]
            near = np.where(is_like_near, middle, near)
            far = np.where(is_like_near, far, middle)
        borders.append((near + far) / 2)
    return borders
