"""One call of Clarabel. It imports little, so that a process of its own starts quickly."""

from typing import Any

import clarabel


def call(
    data: tuple[Any, ...], cones: list[tuple[Any, ...]], options: dict[str, Any], seconds: float
) -> tuple[str, list[float], list[float], list[float]] | None:
    """The status, x, s and z, or None if the seconds run out.

    Each cone is the name of its class, followed by its arguments.
    """
    settings = clarabel.DefaultSettings()
    for name, value in (options | {"time_limit": seconds}).items():
        setattr(settings, name, value)
    kinds = [getattr(clarabel, name)(*arguments) for name, *arguments in cones]
    found = clarabel.DefaultSolver(*data, kinds, settings).solve()
    status = str(found.status)
    # Near the optimum it reports its time limit as "AlmostSolved".
    if status == "MaxTime" or (status == "AlmostSolved" and found.solve_time >= seconds):
        return None
    return status, found.x, found.s, found.z
