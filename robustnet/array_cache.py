"""Remember results by the numbers in an array, which a dict cannot take as a key."""

from collections.abc import Callable
from typing import Generic, TypeVar

from robustnet.array_types import Floats

Value = TypeVar("Value")


class ArrayCache(Generic[Value]):
    """Values by array. With `most`, it starts afresh once it holds more than that many."""

    def __init__(self, most: int | None = None) -> None:
        self._most = most
        self._values: dict[bytes, Value] = {}

    def __contains__(self, array: Floats) -> bool:
        return _key(array) in self._values

    def __getitem__(self, array: Floats) -> Value:
        return self._values[_key(array)]

    def __setitem__(self, array: Floats, value: Value) -> None:
        if self._most is not None and len(self._values) > self._most:
            self._values.clear()
        self._values[_key(array)] = value

    def get(self, array: Floats, compute: Callable[[], Value]) -> Value:
        """The value for this array. The first time, `compute` gives it."""
        if array not in self:
            self[array] = compute()
        return self[array]


def _key(array: Floats) -> bytes:
    return (array + 0.0).tobytes()  # The sum turns −0 into 0.
