"""Results as text for a terminal, and as JSON."""

import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustnet import __version__
from robustnet.cli.setup import Setup
from robustnet.display import moves, printable, table_lines, text
from robustnet.network import Network, arrays_of
from robustnet.report.overview import Overview
from robustnet.report.wording import WITHOUT_SIZE, model_name, set_words, setting_lines
from robustnet.results import Allocation, Margin, WorstCase, WorstLinks
from robustnet.stress_test import StressTest

_WEAKEST_SHOWN = 5


def heading(setup: Setup) -> str:
    arrays = arrays_of(setup.network)
    debts = arrays.liabilities[:, np.flatnonzero(arrays.is_bank)]
    size = (
        f"{printable(setup.source)}: {debts.shape[1]:,} banks, {len(arrays.assets):,} assets, "
        f"and {debts.nnz:,} links on which {text(float(debts.sum()))} is owed"
    )
    settings = setting_lines(next(iter(setup.tests.values())))
    return "\n".join(
        [size, *(f"{word.title()}: {printable(words)}" for word, words in settings.items())]
    )


def shocks_line(name: str, test: StressTest) -> str:
    return f"Shocks {name}: {set_words(test.shocks)[1]}"


def asset_lines(network: Network) -> list[str]:
    """Each asset's long and short positions at today's prices, and how many banks hold it."""
    held, prices = arrays_of(network).positions, network.prices
    sides = {
        name: (held * side).sum(axis=0) * prices
        for name, side in (("long", held > 0), ("short", held < 0))
    }
    table = pd.DataFrame(
        {name: side for name, side in sides.items() if side.any() or name == "long"}
    )
    table["banks"] = (held != 0).sum(axis=0)
    return table_lines(table.map(text)) if len(table) else []


def overview_text(overview: Overview) -> str:
    """The margins, and a table of losses without the columns that say nothing."""
    lines = []
    for margin in (overview.default, overview.insolvency):
        lines += _margin_lines(margin, overview.test)
    lines.append("")
    table = overview.table()
    idle = ["upper_bound"] * bool(table["exact"].all()) + ["outside_loss"] * (
        not table["outside_loss"].any()
    )
    table = table.drop(columns=idle)
    for column in {"loss", "upper_bound", "outside_loss"} & set(table):
        table[column] = _aligned(table[column])
    lines += table_lines(table.map(text))
    if below := [case for case in overview.cases if case.clearing.negative_prices]:
        lines.append(
            f"At ε = {text(below[0].eps)} the worst shock takes a price below zero: "
            f"{text(below[0].clearing.negative_prices)}."
        )
    return "\n".join(
        [shocks_line(overview.name, overview.test), *(f"  {line}".rstrip() for line in lines)]
    )


def reverse_text(loss: float, case: WorstCase, ranking: pd.Series) -> str:
    weakest = table_lines(ranking.head(_WEAKEST_SHOWN).map(text).to_frame())
    found = "" if case.exact else " found"
    size = f"The smallest shock{found} that loses {text(loss)} has ε = {case.eps:.7g}."
    banks = "\n  ".join(["The banks with the least margin of their own", *weakest])
    return f"{size}\n\n{case!r}\n\n{banks}"


def scenarios_text(table: pd.DataFrame) -> str:
    """A row for each, without the columns that say nothing."""
    is_inside = np.isfinite(table["size"])
    shown = table[["size", "loss", "worst_loss", "upper_bound", "external_loss", "defaults"]]
    shown = shown.assign(size=shown["size"].where(is_inside)).rename(
        columns={"worst_loss": "worst_of_that_size", "external_loss": "outside_loss"}
    )
    idle = ["upper_bound"] * bool(table["exact"][is_inside].all()) + ["outside_loss"] * (
        not table["external_loss"].any()
    )
    shown = shown.drop(columns=idle)
    for column in set(shown) - {"size", "defaults"}:
        shown[column] = _aligned(shown[column])
    note = [WITHOUT_SIZE] * (not is_inside.all())
    return "\n".join([*table_lines(shown.map(text)), *note])


def result_text(result: Allocation | WorstLinks) -> str:
    return repr(result).replace("more rows in to_frame()", "more rows with --json")


def print_json(setup: Setup, **answers: Any) -> None:
    """One object. An infinite number is null, since JSON has no other way to write it."""
    network, test = setup.network, next(iter(setup.tests.values()))
    about = {"source": setup.source, "banks": len(network.banks), "assets": len(network.assets)}
    unshocked, arguments = setup.unshocked, setup.arguments
    about |= {"unshocked_loss": unshocked.loss, "in_default": unshocked.defaulted}
    settings = {
        "model": model_name(test.model),
        "measure": test.measure,
        "weights": arguments.weights,
    }
    settings |= {"baseline": test.baseline[test.baseline != 0], "falling": arguments.falling}
    whole = {
        "version": __version__,
        "network": about,
        "notices": setup.notices,
        "settings": settings,
    }
    print(json.dumps(_plain(whole | answers), indent=2, allow_nan=False))


def _margin_lines(margin: Margin, test: StressTest) -> list[str]:
    value = "infinite" if np.isinf(margin.value) else f"{margin.value:.10g}"
    value += "" if margin.exact else f" (NOT EXACT: at most {margin.upper_bound:.10g})"
    facts = {f"{margin.kind} margin": value}
    failed: tuple[Any, ...] = ()
    if not margin.value:
        centre = test.worst_case(0).clearing
        failed = centre.defaulted if margin.kind == "default" else centre.insolvent
    if failed:
        state = "in default" if margin.kind == "default" else "insolvent"
        label = "  at the baseline" if test.baseline.any() else "  with no shock"
        facts[label] = f"{state}: {text(failed)}"
    elif margin.banks:
        facts |= {"  at the brink": text(margin.banks), "  shock": printable(moves(margin.shock))}
    return [f"{label:<19}{words}" for label, words in facts.items()]


def _aligned(amounts: pd.Series) -> pd.Series:
    """The same number of decimals all down a column."""
    if not 1e-3 < amounts.max() < 1e15:
        return amounts
    is_whole = (amounts.dropna() % 1 == 0).all()
    decimals = 0 if is_whole else max(6 - int(np.log10(amounts.max())), 2)
    return amounts.map(lambda amount: f"{amount:,.{decimals}f}", na_action="ignore")


def _plain(value: Any) -> Any:
    if isinstance(value, Overview):
        cases = [
            {**_plain(case), "cross_check": value.checks.get(case.eps)} for case in value.cases
        ]
        value = {
            "shocks": value.name,
            "default_margin": value.default,
            "insolvency_margin": value.insolvency,
            "worst_cases": cases,
        }
    elif isinstance(value, WorstCase):
        own = ("eps", "loss", "upper_bound", "exact", "unique", "external_loss", "shock")
        lists = ("defaulted", "insolvent", "negative_prices")
        cleared = {name: getattr(value.clearing, name) for name in lists}
        value = {name: getattr(value, name) for name in own} | cleared
    elif is_dataclass(value):
        value = {
            each.name: getattr(value, each.name) for each in fields(value) if each.name != "network"
        }
    elif isinstance(value, pd.DataFrame):
        is_by_pair = value.index.nlevels > 1
        value = value.reset_index().to_dict("records") if is_by_pair else value.to_dict("index")
    if isinstance(value, dict | pd.Series):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value
