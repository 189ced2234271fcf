"""A model's parameters, which may differ by bank, and the data that some models need."""

from collections.abc import Callable
from typing import Any

import numpy as np

from robustnet import inputs
from robustnet.arrays import NetworkArrays
from robustnet.errors import InputError
from robustnet.inputs import Array

Range = tuple[Callable[[Array], Array], str]
SHARE: Range = (lambda values: (values >= 0) & (values <= 1), "from 0 to 1")
POSITIVE: Range = (lambda values: (values > 0) & (values < np.inf), "above 0")
ABOVE_ONE: Range = (lambda values: (values > 1) & (values < np.inf), "above 1")


def check(given: Any, name: str, allowed: Range) -> None:
    """What can be seen without a network."""
    listed = list(given.values()) if isinstance(given, dict) else given
    values = np.ravel(inputs.floats(listed, name))
    if not (is_fine := allowed[0](values)).all():
        raise InputError(f"{name} is {values[is_fine.argmin()]:g}; it must be {allowed[1]}.")


def by_bank(given: Any, name: str, arrays: NetworkArrays) -> Array:
    """A column. The node for the outside creditors needs no entry."""
    if np.ndim(given) == 0 and not isinstance(given, dict):
        return np.full((len(arrays.banks), 1), float(given))
    if arrays.is_bank.all() or np.size(list(given)) != arrays.is_bank.sum():
        return inputs.vector(given, arrays.banks, name)[:, None]
    own = inputs.vector(given, arrays.banks[arrays.is_bank], name)
    values = np.full(len(arrays.banks), own[0])
    values[arrays.is_bank] = own
    return values[:, None]


def outside_debts(arrays: NetworkArrays, user: str) -> Array:
    """d, as a column."""
    if arrays.external_liabilities is not None:
        return arrays.external_liabilities[:, None]
    if not arrays.is_bank.all():
        return np.zeros((len(arrays.banks), 1))
    raise InputError(
        f"{user} needs each bank's outside debts, and this network has only their net. Give "
        "external_liabilities or total_assets: in the banks table, or to Network.from_equity."
    )


def outside_assets(arrays: NetworkArrays, user: str) -> Array:
    """x before any shock, as a column."""
    return arrays.net_external[:, None] + outside_debts(arrays, user)
