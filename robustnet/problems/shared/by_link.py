"""A network's debts as a list of links, so that a model has no variable where there is no debt."""

from typing import NamedTuple, Self

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from robustnet.arrays import NetworkArrays
from robustnet.errors import InputError

LINK_LETTERS = {"payments": "f", "due": r"\bar f", "debtors": "D", "creditors": "C"}


class Links(NamedTuple):
    """With f by link, each bank pays `debtors @ f` and receives `creditors @ f`."""

    names: pd.MultiIndex
    due: cp.Constant
    debtors: cp.Constant
    creditors: cp.Constant

    @classmethod
    def of(cls, arrays: NetworkArrays) -> Self:
        """In the order of the debtors, and then of the creditors."""
        debtor, creditor = arrays.liabilities.sorted_indices().nonzero()
        if not len(debtor):
            raise InputError("No bank of this network owes another, so it has no links to pay.")
        banks = arrays.banks
        each_bank = sparse.eye_array(len(banks), format="csc")
        return cls(
            names=pd.MultiIndex.from_arrays(
                [banks[debtor], banks[creditor]], names=["debtor", "creditor"]
            ),
            due=cp.Constant(np.asarray(arrays.liabilities[debtor, creditor]), "due"),
            debtors=cp.Constant(each_bank[:, debtor], "debtors"),
            creditors=cp.Constant(each_bank[:, creditor], "creditors"),
        )
