"""For two assets: the loss over the plane of shocks."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from robustnet.display import text
from robustnet.inputs import Array
from robustnet.plots.style import INK, LEGEND_ABOVE, RED, amounts, axes, label
from robustnet.shocks.geometry import Geometry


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
    losses, outside = (
        np.ma.masked_invalid(table[:, 0].reshape(x.shape)),
        table[:, 1].reshape(x.shape),
    )

    levels = np.linspace(min(losses.min(), 0), losses.max() or 1.0, 13)
    filled = ax.contourf(x, y, losses, levels, cmap="Blues")
    ax.figure.colorbar(
        filled, ax=ax, label="loss", format=amounts(), ticks=MaxNLocator(6), shrink=0.85
    )
    for values, style, words in (
        (losses.filled(1.0), "--", "first default"),
        (outside, ":", "first insolvency"),
    ):
        if values.min() == 0 < values.max():
            border = ax.contour(
                x, y, _signed(values), [0.0], colors=INK, linestyles=style, linewidths=1.2
            )
            border.set_path_effects([withStroke(linewidth=3, foreground="white")])
            ax.plot([], [], color=INK, linestyle=style, linewidth=1.2, label=words)
    ax.plot(*outline.T, color=RED, linewidth=2, label=f"shocks of size {text(eps)}")
    ax.plot(*worst, "*", color="white", markeredgecolor=INK, markersize=16, label=caption)
    ax.set(xlabel=f"move of {label(worst.index[0])}", ylabel=f"move of {label(worst.index[1])}")
    ax.legend(ncols=2, **LEGEND_ABOVE)
    return ax


def _signed(values: np.ndarray) -> np.ndarray:
    """Positive where `values` is, and smoothed, so that the border's contour has no steps."""
    return gaussian_filter(np.where(values > 0, 1.0, -1.0), 1.0, mode="nearest")
