"""What a report says: findings in plain sentences, tables, and the assumptions."""

from dataclasses import dataclass
from decimal import ROUND_DOWN, Context

import numpy as np
import pandas as pd

from robustnet.display import moves, text
from robustnet.errors import some
from robustnet.inputs import Name
from robustnet.network import OUTSIDE_CREDITORS, Network
from robustnet.report.overview import Overview
from robustnet.results import Attribution, Margin, WorstCase

_TITLES = {
    "linf": (
        "All prices move at once",
        "A shock of size ε lets every price move by up to ε, in either direction (the ℓ∞ norm).",
    ),
    "l1": (
        "One move, shared among the prices",
        "A shock of size ε is any set of price moves that add up to ε (the ℓ1 norm).",
    ),
    "l2": (
        "Prices move within a sphere",
        "A shock of size ε is any set of price moves whose squares add up to ε² (the ℓ2 norm).",
    ),
}


@dataclass(frozen=True)
class Section:
    """The report on one shock set. `focus` is the worst case at the largest size."""

    overview: Overview
    title: str
    meaning: str
    focus: WorstCase
    attribution: Attribution
    findings: list[str]
    warnings: list[str]
    tables: dict[str, pd.DataFrame]


def section_of(overview: Overview) -> Section:
    focus = overview.cases[-1]
    attribution, fractions = focus.attribution(), in_fractions(overview.test.network)
    findings = [
        _margin_finding(overview.default, "defaults", "in default", fractions),
        _margin_finding(overview.insolvency, "fails its outside creditors", "insolvent", fractions),
        *_loss_findings(focus, attribution, overview.test.network, fractions),
    ]
    title, meaning = _TITLES[overview.shocks]
    warnings, tables = _warnings(overview, fractions), _tables(overview, focus, attribution)
    return Section(overview, title, meaning, focus, attribution, findings, warnings, tables)


def in_fractions(network: Network) -> bool:
    """Are all prices 1, so that a move is a fraction of value?"""
    return bool((network.prices == 1).all())


def size_text(eps: float, fractions: bool) -> str:
    """Four digits, rounded down, so that a size which is called safe is safe."""
    shown = Context(prec=4, rounding=ROUND_DOWN).create_decimal(
        f"{eps * (100 if fractions else 1):.12g}"
    )
    return f"{float(shown):,g}" + "%" * fractions


def assumptions(network: Network) -> list[str]:
    equal = OUTSIDE_CREDITORS in network.banks
    return [
        "Outside creditors rank equally with banks. They appear as one bank, "
        f"“{OUTSIDE_CREDITORS}”, and what they lose counts in the loss."
        if equal
        else "Each bank pays its outside creditors first. What they lose is shown apart from the "
        "interbank loss.",
        "A bank that cannot pay other banks in full is in default, and pays them all that it "
        "has left, in proportion to its debts. "
        "A bank that cannot even pay its outside creditors is insolvent.",
        "The interbank loss is the sum of all interbank debts that go unpaid. Money that is "
        "lost along a chain of banks counts at each link.",
        "Holdings are market values, so a price move is a fraction: 0.05 is 5%."
        if in_fractions(network)
        else "Holdings are quantities, so a price move is in the same units as the prices.",
        "Prices move once. There are no fire sales, no costs of bankruptcy and no rescues. "
        "Where several outcomes are possible, banks pay the most that they can.",
        "A worst case says what can happen, and not how likely it is.",
        "A number is exact when the loss that a shock attains meets a proven upper bound, to "
        "one part in a million. "
        "The cross-check computes it again by two separate linear programs, which exist only "
        "while all banks are solvent.",
    ]


def _banks(names: tuple[Name, ...]) -> str:
    return some(names, most=3)


def _count(number: int) -> str:
    return f"{number:,} bank{'s' * (number != 1)}"


def _margin_finding(margin: Margin, fails: str, failed: str, fractions: bool) -> str:
    if np.isinf(margin.value):
        return f"No bank {fails} under a shock of any size."
    if margin.upper_bound == 0:
        return (
            f"The {margin.kind} margin is zero. Already {failed}, or on the very brink, before "
            f"any price moves: {_banks(margin.banks)}."
        )
    most = size_text(margin.upper_bound, fractions)
    accuracy = "exact" if margin.exact else f"not exact: it may be as high as {most}"
    return (
        f"No bank {fails} under any shock of up to {size_text(margin.value, fractions)} "
        f"(the {margin.kind} margin, {accuracy}). First at the brink: "
        f"{_banks(margin.banks).rstrip('.')}."
    )


def _loss_findings(
    case: WorstCase, attribution: Attribution, network: Network, fractions: bool
) -> list[str]:
    size = size_text(case.eps, fractions)
    accuracy = (
        "exact" if case.exact else f"not exact: no shock loses more than {text(case.upper_bound)}"
    )
    if case.loss:
        findings = [
            f"The worst shock of size {size} leaves {text(case.loss)} of interbank debt "
            f"unpaid ({accuracy}), "
            f"which is {100 * case.loss / network.liabilities.sum():.3g}% of the total. "
            f"It brings down {_count(len(attribution.direct))} directly, and "
            f"{len(attribution.contagion):,} more through contagion.",
            "The largest part of that loss, "
            f"{100 * attribution.caused.max() / case.loss:.3g}%, is owed by "
            f"{str(attribution.caused.idxmax()).rstrip('.')}.",
        ]
        if attribution.assets.any():
            findings[-1] += f" The asset that does most harm is {attribution.assets.idxmax()}."
    else:
        findings = [f"The worst shock of size {size} leaves no interbank debt unpaid ({accuracy})."]
    if case.clearing.insolvent:
        findings.append(
            f"That shock leaves {_count(len(case.clearing.insolvent))} insolvent, and their "
            f"outside creditors lose {text(case.external_loss)}."
        )
    return findings


def _warnings(overview: Overview, fractions: bool) -> list[str]:
    prices, warnings = overview.test.network.prices, []
    shocks = [
        (margin.upper_bound, margin.shock) for margin in (overview.default, overview.insolvency)
    ]
    for eps, shock in sorted(
        [*shocks, *((case.eps, case.shock) for case in overview.cases)], key=lambda pair: pair[0]
    ):
        if below := overview.test.network.clear(shock).negative_prices:
            warnings.append(
                f"A shock of size {size_text(eps, fractions)} in this report takes a price "
                f"below zero ({some(below)}, "
                f"now at {text(prices[below[0]])}). If prices cannot be negative, losses from "
                "that size on may be overstated."
            )
            break
    if not overview.agrees:
        warnings.append("The cross-check disagrees on some rows. Do not rely on them.")
    return warnings


def _tables(
    overview: Overview, focus: WorstCase, attribution: Attribution
) -> dict[str, pd.DataFrame]:
    network = overview.test.network
    rows = [
        (m.kind, m.value, m.upper_bound, m.exact, some(m.banks), moves(m.shock))
        for m in (overview.default, overview.insolvency)
    ]
    headings = ["Margin", "Size ε", "At most", "Exact", "At the brink", "Shock"]
    margins = pd.DataFrame(rows, columns=headings)
    losses = overview.table().reset_index()
    amounts = ["Size ε", "Interbank loss", "At most", "Exact", "Outside loss"]
    losses.columns = [*amounts, "Defaults", "Cross-check", "Worst shock"]
    banks = pd.DataFrame(
        {
            "Equity before": network.equity,
            "Own margin": overview.test.bank_margins().reindex(network.equity.index),
            "Outcome": focus.to_frame()["status"],
            "Round": attribution.rounds,
            "Loss caused": attribution.caused,
            "Loss suffered": attribution.suffered,
            "Saved per unit": attribution.shadow_prices,
        }
    ).sort_values(["Loss caused", "Own margin"], ascending=[False, True])
    assets = pd.DataFrame(
        {"Price": network.prices, "Move": focus.shock, "Part of the loss": attribution.assets}
    )
    return {
        "Margins": margins,
        "Losses": losses,
        "Banks": banks.rename(index=str).rename_axis("Bank").reset_index(),
        "Assets": assets.rename(index=str).rename_axis("Asset").reset_index(),
    }
