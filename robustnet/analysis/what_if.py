"""Networks that follow from another. Each function gives new arrays, and says what it assumes."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from robustnet import inputs
from robustnet.argument_types import Name
from robustnet.array_types import Floats
from robustnet.arrays import NetworkArrays
from robustnet.errors import InputError
from robustnet.matrices import padded

CENTRE = "Central counterparty"


def with_link(
    arrays: NetworkArrays, debtor: Name, creditor: Name, amount: float, keep_equity: bool
) -> NetworkArrays:
    row = inputs.position(debtor, arrays.banks)
    column = inputs.position(creditor, arrays.banks)
    if row == column:
        raise InputError("A bank cannot owe itself.")
    amount = inputs.amount(amount, "amount")
    links = arrays.liabilities.tolil()
    links[row, column] = amount
    settled = "The difference is settled in cash" if keep_equity else "No cash changes hands"
    changed = _relinked(arrays, links, f"{debtor} owes {creditor} {amount:g}. {settled}.")
    if not keep_equity:
        return changed
    cash = _net_debts(changed.liabilities - arrays.liabilities)
    return replace(changed, net_external=arrays.net_external + cash)


def without_bank(arrays: NetworkArrays, bank: Name, keep_equity: bool) -> NetworkArrays:
    kept = np.delete(np.arange(len(arrays.banks)), inputs.position(bank, arrays.banks))
    if not kept.size:
        raise InputError("A network needs at least one bank.")
    links = arrays.liabilities[kept][:, kept]
    external = (
        arrays.ledger.worth[kept] + _net_debts(links) if keep_equity else arrays.net_external[kept]
    )
    outside = arrays.external_liabilities
    settled = "settled in cash" if keep_equity else "written off"
    return replace(
        arrays,
        banks=arrays.banks[kept],
        liabilities=links,
        net_external=external,
        positions=arrays.positions[kept],
        details=arrays.details.iloc[kept],
        external_liabilities=None if outside is None else outside[kept],
        assumptions=(
            *(arrays.assumptions or ()),
            f"{bank} is gone, and all its links are {settled}.",
        ),
    )


def netted(arrays: NetworkArrays) -> NetworkArrays:
    links = arrays.liabilities - arrays.liabilities.minimum(arrays.liabilities.T)
    return _relinked(arrays, links, "Each pair of banks sets off what they owe each other.")


def centrally_cleared(arrays: NetworkArrays, share: float, fund: float) -> NetworkArrays:
    share = inputs.amount(share, "share")
    fund = inputs.amount(fund, "fund")
    if share > 1:
        raise InputError(f"share is {share:g}; it must be from 0 to 1.")
    banks = inputs.names([*arrays.banks, CENTRE], "bank")
    outside = arrays.external_liabilities
    moved = sparse.csr_array(arrays.liabilities.multiply(share * arrays.is_bank))
    net = _net_debts(moved)
    net[np.abs(net) <= arrays.ledger.tolerance] = 0.0
    to_centre = sparse.csr_array(np.maximum(net, 0.0)[:, None])
    from_centre = sparse.csr_array(np.maximum(-net, 0.0)[None])
    links = sparse.block_array([[arrays.liabilities - moved, to_centre], [from_centre, None]])
    wider = replace(
        arrays,
        banks=banks,
        net_external=np.append(arrays.net_external, fund),
        positions=padded(arrays.positions, rows=1),
        details=arrays.details.reindex(banks),
        external_liabilities=None if outside is None else np.append(outside, 0.0),
    )
    words = (
        f"A central counterparty with an equity of {fund:g} takes over {100 * share:g}% of every "
        "interbank debt, and nets it. It holds no margin and no assets, and pays pro rata."
    )
    return _relinked(wider, links, words)


def _relinked(arrays: NetworkArrays, links: sparse.sparray, assumption: str) -> NetworkArrays:
    """With these debts, and the same c̄."""
    liabilities = sparse.csr_array(links)
    liabilities.eliminate_zeros()
    assumptions = (*(arrays.assumptions or ()), assumption)
    return replace(arrays, liabilities=liabilities, assumptions=assumptions)


def _net_debts(links: sparse.sparray) -> Floats:
    return links.sum(axis=1) - links.sum(axis=0)
