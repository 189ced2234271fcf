"""What all plots share: colours, axes and labels."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from robustnet.display import printable, text

# Okabe and Ito's colours, which stay apart under colour blindness. Shape or line differs too.
BLUE = "#0072B2"
SKY = "#56B4E9"
GREEN = "#009E73"
ORANGE = "#E69F00"
RED = "#D55E00"
GREY = "#8C8C8C"
INK = "#333333"

# Keyword arguments for `ax.legend`.
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}
LEGEND_ABOVE: dict[str, Any] = LEGEND | {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
LEGEND_BELOW: dict[str, Any] = LEGEND | {"loc": "upper center", "bbox_to_anchor": (0.5, 0.02)}


def axes(ax: Axes | None, size: tuple[float, float] = (7.0, 4.2)) -> Axes:
    """The given axes or new ones, without the top and right frame."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def amounts() -> FuncFormatter:
    """Ticks written out in full, with thousands marked."""
    return FuncFormatter(lambda value, _: text(float(value)))


def label(name: object, longest: int = 28) -> str:
    """A user's name, cut to length, in which a $ stays a $ and starts no formula."""
    words = printable(str(name))
    return (words if len(words) <= longest else words[: longest - 1] + "…").replace("$", r"\$")
