"""The sections that a report has on request. Each is about its first test, at one size."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from robustnet.comparison import compare
from robustnet.network import arrays_of
from robustnet.plots.decisions import draw_parts
from robustnet.report.findings import banks, loses
from robustnet.report.overview import Overview
from robustnet.report.parts import Column, Figure, Section, Table
from robustnet.report.units import Units
from robustnet.report.wording import WITHOUT_SIZE, loss_words, model_name
from robustnet.stress_test import StressTest

_LINKS_SHOWN = 15


@dataclass(frozen=True)
class Extras:
    """`about` says which test that is."""

    overview: Overview
    about: str
    units: Units
    time_limit: float

    @property
    def _test(self) -> StressTest:
        return self.overview.test

    @property
    def _eps(self) -> float:
        return self.overview.focus.eps

    def models(self, others: Mapping[str, Any]) -> Section:
        test, units = self._test, self.units
        given = {"baseline": test.baseline, "measure": test.measure}
        tests = {model_name(test.model): test} | {
            name: StressTest(test.network, test.shocks, test.weights, model=model, **given)
            for name, model in others.items()
            if model != test.model
        }
        found = compare(tests, self._eps, time_limit=self.time_limit * len(tests))
        table = found.table
        low, high = table["loss"].idxmin(), table["loss"].idxmax()
        finding = (
            f"At size {units.eps(self._eps)}, the worst loss runs from "
            f"{units.amount(table['loss'][low])} "
            f"with {low} to {units.amount(table['loss'][high])} with {high}."
        )
        columns = [
            Column("Model", "text", table.index),
            Column("Default margin", "size", table["default_margin"]),
            Column("Insolvency margin", "size", table["insolvency_margin"]),
            Column("Worst loss", "loss", table["loss"]),
            Column("At most", "loss", table["upper_bound"], table["exact"].all()),
            Column("Exact", "text", table["exact"].tolist()),
            Column("Defaults", "count", table["defaults"]),
        ]
        figure = Figure(
            found.plot,
            "The worst loss in each model. A shaded band reaches up to the proven bound.",
            "size",
            "loss",
        )
        return self._section(
            "Other ways for losses to spread", "Models", [finding], columns, figure
        )

    def scenarios(self, scenarios: Any) -> Section:
        units = self.units
        table = self._test.clear_scenarios(
            scenarios, with_worst_case=True, time_limit=self.time_limit
        )
        name, top = table.index[table["loss"].argmax()], table.iloc[table["loss"].argmax()]
        phrase = loss_words(self._test)[1].format(units.amount(top["loss"]))
        finding = (
            f"Of your {len(table):,} scenarios, the worst is {name}, which {phrase}."
            if len(table) > 1
            else f"Your scenario {name} {phrase}."
        )
        if np.isfinite(top["size"]):
            finding += (
                f" Its size is {units.eps(top['size'])}, and the worst shock of that size loses "
                f"{'at least ' * (not top['exact'])}{units.amount(top['worst_loss'])}."
            )
        is_inside = np.isfinite(table["size"])
        columns = [
            Column("Scenario", "text", table.index.map(str)),
            Column("Size ε", "size", table["size"].where(is_inside)),
            Column("Loss", "loss", table["loss"]),
            Column("Worst loss of that size", "loss", table["worst_loss"]),
            Column("At most", "loss", table["upper_bound"], table["exact"][is_inside].all()),
            Column(
                "Part of the worst",
                "share",
                table["loss"] / table["worst_loss"].where(table["worst_loss"] > 0),
            ),
            Column("Defaults", "count", table["defaults"]),
            Column(
                "Outside loss", "money", table["external_loss"], not table["external_loss"].any()
            ),
        ]
        note = WITHOUT_SIZE * (not is_inside.all())
        return self._section("Your scenarios", "Scenarios", [finding], columns, note=note)

    def reverse(self, loss: float) -> Section:
        units, case = self.units, self._test.reverse(loss, time_limit=self.time_limit)
        sure = "" if case.exact else f" No shock below {units.eps(case.safe_eps or 0.0)} does."
        findings = [
            (
                f"The smallest shock{'' if case.exact else ' found'} that loses "
                f"{units.amount(loss)} has size {units.eps(case.eps)}.{sure}"
            ),
            (
                f"It {loses(self._test, case, units)}. "
                f"It leaves {banks(len(case.clearing.defaulted))} in default."
            ),
        ]
        findings.append(f"That shock is: {units.shock(case.shock)}.")
        moved = case.shock[case.shock != 0].sort_values(key=abs, ascending=False, kind="stable")
        columns = [Column("Asset", "text", moved.index.map(str)), Column("Move", "move", moved)]
        is_said = len(moved) <= 3 or np.ptp(case.shock) <= 1e-9 * case.shock.abs().max()
        title = "The smallest shock that causes a given loss"
        shown = np.full(len(moved), not is_said)
        return self._section(title, "Reverse test", findings, columns, shown=shown)

    def buffers(self, budget: float) -> Section:
        units = self.units
        best = self._test.allocate_buffers(budget, eps=self._eps, time_limit=self.time_limit)
        values = best.comparison["value"]
        given = best.buffers[best.buffers > 0].sort_values(ascending=False)
        accuracy = "exact" if best.exact else f"not exact: at best {units.amount(best.bound)}"
        findings = [
            f"Buffers of {units.amount(budget, 'money')}, spread over {banks(len(given))}, cut the "
            "worst loss at "
            f"size {units.eps(self._eps)} from {units.amount(values['no'])} to "
            f"{units.amount(best.value)} ({accuracy}).",
            (
                f"The same budget leaves {units.amount(values['equal'])} if it is shared equally, "
                f"and {units.amount(values['proportional'])} if it is shared by size."
            ),
        ]
        columns = [
            Column("Bank", "text", given.index.map(str)),
            Column("Buffer", "money", given),
            Column("Equity before", "money", self._test.network.equity.reindex(given.index)),
        ]
        figure = Figure(best.plot, "The largest buffers.", "money", rows=len(given))
        return self._section("Where more capital helps most", "Buffers", findings, columns, figure)

    def links(self, limits: Any) -> Section:
        units = self.units
        found = self._test.worst_links(self._eps, limits=limits, time_limit=self.time_limit)
        finding = (
            f"With the links as given, the worst loss at size {units.eps(self._eps)} is "
            f"{units.amount(found.given_loss)}. "
            f"With other links and the same totals it can reach {units.amount(found.loss)}. "
            "Whatever the links, it lies "
            f"between {units.amount(found.lower_bound)} and {units.amount(found.upper_bound)}."
        )
        links = found.links.reset_index()
        columns = [
            Column("Debtor", "text", links["debtor"].map(str)),
            Column("Creditor", "text", links["creditor"].map(str)),
            Column("Debt in the worst network", "money", links["amount"]),
            Column("Debt as given", "money", links["given"]),
            Column("Unpaid", "money", links["unpaid"]),
        ]
        note = f"The {_LINKS_SHOWN} worst of {len(links):,} links that are not paid in full." * (
            len(links) > _LINKS_SHOWN
        )
        figure = Figure(
            found.plot, "The worst loss, over all networks with the same totals.", "loss", rows=4
        )
        shown = np.arange(len(links)) < _LINKS_SHOWN
        return self._section(
            "If the links were different", "Unknown links", [finding], columns, figure, note, shown
        )

    def groups(self, column: Any) -> Section:
        network, units = self._test.network, self.units
        table, is_edited = self.overview.banks().assign(banks=1), self.overview.attribution is None
        table["defaults"] = table["status"] != "pays in full"
        labels = network.details[column].astype(object).fillna("").map(str).replace("", "(none)")
        labels = labels.where(arrays_of(network).is_bank, pd.Series(labels.index, labels.index))
        sums = (
            table.filter(["banks", "defaults", "before", "caused", "suffered"])
            .groupby(labels)
            .sum()
        )
        sums = sums.sort_values("caused", ascending=False, kind="stable")
        columns = [
            Column(str(column), "text", sums.index),
            Column("Banks", "count", sums["banks"]),
            Column("Defaults", "count", sums["defaults"]),
            Column("Equity before", "money", sums["before"]),
            Column("Unpaid", "money", sums["caused"])
            if is_edited
            else Column("Loss caused", "loss", sums["caused"]),
            *([] if is_edited else [Column("Loss suffered", "loss", sums["suffered"])]),
        ]
        finding = f"At size {units.eps(self._eps)}, nothing is lost."
        if (total := sums["caused"].sum()) > 0:
            finding = (
                f"At size {units.eps(self._eps)}, the banks of {sums.index[0]} cause the largest "
                f"part of the loss, {sums['caused'].iloc[0] / total:.0%}."
            )
            finding += "" if is_edited else f" Those of {sums['suffered'].idxmax()} suffer most."
        draw, rows = partial(draw_parts, sums["caused"], "groups"), int((sums["caused"] > 0).sum())
        figure = Figure(
            draw, f"The loss caused, by {column}.", "money" if is_edited else "loss", rows=rows
        )
        return self._section(f"Losses by {column}", f"By {column}", [finding], columns, figure)

    def _section(
        self,
        title: str,
        sheet: str,
        findings: list[str],
        columns: list[Column],
        figure: Figure | None = None,
        note: str = "",
        shown: Any = None,
    ) -> Section:
        table = Table("", sheet, self.units, columns, note, shown)
        figures = [] if figure is None else [figure]
        return Section(
            title, sheet.lower(), self.about, self.units, findings, lambda: figures, [table]
        )
