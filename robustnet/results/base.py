"""What all results share: nothing that they hand out can change them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from robustnet.display import Displayed, text

Value = TypeVar("Value")


class Deferred(Generic[Value]):
    """A value that is worked out when first read, or when it is pickled."""

    def __init__(self, compute: Callable[[], Value]) -> None:
        self._compute = compute

    @cached_property
    def value(self) -> Value:
        return self._compute()

    def __getstate__(self) -> dict[str, Value]:
        return {"value": self.value}


def deferred_fields(compute: Callable[[], dict[str, object]]) -> Any:
    """What to pass for a result's fields, to work them out when one of them is first read.

    `compute` gives their values by name. So this stands in for a field of any type.
    """
    return Deferred(compute)


class Result(Displayed):
    """Reading a public field gives a copy of it, and works it out first if it is deferred."""

    def __getattribute__(self, name: str) -> Any:
        value = object.__getattribute__(self, name)
        if name[0] == "_" or name not in object.__getattribute__(self, "__dict__"):
            return value
        return _copy(value.value[name] if isinstance(value, Deferred) else value)


def loss_in_words(loss: float, upper_bound: float, exact: bool) -> str:
    if exact:
        return f"{text(loss)} (exact)"
    return f"NOT EXACT: at least {text(loss)}, at most {text(upper_bound)}"


def _copy(value: object) -> object:
    if isinstance(value, dict):
        return {key: _copy(each) for key, each in value.items()}
    return value.copy() if isinstance(value, np.ndarray | pd.Series | pd.DataFrame) else value
