"""Tell links that someone has estimated by maximum entropy from links that were observed."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

_LEAST_BANKS = 5  # Among fewer, real debts may have the form by chance.


def looks_estimated(links: sparse.csr_array) -> bool:
    """Does every borrower owe every other lender, and just in proportion to both their sizes?"""
    entries, count = links.tocoo(), links.shape[0]
    borrows, lends = links.sum(axis=1) > 0, links.sum(axis=0) > 0
    pairs = int(borrows.sum()) * int(lends.sum()) - int((borrows & lends).sum())
    if entries.nnz < pairs or min(borrows.sum(), lends.sum()) < _LEAST_BANKS:
        return False
    ends = np.column_stack([entries.row, count + entries.col]).ravel()
    terms = sparse.csr_array(
        (np.ones(len(ends)), ends, np.arange(0, len(ends) + 1, 2)), (entries.nnz, 2 * count)
    )
    sizes = np.log(entries.data)
    # A median, since files round the smallest debts to a digit or two.
    return bool(np.median(np.abs(terms @ lsqr(terms, sizes)[0] - sizes)) < 1e-3)
