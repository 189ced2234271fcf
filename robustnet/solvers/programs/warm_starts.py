"""Solvers that are kept loaded between solves."""

from collections.abc import Hashable

from robustnet.inputs import Array
from robustnet.solvers.backends.base import Settings
from robustnet.solvers.programs.conic import ConicProgram
from robustnet.solvers.programs.prepared import Prepared

_MOST_KEPT = 32  # Memory, against warm starts.


class WarmStarts:
    """The solver as it ended under each key, for the next solve that is like that one."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Prepared] = {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return WarmStarts, ()

    def prepared(
        self, key: Hashable, program: ConicProgram, settings: Settings, guesses: Array | None = None
    ) -> Prepared:
        known = self._kept.pop(key, None)
        if known is None and len(self._kept) >= _MOST_KEPT:
            known = self._kept.popitem()[1]
        if known is None or not known.adopt(program, settings):
            nearest = known or next(reversed(self._kept.values()), None)
            known = Prepared(program, settings, guesses=guesses)
            if nearest is not None:
                known.backend.start_from(nearest.backend)
        self._kept[key] = known
        return known
