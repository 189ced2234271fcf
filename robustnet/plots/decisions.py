"""Attribution, buffers, and the spread over estimated networks."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from robustnet.display import text
from robustnet.plots.style import BLUE, GREEN, GREY, INK, ORANGE, RED, amounts, axes, label
from robustnet.results import Allocation, Attribution, Frontier, Spread
from robustnet.results.decisions import objective_label

_MOST_BARS = 12


def draw_attribution(attribution: Attribution, ax: Axes | None) -> Axes:
    """Two bars for each of the banks most involved."""
    table = attribution.to_frame()
    involved = table["caused"] + table["suffered"]
    ax, places = _bank_rows(ax, involved, "interbank loss")
    table, rows = table.iloc[places], np.arange(len(places))
    for chosen, colour, hatch, words in (
        (table["round"] == 1, RED, "", "caused, by a direct default"),
        (table["round"] > 1, ORANGE, "///", "caused, through contagion"),
    ):
        if chosen.any():
            ax.barh(
                rows[chosen] - 0.2,
                table["caused"][chosen],
                0.38,
                color=colour,
                hatch=hatch,
                edgecolor="white",
                linewidth=0,
                label=words,
            )
    if len(rows):
        ax.barh(rows + 0.2, table["suffered"], 0.38, color=BLUE, label="suffered")
        ax.legend(frameon=False, fontsize="small", loc="lower right")
    return ax


def draw_allocation(allocation: Allocation, ax: Axes | None) -> Axes:
    """A bar for each of the largest buffers."""
    ax, places = _bank_rows(ax, allocation.buffers, "capital buffer")
    ax.barh(np.arange(len(places)), allocation.buffers.iloc[places], 0.7, color=BLUE)
    return ax


def draw_frontier(frontier: Frontier, ax: Axes | None) -> Axes:
    """The best value at each budget, and what the simple rules get."""
    ax, table = axes(ax), frontier.to_frame().sort_index()
    for rule, colour, style, words in (
        ("optimal", BLUE, "o-", "optimal"),
        ("equal", ORANGE, "s--", "equal buffers"),
        ("proportional", GREEN, "^:", "in proportion to size"),
    ):
        ax.plot(
            table.index, table[rule].astype(float), style, color=colour, markersize=4, label=words
        )
    if frontier.least_budget > table.index.min():
        ax.axvspan(
            table.index.min(),
            frontier.least_budget,
            color=GREY,
            alpha=0.2,
            linewidth=0,
            label="budget too small",
        )
    ax.set(xlabel="budget", ylabel=objective_label(frontier.objective, frontier.eps))
    ax.xaxis.set_major_formatter(amounts())
    ax.yaxis.set_major_formatter(amounts())
    ax.legend(frameon=False, fontsize="small")
    return ax


def draw_spread(spread: Spread, ax: Axes | None) -> Axes:
    """How many networks have each worst-case loss."""
    ax, losses = axes(ax), spread.losses
    alike = np.ptp(losses) <= 1e-9 * losses.max()
    ax.hist(
        losses,
        bins=20,
        range=(0, 2 * losses.max() or 1) if alike else None,
        color=BLUE,
        edgecolor="white",
    )
    ax.axvline(losses.median(), color=INK, linestyle="--", linewidth=1, label="median")
    ax.set(xlabel=f"worst-case loss at ε = {text(spread.eps)}", ylabel="networks")
    ax.xaxis.set_major_formatter(amounts())
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(frameon=False, fontsize="small")
    return ax


def _bank_rows(ax: Axes | None, sizes: pd.Series, quantity: str) -> tuple[Axes, np.ndarray]:
    """Axes with a named row for each of the largest, and those banks' positions."""
    count = int((sizes > 0).sum())
    places = np.argsort(-sizes.to_numpy(), kind="stable")[: min(count, _MOST_BARS)]
    ax = axes(ax, (7.0, 1.6 + 0.3 * max(len(places), 2)))
    ax.set_yticks(range(len(places)), [label(name) for name in sizes.index[places]])
    note = (
        f" (the {len(places)} largest of {count:,} banks)"
        if count > len(places)
        else ""
        if count
        else ": none"
    )
    ax.set(xlabel=quantity + note, ylim=(max(len(places), 1) - 0.4, -0.6))
    ax.xaxis.set_major_locator(MaxNLocator(6))
    ax.xaxis.set_major_formatter(amounts())
    return ax, places
