"""One call of Clarabel. As a script it reads the arguments from stdin, and imports little."""

import pickle
import sys
from typing import Any

import clarabel


def call(data: tuple[Any, ...], cones: list[tuple[Any, ...]], options: dict[str, Any]) -> Any:
    """The status, x, s and z. Each cone is the name of its class, followed by its arguments."""
    settings = clarabel.DefaultSettings()
    for name, value in options.items():
        setattr(settings, name, value)
    kinds = [getattr(clarabel, name)(*arguments) for name, *arguments in cones]
    found = clarabel.DefaultSolver(*data, kinds, settings).solve()
    return str(found.status), found.x, found.s, found.z


if __name__ == "__main__":
    pickle.dump(call(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
