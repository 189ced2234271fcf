"""One test's answers, in sentences."""

import numpy as np

from robustnet.display import text
from robustnet.errors import some
from robustnet.network import arrays_of
from robustnet.report.overview import Overview
from robustnet.report.units import Units
from robustnet.report.wording import loss_words
from robustnet.results import Attribution, Margin, WorstCase
from robustnet.stress_test import StressTest


def findings(overview: Overview, attribution: Attribution | None, units: Units) -> list[str]:
    """Both margins, the worst case at the largest size, and what drives it."""
    case, ends = (
        overview.cases[-1],
        "fails its outside creditors" if attribution else "lacks the means that your model needs",
    )
    found = [
        _margin(
            overview.default, "defaults" if attribution else "causes a loss", "in default", units
        ),
        _margin(overview.insolvency, ends, "insolvent", units),
        (
            f"The worst shock of size {units.eps(case.eps)} {loses(overview.test, case, units)}. "
            f"{_defaults(case, attribution, units)}"
        ).strip(),
    ]
    return found + ([_drivers(case, attribution, units)] if case.loss > 0 else [])


def loses(test: StressTest, case: WorstCase, units: Units) -> str:
    name, phrase, _ = loss_words(test)
    accuracy = (
        "exact"
        if case.exact
        else f"not exact: no shock loses more than {units.amount(case.upper_bound)}"
    )
    words = f"{phrase.format(units.amount(case.loss))} ({accuracy})"
    if name == "Interbank loss" and case.loss:
        words += f", which is {100 * case.loss / interbank_debts(test):.3g}% of the total"
    return words


def interbank_debts(test: StressTest) -> float:
    arrays = arrays_of(test.network)
    return float(arrays.ledger.claims @ arrays.is_bank)


def banks(count: int) -> str:
    return f"{count:,} bank{'s' * (count != 1)}"


def cautions(overview: Overview, units: Units) -> list[str]:
    network, found = overview.test.network, []
    shocks = [(each.upper_bound, each.shock) for each in (overview.default, overview.insolvency)]
    shocks += [(case.eps, case.shock) for case in overview.cases]
    for eps, shock in sorted(shocks, key=lambda pair: pair[0]):
        if len(below := network.prices[shock < -network.prices * (1 + 1e-9)]):
            found.append(
                f"A shock of size {units.eps(eps)} in this report takes a price below zero "
                f"({some(below.index)}, now at {text(below.iloc[0])}). If prices cannot be "
                "negative, losses from that size on may be overstated."
            )
            break
    if not overview.agrees:
        found.append("The cross-check disagrees on some rows. Do not rely on them.")
    return found


def _margin(margin: Margin, fails: str, failed: str, units: Units) -> str:
    names = some(margin.banks, most=3).rstrip(".")
    if np.isinf(margin.value):
        return f"No bank {fails} under a shock of any size."
    if margin.upper_bound == 0:
        already = f" Already {failed}, or on the very brink, before any shock: {names}."
        return f"The {margin.kind} margin is zero." + already * bool(margin.banks)
    accuracy = (
        "exact"
        if margin.exact
        else f"not exact: it may be as high as {units.eps(margin.upper_bound)}"
    )
    return (
        f"No bank {fails} under any shock of up to {units.eps(margin.value)} (the {margin.kind} "
        f"margin, {accuracy})." + f" First at the brink: {names}." * bool(margin.banks)
    )


def _defaults(case: WorstCase, attribution: Attribution | None, units: Units) -> str:
    if not (count := len(case.clearing.defaulted)):
        return ""
    words = f"In it, {banks(count)} default{'s' * (count == 1)}"
    if attribution is not None:
        words += (
            f": {len(attribution.direct):,} by the shock alone, and {len(attribution.contagion):,} "
            "through contagion"
        )
    if insolvent := len(case.clearing.insolvent):
        words += (
            f". It leaves {banks(insolvent)} insolvent, whose outside creditors lose "
            f"{units.amount(case.external_loss, 'money')}"
        )
    return words + "."


def _drivers(case: WorstCase, attribution: Attribution | None, units: Units) -> str:
    words = f"That shock is: {units.shock(case.shock)}."
    if attribution is None:
        return words
    if np.count_nonzero(attribution.assets) > 1:
        part = attribution.assets.max() / case.loss
        words += (
            f" The asset that does most harm is {attribution.assets.idxmax()} ({part:.0%} of the "
            "loss)."
        )
    name = str(attribution.caused.idxmax()).rstrip(".")
    return (
        f"{words} The bank with the largest part of the loss, "
        f"{100 * attribution.caused.max() / case.loss:.3g}%, is {name}."
    )
