"""Tell links that someone has estimated by maximum entropy from links that were observed."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

_LEAST_BANKS = 5  # Among fewer, real debts may have the form by chance.
_MISFIT = 1e-3  # Of the median link. Not the worst: files round the smallest to a digit or two.


def looks_estimated(links: sparse.csr_array) -> bool:
    """Does every borrower owe every other lender, and just in proportion to both their sizes?"""
    entries = links.tocoo()
    borrows = links.sum(axis=1) > 0
    lends = links.sum(axis=0) > 0
    pairs = int(borrows.sum()) * int(lends.sum()) - int((borrows & lends).sum())
    if entries.nnz < pairs or min(borrows.sum(), lends.sum()) < _LEAST_BANKS:
        return False

    # Least squares for log P[i, j] = a[i] + b[j]. Each link is a row with a 1 for either end.
    count = links.shape[0]
    ends = np.column_stack([entries.row, count + entries.col]).ravel()
    terms = sparse.csr_array(
        (np.ones(len(ends)), ends, np.arange(0, len(ends) + 1, 2)), (entries.nnz, 2 * count)
    )
    logarithms = np.log(entries.data)
    sizes, *_ = lsqr(terms, logarithms)
    return bool(np.median(np.abs(terms @ sizes - logarithms)) < _MISFIT)
