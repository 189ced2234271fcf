"""Solvers that cannot be told to stop. Ctrl-C and time limits reach them all the same."""

import pickle
from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from robustnet.progress import Deadline
from robustnet.progress.apart import call_apart
from robustnet.solvers.backends.base import Backend, Options
from robustnet.solvers.backends.factorisation import takes_longer

Result = TypeVar("Result")

_SECONDS_HERE = 2.0  # How long Ctrl-C may have to wait, against the cost of starting a process.
_SECONDS_FOR_A_STEP = 0.1  # A solve is some tens of factorisations.


class Uninterruptible(Backend):
    """A solve gets a short time in this process. If it needs more, it starts again in another.

    A solver looks at its clock only between factorisations. So where one of those is long, the
    solve goes to the other process at once, as it does after a solve that was long.
    """

    _was_long = False

    @property
    def own_seconds(self) -> float:
        """The time limit among the user's options."""
        return float(self.settings.options.get("time_limit", np.inf))

    @cached_property
    def stops_soon(self) -> bool:
        """Whether a solve returns soon after its seconds have run out."""
        return not takes_longer(self.program, _SECONDS_FOR_A_STEP)

    def stoppably(self, run: Callable[[float], Result | None], deadline: Deadline) -> Result | None:
        """`run` solves within the seconds that it is given. None means that time has run out."""
        if self.stops_soon and not self._was_long:
            # With little time left, there would be none to start again.
            seconds = deadline.left() if deadline.left() < 2 * _SECONDS_HERE else _SECONDS_HERE
            result = run(min(seconds, self.own_seconds))
            if result is not None or deadline.passed() or self.own_seconds <= seconds:
                return result
        if not _can_be_pickled(self.settings.options):  # Such as a licence that is held open.
            return run(min(deadline.left(), self.own_seconds))
        answer = call_apart(partial(run, self.own_seconds), deadline)
        self._was_long = answer is not None and answer.seconds > _SECONDS_HERE
        return None if answer is None else answer.result


def _can_be_pickled(options: Options) -> bool:
    try:
        pickle.dumps(options)
    except (pickle.PicklingError, TypeError, AttributeError):
        return False
    return True
