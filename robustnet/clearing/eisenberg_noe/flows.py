"""A block of Aᵀ, for sweeps so small and so many that the cost of a call matters."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from robustnet.inputs import Array

# SciPy's own kernels take a third of the time of `@` on a small network. They are private, so
# `@` stands in if they ever move.
_kernels: Any = None
with suppress(ImportError):
    from scipy.sparse._sparsetools import csr_matvec, csr_matvecs

    _kernels = csr_matvec, csr_matvecs


class Flows:
    """It has a row for each creditor. All arrays that it takes must be in C order."""

    def __init__(self, block: Array | sparse.csr_array) -> None:
        self._block = block
        self._entries = (
            None
            if isinstance(block, np.ndarray) or not _kernels
            else (block.indptr, block.indices, block.data)
        )

    @property
    def is_dense(self) -> bool:
        return isinstance(self._block, np.ndarray)

    def plus(self, own: Array, shortfalls: Array, first: int = 0) -> Array:
        """own + Aᵀx, for one x or a column of each. `own` may be only the rows from `first` on."""
        last = first + len(own)
        if self._entries is None:
            block = self._block if len(own) == self._block.shape[0] else self._block[first:last]
            result = block @ shortfalls
            result += own
            return result
        (ends, places, shares), result = self._entries, own.copy()
        entries = ends[first : last + 1], places, shares, shortfalls, result
        if own.ndim == 1:
            _kernels[0](len(own), len(shortfalls), *entries)
        else:
            _kernels[1](len(own), len(shortfalls), own.shape[1], *entries)
        return result
