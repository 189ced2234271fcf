"""What all results share: nothing that they hand out can change them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from robustnet.display import Displayed


class Deferred:
    """A value that is worked out when first read, or when it is pickled."""

    def __init__(self, compute: Callable[[], Any]) -> None:
        self._compute = compute

    @cached_property
    def value(self) -> Any:
        return self._compute()

    def __getstate__(self) -> dict[str, Any]:
        return {"value": self.value}


class Result(Displayed):
    """A public field gives a copy. A `Deferred` in it stands for that value's entry of its name."""

    def __getattribute__(self, name: str) -> Any:
        value = object.__getattribute__(self, name)
        if name[0] == "_" or name not in object.__getattribute__(self, "__dict__"):
            return value
        return _copy(value.value[name] if isinstance(value, Deferred) else value)


def _copy(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _copy(each) for key, each in value.items()}
    return value.copy() if isinstance(value, np.ndarray | pd.Series | pd.DataFrame) else value
