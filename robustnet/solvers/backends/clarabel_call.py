"""One call of Clarabel. It imports little, so that a process of its own starts quickly."""

from typing import NamedTuple

import clarabel


class Cone(NamedTuple):
    """The name of one of Clarabel's classes, and its arguments."""

    name: str
    arguments: tuple[float, ...] = ()


class Answer(NamedTuple):
    status: str
    point: list[float]
    multipliers: list[float]


def call(
    data: tuple[object, ...], cones: list[Cone], options: dict[str, object], seconds: float
) -> Answer | None:
    """Solve for the data P, q, G and b. None if the seconds run out."""
    settings = clarabel.DefaultSettings()
    for name, value in (options | {"time_limit": seconds}).items():
        setattr(settings, name, value)
    kinds = [getattr(clarabel, cone.name)(*cone.arguments) for cone in cones]
    found = clarabel.DefaultSolver(*data, kinds, settings).solve()
    status = str(found.status)
    # Near the optimum it reports its time limit as "AlmostSolved".
    if status == "MaxTime" or (status == "AlmostSolved" and found.solve_time >= seconds):
        return None
    return Answer(status, found.x, found.z)
