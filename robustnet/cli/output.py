"""Results as text for a terminal, and as JSON."""

import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustnet import __version__
from robustnet.display import moves, printable, table_lines, text
from robustnet.network import Network
from robustnet.report.overview import MEANINGS, Overview
from robustnet.results import Allocation, Margin, WorstCase, WorstLinks

_WEAKEST_SHOWN = 5


def heading(source: str, network: Network) -> str:
    debts = network.liabilities
    return (
        f"{printable(source)}: {len(network.banks):,} banks, {len(network.assets):,} assets, "
        f"{debts.nnz:,} liabilities that total {text(float(debts.sum()))}"
    )


def asset_lines(network: Network) -> list[str]:
    """Each asset's long and short positions at today's prices, and how many banks hold it."""
    values = network.holdings * network.prices
    sides = {"long": values.clip(lower=0).sum(), "short": values.clip(upper=0).sum()}
    table = pd.DataFrame(
        {name: side for name, side in sides.items() if side.any() or name == "long"}
    )
    table["banks"] = (values != 0).sum()
    return table_lines(table.map(text)) if len(table) else []


def overview_text(overview: Overview) -> str:
    """The margins, and a table of losses without the columns that say nothing."""
    unshocked = overview.test.network.clear()
    lines = [
        *_margin_lines(overview.default, unshocked.defaulted),
        *_margin_lines(overview.insolvency, unshocked.insolvent),
        "",
    ]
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
    return "\n".join([_shocks_line(overview.shocks), *(f"  {line}".rstrip() for line in lines)])


def reverse_text(shocks: str, loss: float, case: WorstCase, ranking: pd.Series) -> str:
    weakest = table_lines(ranking.head(_WEAKEST_SHOWN).map(text).to_frame())
    found = "" if case.exact else " found"
    size = f"The smallest shock{found} that loses {text(loss)} has ε = {case.eps:.7g}."
    banks = "\n  ".join(["The banks with the least margin of their own", *weakest])
    return f"{_shocks_line(shocks)}\n{size}\n\n{case!r}\n\n{banks}"


def result_text(shocks: str, result: Allocation | WorstLinks) -> str:
    return f"{_shocks_line(shocks)}\n\n{result!r}".replace(
        "more rows in to_frame()", "more rows with --json"
    )


def print_json(source: str, network: Network, notices: list[str], **answers: Any) -> None:
    """One object. An infinite number is null, since JSON has no other way to write it."""
    about = {"source": source, "banks": len(network.banks), "assets": len(network.assets)}
    unshocked = network.clear()
    about |= {"unshocked_loss": unshocked.loss, "in_default": unshocked.defaulted}
    whole = {"version": __version__, "network": about, "notices": notices, **answers}
    print(json.dumps(_plain(whole), indent=2, allow_nan=False))


def _shocks_line(shocks: str) -> str:
    return f"Shocks {shocks}: {MEANINGS[shocks]}"


def _margin_lines(margin: Margin, failed: tuple[Any, ...]) -> list[str]:
    value = "infinite" if np.isinf(margin.value) else f"{margin.value:.10g}"
    value += "" if margin.exact else f" (NOT EXACT: at most {margin.upper_bound:.10g})"
    facts = {f"{margin.kind} margin": value}
    if failed:
        facts["  with no shock"] = (
            f"{'in default' if margin.kind == 'default' else 'insolvent'}: {text(failed)}"
        )
    elif margin.banks:
        facts |= {"  at the brink": text(margin.banks), "  shock": printable(moves(margin.shock))}
    if margin.uniform_bound is not None and np.isfinite(margin.uniform_bound):
        facts["  uniform bound"] = f"{margin.uniform_bound:.10g}"
    return [f"{label:<19}{words}" for label, words in facts.items()]


def _aligned(amounts: pd.Series) -> pd.Series:
    """The same number of decimals all down a column."""
    if not 1e-3 < amounts.max() < 1e15:
        return amounts
    decimals = max(6 - int(np.log10(amounts.max())), 2)
    return amounts.map(lambda amount: f"{amount:,.{decimals}f}")


def _plain(value: Any) -> Any:
    if isinstance(value, Overview):
        cases = [
            {**_plain(case), "cross_check": value.checks.get(case.eps)} for case in value.cases
        ]
        value = {
            "shocks": value.shocks,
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
