"""The section on one test: its figures and its tables."""

from functools import partial

import numpy as np
import pandas as pd

from robustnet.errors import some
from robustnet.models import EisenbergNoe
from robustnet.plots.decisions import draw_parts
from robustnet.report.findings import findings
from robustnet.report.overview import Overview
from robustnet.report.parts import Column, Figure, Section, Table
from robustnet.report.units import Units
from robustnet.report.wording import loss_words, set_words
from robustnet.shocks import Ball, Budget, Ellipsoid


def detail(overview: Overview, title: str, units: Units, time_limit: float) -> Section:
    test = overview.test
    tables = [_margins(overview, units), _losses(overview, units)]
    tables += [_banks(overview, units), _assets(overview, units)]
    meaning = f"In a shock of size ε, {set_words(test.shocks)[1]}."
    if test.baseline.any():
        meaning += f" That comes on top of the baseline: {units.shock(test.baseline)}."
    figures = partial(_figures, overview, units, time_limit)
    return Section(
        title,
        overview.name,
        meaning,
        units,
        findings(overview, units),
        figures,
        tables,
    )


def _margins(overview: Overview, units: Units) -> Table:
    both = overview.default, overview.insolvency
    columns = [
        Column("Margin", "text", [each.kind for each in both]),
        Column("Size ε", "size", [each.value for each in both]),
        Column(
            "At most", "size", [each.upper_bound for each in both], all(each.exact for each in both)
        ),
        Column("Exact", "text", [each.exact for each in both]),
        Column("At the brink", "text", [some(each.banks) for each in both]),
        Column("Shock", "text", [units.shock(each.shock) for each in both]),
    ]
    return Table("Margins", f"Margins {overview.name}", units, columns)


def _losses(overview: Overview, units: Units) -> Table:
    table = overview.table()
    columns = [
        Column("Size ε", "size", table.index),
        Column(loss_words(overview.test)[0], "loss", table["loss"]),
        Column("At most", "loss", table["upper_bound"], table["exact"].all()),
        Column("Exact", "text", table["exact"].tolist()),
        Column("Outside loss", "money", table["outside_loss"], not table["outside_loss"].any()),
        Column("Defaults", "count", table["defaults"]),
        Column("Cross-check", "text", table["cross-check"]),
        Column("Worst shock", "text", [units.shock(case.shock) for case in overview.cases]),
    ]
    return Table("The worst loss at each size", f"Losses {overview.name}", units, columns)


def _banks(overview: Overview, units: Units) -> Table:
    test, focus, attribution = overview.test, overview.focus, overview.attribution
    table = overview.banks()
    if attribution is None:
        table = table.sort_values("caused", ascending=False, kind="stable")
        own = [
            Column("Outcome", "text", table["status"]),
            Column("Unpaid", "money", table["caused"]),
        ]
    else:
        table = table.assign(margin=test.bank_margins())
        table = table.sort_values(["caused", "margin"], ascending=[False, True])
        own = [
            Column("Own margin", "size", table["margin"]),
            Column("Outcome", "text", table["status"]),
            Column("Round", "count", table["round"]),
            Column("Loss caused", "loss", table["caused"]),
            Column("Loss suffered", "loss", table["suffered"]),
        ]
    columns = [
        Column("Bank", "text", table.index.map(str)),
        Column("Equity before", "money", table["before"]),
        *own,
    ]
    columns.append(
        Column("Saved per unit", "number", table["shadow_price"], not table["shadow_price"].any())
    )
    title = f"Banks under the worst shock of size {units.eps(focus.eps)}"
    return Table(title, f"Banks {overview.name}", units, columns)


def _assets(overview: Overview, units: Units) -> Table:
    focus, attribution, prices = overview.focus, overview.attribution, overview.test.network.prices
    discounts = focus.clearing.discounts
    columns = [
        Column("Asset", "text", prices.index.map(str)),
        Column("Price", "number", prices, bool(units.move)),
        Column("Move", "move", focus.shock),
        *([] if attribution is None else [Column("Part of the loss", "loss", attribution.assets)]),
        *[Column("Fire-sale discount", "share", discounts)] * bool(discounts.any()),
    ]
    moved = (focus.shock != 0) | (discounts != 0)
    still = len(moved) - int(moved.sum())
    note = (
        "The other asset does not move."
        if still == 1
        else f"The other {still:,} assets do not move."
    )
    return Table(
        "Assets in that shock",
        f"Assets {overview.name}",
        units,
        columns,
        note * bool(still),
        moved.to_numpy(),
    )


def _figures(overview: Overview, units: Units, time_limit: float) -> list[Figure]:
    test, focus, attribution = overview.test, overview.focus, overview.attribution
    is_linear, at = test.model == EisenbergNoe(), units.eps(focus.eps)
    can_be_exact = is_linear or overview.is_edited
    curve = test.loss_curve(focus.eps, rtol=None if can_be_exact else 0.01, time_limit=time_limit)
    # With an edited model or any other set, each random shock may cost a solve.
    is_quick = attribution is not None and isinstance(
        getattr(test.shocks, "base", test.shocks), Ball | Budget | Ellipsoid
    )
    sizes, runs = (21, 200) if is_quick else (13, 20)
    samples = test.sample_losses(np.linspace(0, focus.eps, sizes), runs)
    band = "not exact: the truth lies between the blue line and its proven bound"
    if np.isinf(curve.upper_bound(focus.eps)):
        band = (
            "not exact: the truth is at least the blue line, and where the figure is hatched no "
            "bound was proven"
        )
    caption = (
        f"The worst loss at each size, and the losses under {runs} random falls in prices. The "
        f"curve is {'exact' if curve.exact else band}."
    )
    figures = [Figure(lambda ax: curve.plot(ax, samples), caption, "size", "loss")]
    # Which price leads is worth a figure only if that changes.
    shocks = pd.DataFrame(
        [
            curve.shock((each.start + each.end) / 2) - test.baseline
            for each in curve.segments[:: len(curve.segments) // 200 + 1]
        ]
    ).abs()
    shocks = shocks[shocks.any(axis=1)]
    if len(shocks.ge(shocks.max(axis=1) * (1 - 1e-9), axis=0).drop_duplicates()) > 1:
        rows = len(shocks.columns)
        worst = "worst shock" if curve.exact else "worst shock found"
        figures.append(
            Figure(
                curve.plot_assets,
                f"The price that moves most in the {worst} of each size.",
                "size",
                rows=rows,
            )
        )
    if attribution is not None and (count := np.count_nonzero(attribution.assets)) > 1:
        draw = partial(draw_parts, attribution.assets, "assets")
        figures.append(
            Figure(
                draw,
                f"Each asset's part of the loss at size {at}.",
                "loss",
                rows=int(count),
            )
        )
    figures.append(Figure(focus.plot, f"The banks after the worst shock of size {at}."))
    if attribution is not None and focus.loss > 0:
        rows = int((attribution.caused + attribution.suffered > 0).sum())
        figures.append(
            Figure(
                attribution.plot,
                f"Who causes the loss at size {at}, and who suffers it.",
                "loss",
                rows=rows,
            )
        )
    return figures
