"""The report as one HTML page that needs no network."""

import base64
import io
import warnings
from collections.abc import Callable
from importlib.resources import files

import matplotlib
import numpy as np
from jinja2 import Environment, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from robustnet import __version__
from robustnet.display import text
from robustnet.network import Network
from robustnet.report.content import Section, in_fractions, size_text

MOST_ROWS = 2000  # More make the page slow to open and to sort.


def render(
    source: str,
    network: Network,
    sections: list[Section],
    notices: list[str],
    assumptions: list[str],
    time_limit: float,
) -> str:
    """Fill the template. All text is escaped, and figures are images, which run no script."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["text"] = text
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(
        source=source,
        facts=network._summary()[1],
        sections=[(each, _figures(each, time_limit)) for each in sections],
        size=lambda eps: size_text(eps, in_fractions(network)),
        notices=notices,
        assumptions=assumptions,
        most_rows=MOST_ROWS,
        version=__version__,
    )


def _figures(section: Section, time_limit: float) -> list[tuple[str, str]]:
    test, focus = section.overview.test, section.focus
    curve = test.loss_curve(focus.eps, time_limit=time_limit)
    samples = test.sample_losses(np.linspace(0, focus.eps, 21), runs=200)
    band = "not exact: the truth lies between the blue line and its proven bound"
    accuracy = f"The curve is {'exact' if curve.exact else band}."
    at = size_text(focus.eps, in_fractions(test.network))
    drawings: list[tuple[Callable[[Axes], object], str]] = [
        (
            lambda ax: curve.plot(ax, samples),
            "The worst loss at each size, and the losses under 200 random falls in prices. "
            f"{accuracy}",
        ),
        (curve.plot_assets, "The prices that move most in the worst shock of each size."),
        (focus.plot, f"The banks after the worst shock of size {at}."),
        (section.attribution.plot, f"Who causes the loss at size {at}, and who suffers it."),
    ]
    return [(_image(draw), caption) for draw, caption in drawings]


def _image(draw: Callable[[Axes], object]) -> str:
    figure, buffer = Figure(figsize=(6.8, 4.4), layout="constrained"), io.BytesIO()
    # Text stays text, so the browser's fonts show the scripts that matplotlib's lack.
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "robustnet"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")
        draw(figure.subplots())
        figure.savefig(buffer, format="svg", metadata={"Date": None}, bbox_inches="tight")
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
