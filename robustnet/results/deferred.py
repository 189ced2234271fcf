"""Fields of a frozen result that are worked out when first read."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True)
class Deferred:
    """Stands for the entry of `compute()` that has the field's name."""

    compute: Callable[[], dict[str, Any]]


class _DeferredField:
    """A dataclass field that also accepts a `Deferred`, and replaces it on first reading."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, result: object, value: Any) -> None:
        vars(result)[self._name] = value

    def __get__(self, result: object, owner: type | None = None) -> Any:
        if result is None:
            raise AttributeError(self._name)  # To a dataclass, this means "no default".
        if isinstance(pending := vars(result)[self._name], Deferred):
            vars(result).update(pending.compute())
        return vars(result)[self._name]


def deferred() -> Any:
    """Declare such a field."""
    return _DeferredField()


def settled(result: Any) -> dict[str, Any]:
    """All fields with their values, for pickling."""
    return {each.name: getattr(result, each.name) for each in fields(result)}
