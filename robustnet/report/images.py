"""A report's figures as images, each for a wide screen and for a narrow one."""

import base64
import io
import warnings
from typing import Any

import matplotlib
import matplotlib.figure
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from robustnet.plots.decisions import MOST_BARS
from robustnet.plots.style import label
from robustnet.report.parts import Figure
from robustnet.report.units import Kind, Units

_WIDE, _NARROW = 5.8, 3.75  # Inches, which a browser shows at 96 pixels each.
_LONGEST_NARROW = 17  # Characters of a name beside a narrow figure.


def image(figure: Figure, units: Units, is_narrow: bool) -> str:
    """As the address of an SVG, which runs no script."""
    # Text stays text, so the browser's fonts show the scripts that matplotlib's lack.
    style: Any = {
        "svg.fonttype": "none",
        "svg.hashsalt": "robustnet",
        "font.size": 9.5 if is_narrow else 10,
    }
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        canvas, buffer = matplotlib.figure.Figure(layout="constrained"), io.BytesIO()
        figure.draw(ax := canvas.subplots())
        for axis, kind in ((ax.xaxis, figure.x), (ax.yaxis, figure.y)):
            if kind is not None:
                _with_unit(axis, kind, units)
        if figure.x is not None:
            ax.xaxis.set_major_locator(
                MaxNLocator(2 if is_narrow and figure.rows else 5, steps=[1, 2, 5, 10])
            )
        if is_narrow and figure.rows:
            longest = _LONGEST_NARROW + 4 * (figure.rows <= 4)
            names = (each.get_text().replace(r"\$", "$") for each in ax.get_yticklabels())
            ax.set_yticks(ax.get_yticks(), [label(name, longest) for name in names])
        rows = min(max(figure.rows, 3), MOST_BARS)
        height = 0.9 + 0.24 * rows if figure.rows else 2.6 if is_narrow else 3.4
        lines = _legend_below(ax, is_narrow)
        canvas.set_size_inches(_NARROW if is_narrow else _WIDE, height + 0.21 * lines)
        canvas.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _with_unit(axis: Any, kind: Kind, units: Units) -> None:
    words, bracket, rest = axis.get_label_text().partition(" at ε")[0].partition(" (")
    axis.set_label_text(label(units.heading(words, kind), 60) + f"\n({rest}" * bool(bracket))
    if units.is_percent(kind):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))


def _legend_below(ax: Axes, is_narrow: bool) -> int:
    """Move it out of the data, in type of full size. Returns how many lines it has."""
    if (legend := ax.get_legend()) is None:
        return 0
    handles: Any = legend.legend_handles
    names, title = [each.get_text() for each in legend.get_texts()], legend.get_title().get_text()
    legend.remove()
    columns = min(max((46 if is_narrow else 74) // (max(map(len, names)) + 5), 1), len(names))
    title = title.replace("; ", ";\n") if is_narrow else title
    ax.figure.legend(
        handles,
        names,
        loc="outside lower center",
        ncols=columns,
        title=title,
        frameon=False,
        columnspacing=1.0,
        handlelength=1.6,
    )
    return -(-len(names) // columns) + len(title.splitlines())
