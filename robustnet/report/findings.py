"""One test's answers, in sentences."""

import numpy as np

from robustnet.display import text
from robustnet.errors import some
from robustnet.network import arrays_of
from robustnet.report.overview import Overview
from robustnet.report.units import Units
from robustnet.report.wording import loss_words, ranks_equally
from robustnet.results import Attribution, Clearing, Margin, WorstCase
from robustnet.stress_test import StressTest


def findings(overview: Overview, units: Units) -> list[str]:
    """Both margins, the worst case in the focus, and what drives it."""
    test, case, attribution = overview.test, overview.focus, overview.attribution
    defaults, is_insolvent = "defaults", "fails its outside creditors"
    start = overview.unshocked
    opening = [] if start is None else _before_any_shock(start, units)
    if overview.is_edited:
        defaults = "adds to the loss" if opening else "causes a loss"
        is_insolvent = "lacks the means that your model needs"
    elif ranks_equally(test):  # They then lose from the first default on.
        is_insolvent = "is left with nothing at all"
    worst = f"The worst shock of size {units.eps(case.eps)} {loses(test, case, units)}."
    found = [
        *opening,
        _margin(overview.default, defaults, "in default", units),
        _margin(overview.insolvency, is_insolvent, "insolvent", units),
        f"{worst} {_defaults(overview, units)}".strip(),
    ]
    is_harmful = case.loss > (0 if start is None else start.loss)
    return found + ([_drivers(case, attribution, units)] if is_harmful else [])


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


def _before_any_shock(start: Clearing, units: Units) -> list[str]:
    """Nothing, if nothing is lost then."""
    if not start.loss and not start.defaulted:
        return []
    words = f"Before any shock, your model's loss is {units.amount(start.loss)}."
    names = some(start.defaulted, most=3).rstrip(".")
    return [words + f" Already in default: {names}." * bool(start.defaulted)]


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


def _defaults(overview: Overview, units: Units) -> str:
    case, attribution = overview.focus, overview.attribution
    if not (count := len(case.clearing.defaulted)):
        return ""
    words = f"In it, {banks(count)} default{'s' * (count == 1)}"
    if attribution is not None:
        words += (
            f": {len(attribution.direct):,} by the shock alone, and {len(attribution.contagion):,} "
            "through contagion"
        )
    if insolvent := len(case.clearing.insolvent):
        words += f". It leaves {banks(insolvent)} insolvent"
        if not ranks_equally(overview.test) and case.external_loss is not None:
            words += f", whose outside creditors lose {units.amount(case.external_loss, 'money')}"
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
