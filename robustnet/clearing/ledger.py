"""The interbank debts in the form that the engine computes with."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from robustnet.clearing.eisenberg_noe.flows import Flows
from robustnet.inputs import Array

# A deficit below this part of a bank's balance sheet is rounding, not a default.
ROUNDING = 1e-13
DENSE_BANKS = 500  # Up to here dense algebra is faster, for memory that grows as the square.


@dataclass(frozen=True, eq=False)
class Ledger:
    """Relative liabilities A, total debts p̄, and net worth before any shock."""

    shares: Array | sparse.csr_array  # A: dense for a small network, where that is faster
    owed: Array
    claims: Array
    worth: Array
    size: Array
    # Groups whose members owe only each other. Their block of I − A is singular.
    closed_groups: tuple[Array, ...]

    @classmethod
    def build(cls, liabilities: sparse.csr_array, net_external: Array) -> Ledger:
        owed, claims = liabilities.sum(axis=1), liabilities.sum(axis=0)
        shares = liabilities.copy()
        if shares.nnz < 2**31:  # Narrow indices make every product faster.
            shares.indices = shares.indices.astype(np.int32)
            shares.indptr = shares.indptr.astype(np.int32)
        shares.data /= np.repeat(owed, np.diff(shares.indptr))
        worth, size = _worth_and_size(net_external, owed, claims)
        return cls(_stored(shares), owed, claims, worth, size, _closed_groups(liabilities))

    def with_net_external(self, net_external: Array) -> Ledger:
        worth, size = _worth_and_size(net_external, self.owed, self.claims)
        return replace(self, worth=worth, size=size)

    def __len__(self) -> int:
        return len(self.owed)

    @cached_property
    def tolerance(self) -> Array:
        return ROUNDING * self.size

    @cached_property
    def _sparse_transpose(self) -> sparse.csr_array | None:
        """Aᵀ, where multiplying by it beats the dense product."""
        if self.is_dense and _is_faster_dense(
            int(np.count_nonzero(self.shares)), *self.shares.shape
        ):
            return None
        return sparse.csr_array(self.shares.T)

    @property
    def work(self) -> int:
        """What `passed_on` costs, in sparse products."""
        transpose = self._sparse_transpose
        return len(self) ** 2 // 8 if transpose is None else transpose.nnz

    @property
    def is_dense(self) -> bool:
        return isinstance(self.shares, np.ndarray)

    def passed_on(self, shortfall: Array) -> Array:
        """Aᵀx: what each bank does not receive. Takes one vector, or one in each row.

        Rows are fastest in Fortran order, which is also how they come back.
        """
        transpose = self._sparse_transpose
        return ((self.shares.T if transpose is None else transpose) @ shortfall.T).T

    def flows(self, debtors: Array, creditors: Array) -> Flows:
        """Aᵀ from these banks to those, in the form that multiplies fastest. Both are sorted."""
        rows = self._sparse_transpose
        if len(debtors) == len(creditors) == len(self):
            return Flows(self.shares.T if rows is None else rows)
        if rows is None:
            return Flows(self.shares.take(debtors, axis=0).take(creditors, axis=1).T)
        # By hand, since SciPy's indexing takes longer than a dozen sweeps of a small block.
        places = np.full(len(self), -1, dtype=np.int32)
        places[debtors] = np.arange(len(debtors))
        counts = rows.indptr[creditors + 1] - rows.indptr[creditors]
        ends = np.append(0, np.cumsum(counts))
        claims = np.repeat(rows.indptr[creditors] - ends[:-1], counts) + np.arange(ends[-1])
        columns = places[rows.indices[claims]]
        kept = np.flatnonzero(columns >= 0)
        starts = np.searchsorted(kept, ends).astype(np.int32)
        block = sparse.csr_array(
            (rows.data[claims[kept]], columns[kept], starts), (len(creditors), len(debtors))
        )
        return Flows(block.toarray() if _is_faster_dense(block.nnz, *block.shape) else block)

    def block(self, banks: Array) -> Array | sparse.csr_array:
        """The rows and columns of A for these banks."""
        if self.is_dense:
            return self.shares.take(banks, axis=0).take(banks, axis=1)
        return _stored(self.shares[banks][:, banks])

    def among(self, banks: Array) -> Ledger:
        """The ledger of these banks (sorted positions), when all others pay in full."""
        inside = np.zeros(len(self), dtype=bool)
        inside[banks] = True
        groups = tuple(np.searchsorted(banks, group) for group in self.groups_within(inside))
        parts = (self.owed, self.claims, self.worth, self.size)
        owed, claims, worth, size = (part[banks] for part in parts)
        return Ledger(self.block(banks), owed, claims, worth, size, groups)

    def groups_within(self, mask: Array) -> list[Array]:
        """The closed groups that lie wholly inside `mask`."""
        return [group for group in self.closed_groups if mask[group].all()]


def _worth_and_size(net_external: Array, owed: Array, claims: Array) -> tuple[Array, Array]:
    return net_external + (claims - owed), owed + claims + np.abs(net_external)


def _is_faster_dense(entries: int, rows: int, columns: int) -> bool:
    """A sparse product costs eight times as much for each entry."""
    return rows * columns <= 8 * entries


def _stored(shares: sparse.csr_array) -> Array | sparse.csr_array:
    return shares.toarray() if shares.shape[0] <= DENSE_BANKS else shares


def _closed_groups(liabilities: sparse.csr_array) -> tuple[Array, ...]:
    count, component = connected_components(liabilities, connection="strong")
    debtor_side = np.repeat(component, np.diff(liabilities.indptr))
    closed = np.bincount(component, minlength=count) > 1
    closed[debtor_side[debtor_side != component[liabilities.indices]]] = False
    members = np.flatnonzero(closed[component])
    members = members[np.argsort(component[members], kind="stable")]
    borders = np.flatnonzero(np.diff(component[members])) + 1
    return tuple(np.split(members, borders)) if members.size else ()
