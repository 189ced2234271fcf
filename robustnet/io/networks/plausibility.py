"""Notices on a network that can be read, but may not be what its files meant."""

import numpy as np

from robustnet.array_types import Floats, Mask
from robustnet.arrays import NetworkArrays
from robustnet.io.networks.banks import Banks
from robustnet.io.networks.options import Options
from robustnet.io.tables.findings import option

# How far a stated total may be from the sum of the links, as a part of the larger, unremarked.
_TOTALS_AGREE = 0.01
# Exposures include items off the balance sheet, so they can exceed it, but not by this factor.
_FAR_ABOVE = 5


def review(arrays: NetworkArrays, banks: Banks, options: Options) -> None:
    claims = arrays.liabilities.sum(axis=0)[: banks.count]
    owed = arrays.liabilities.sum(axis=1)[: banks.count]
    if options.reconstruct is None:
        _compare_with_links(banks, "interbank_assets", claims)
        _compare_with_links(banks, "interbank_liabilities", owed)
    _compare_holdings_with_assets(arrays, banks, claims)
    if banks.in_neva_form and options.seniority == "senior":
        banks.table.findings.notices.append(
            "Outside creditors are paid first here, while NEVA ranks them with the banks. For "
            f"NEVA's numbers, pass {option('seniority', 'equal')}."
        )


def _compare_with_links(banks: Banks, word: str, linked: Floats) -> None:
    """Stated totals that the links miss are how a matrix the wrong way round shows."""
    stated = banks.stated(word)
    if stated is not None:
        is_off = np.abs(stated - linked) > _TOTALS_AGREE * np.maximum(stated, linked)
        subject = f"{word} differs from the liabilities table"
        _tell(banks, is_off, subject, stated, linked, "The table is used.")


def _compare_holdings_with_assets(arrays: NetworkArrays, banks: Banks, claims: Floats) -> None:
    total = banks.stated("total_assets")
    if total is None and arrays.external_liabilities is not None:
        total = (arrays.net_external + arrays.external_liabilities)[: banks.count] + claims
    if total is None or banks.table.sheet.is_ours:
        return
    long_positions = arrays.positions * (arrays.positions > 0)  # They may be sparse.
    held = (long_positions @ arrays.prices)[: banks.count]
    subject = "Holdings are far above total assets"
    _tell(banks, held > _FAR_ABOVE * total, subject, held, total, "The tables' units may differ.")


def _tell(
    banks: Banks, is_off: Mask, subject: str, one: Floats, other: Floats, advice: str
) -> None:
    if is_off.any():
        first = int(is_off.argmax())
        banks.table.findings.notices.append(
            f"{subject} for {is_off.sum():,} of the banks, such as {banks.known.labels[first]!r} "
            f"({one[first]:g} against {other[first]:g}). {advice}"
        )
