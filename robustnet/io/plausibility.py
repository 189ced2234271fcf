"""Notices on a network that can be read, but may not be what its files meant."""

import numpy as np

from robustnet.arrays import NetworkArrays
from robustnet.inputs import Array
from robustnet.io.banks import Banks
from robustnet.io.options import Options
from robustnet.io.tables.findings import Findings, option

# Exposures include items off the balance sheet, so they can exceed it, but not by this factor.
_FAR_ABOVE = 5


def review(arrays: NetworkArrays, banks: Banks, options: Options, findings: Findings) -> None:
    count, debts = len(banks.known.labels), arrays.liabilities
    claims, owed = debts.sum(axis=0)[:count], debts.sum(axis=1)[:count]

    def tell(is_off: Array, subject: str, ours: Array, theirs: Array, advice: str) -> None:
        if (off := np.flatnonzero(is_off)).size:
            findings.notices.append(
                f"{subject} for {len(off):,} of the banks, such as {banks.known.labels[off[0]]!r} "
                f"({ours[off[0]]:g} against {theirs[off[0]]:g}). {advice}"
            )

    # Stated totals that the links miss are how a matrix the wrong way round shows.
    sides = {"interbank_assets": claims, "interbank_liabilities": owed}
    for word, linked in sides.items() if options.reconstruct is None else ():
        if (stated := banks.stated(word)) is not None:
            is_off = np.abs(stated - linked) > 0.01 * np.maximum(stated, linked)
            tell(
                is_off,
                f"{word} differs from the liabilities table",
                stated,
                linked,
                "The table is used.",
            )
    total = banks.stated("total_assets")
    if total is None and arrays.external_liabilities is not None:
        total = (arrays.net_external + arrays.external_liabilities)[:count] + claims
    if total is not None and not banks.table.sheet.is_ours:
        held = ((arrays.positions * (arrays.positions > 0)) @ arrays.prices)[:count]
        subject = "Holdings are far above total assets"
        tell(held > _FAR_ABOVE * total, subject, held, total, "The tables' units may differ.")
    if banks.in_neva_form and options.seniority == "senior":
        findings.notices.append(
            "Outside creditors are paid first here, while NEVA ranks them with the banks. For "
            f"NEVA's numbers, pass {option('seniority', 'equal')}."
        )
