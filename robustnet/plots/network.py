"""The banks, their debts and their defaults."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from robustnet.arrays import NetworkArrays
from robustnet.inputs import Array
from robustnet.plots.style import GREY, INK, LEGEND_BELOW, ORANGE, RED, SKY, axes, label

# Each trades how much of the network is shown against how well it reads.
_MOST_IN_RING, _MOST_BANKS, _MOST_DEBTS, _MOST_NAMED = 16, 1500, 300, 6
_ARROW: dict[str, Any] = {
    "arrowstyle": "-|>",
    "connectionstyle": "arc3,rad=0.12",
    "mutation_scale": 13,
}
_LOOKS = {"pays in full": (SKY, "o"), "defaulted": (ORANGE, "s"), "insolvent": (RED, "X")}


def draw_network(arrays: NetworkArrays, outcomes: Array | None, ax: Axes | None) -> Axes:
    """A few banks stand in a ring with arrows to their creditors; many, in a disc by size."""
    ax = axes(ax, (7.0, 5.2))
    debts = arrays.liabilities
    size = debts.sum(axis=0) + debts.sum(axis=1)
    status = np.full(len(size), "pays in full") if outcomes is None else outcomes
    few = len(size) <= _MOST_IN_RING
    shown = np.arange(len(size)) if few else np.argsort(-size, kind="stable")[:_MOST_BANKS]
    names, size, status = arrays.banks[shown], size[shown], status[shown]
    places = _ring(len(shown)) if few else _disc(len(shown))
    areas = (0.3 + 0.7 * size / (size.max() or 1.0)) * min(480, 24_000 / len(shown))

    links = debts[shown][:, shown].tocoo()
    largest = np.argsort(links.data)[-_MOST_DEBTS:]
    debtors, creditors = links.row[largest], links.col[largest]
    widths = links.data[largest] / (links.data.max(initial=0.0) or 1.0)
    colours = np.where(status[debtors] == "pays in full", GREY, RED).tolist()
    if few:
        for debtor, creditor, width, colour in zip(
            debtors, creditors, widths, colours, strict=True
        ):
            gaps = np.sqrt(areas[[debtor, creditor]]) * 0.6 + 2
            look = {"shrinkA": gaps[0], "shrinkB": gaps[1], "lw": 0.6 + 2 * width, "color": colour}
            ax.add_patch(FancyArrowPatch(places[debtor], places[creditor], **_ARROW, **look))
        for name, (x, y) in zip(names, places, strict=True):
            side = "center" if abs(x) < 0.1 else "left" if x > 0 else "right"
            ax.text(1.2 * x, 1.2 * y, label(name, 20), ha=side, va="center")
    else:
        debts = np.stack([places[debtors], places[creditors]], axis=1)
        ax.add_collection(
            LineCollection(list(debts), colors=colours, linewidths=0.2 + widths, alpha=0.3)
        )
        _name_largest(ax, names, places, status)

    handles = []
    for words, (colour, marker) in _LOOKS.items():
        if (these := status == words).any():
            dots = places[these, 0], places[these, 1], areas[these]
            ax.scatter(*dots, color=colour, marker=marker, edgecolors=INK, linewidths=0.4, zorder=3)
            words = "bank" if outcomes is None else f"{words} ({these.sum():,})"
            handles.append(
                Line2D([], [], color=colour, marker=marker, linestyle="", markersize=8, label=words)
            )
    lines = {GREY: "debt", RED: "debt of a bank in default"}
    handles += [Line2D([], [], color=each, label=lines[each]) for each in lines if each in colours]
    cut = [f"{len(shown):,} largest banks"] * (len(shown) < len(arrays.banks)) + [
        f"{_MOST_DEBTS} largest debts"
    ] * (links.nnz > _MOST_DEBTS)
    note = (
        "arrows point to creditors" if few else "; the ".join(["large banks in the middle", *cut])
    )
    ax.legend(handles=handles, title=note, title_fontsize="small", ncols=3, **LEGEND_BELOW)
    across, up = ((-1.8, 1.8), 1.35) if few else ((-1.1, 2.1), 1.1)
    ax.set(xlim=across, ylim=(-up, up), aspect="equal")
    ax.set_axis_off()
    return ax


def _ring(count: int) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.sin(angles), np.cos(angles)])


def _disc(count: int) -> Array:
    """A sunflower's spiral: even, with more room in the middle, and the same every time."""
    rank = np.arange(count) + 0.5
    angles = rank * np.pi * (3 - np.sqrt(5))
    return np.column_stack([np.cos(angles), np.sin(angles)]) * ((rank / count) ** 0.42)[:, None]


def _name_largest(ax: Axes, names: Array, places: Array, status: Array) -> None:
    failed = np.flatnonzero(status != "pays in full")
    named = (failed if failed.size else np.arange(len(names)))[:_MOST_NAMED]
    title = "largest in default" if failed.size else "largest banks"
    ax.text(1.15, 0.72, title, fontsize="small", fontweight="bold")
    for row, bank in enumerate(named[np.argsort(-places[named, 1])]):
        pointer = {"arrowstyle": "-", "color": INK, "linewidth": 0.5, "relpos": (0, 0.5)}
        words, spot = label(names[bank], 24), (1.15, 0.55 - 0.2 * row)
        ax.annotate(words, places[bank], spot, fontsize="small", arrowprops=pointer, va="center")
