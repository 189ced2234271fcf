"""Time limits. A progress bar is in `bar.py`, and the use of an executor in `tasks.py`.

A call with a time limit passes three marks:

1. At its deadline, searches stop. Each watches its own `Deadline`, or runs within `stopping_at`.
2. A little later it is overdue, and all work within `stopping_at` has been broken off.
3. It then has a reserve in which to sum up. After that it is stopped.

Every step of every clearing, and every solve, begins with `check_time`, which enforces the second
mark within `stopping_at` and the third everywhere else.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from robustnet.errors import SolverError
from robustnet.inputs import amount
from robustnet.progress.bar import progress

_GRACE = 0.5  # Seconds. No step is broken off sooner, so a small problem is answered at any limit.
_TO_SUM_UP = 0.02  # Seconds past its deadline, for a block that watches the deadline itself.
_LATE_BY = 1.05  # The same, as a factor on the time that the block is given.
_LEAST_FOR_A_SOLVER = 0.2  # Seconds, for a solve that the answer cannot do without.


class _Allowance(NamedTuple):
    """A time that grows with the call's time limit."""

    factor: float
    seconds: float

    def under(self, time_limit: float) -> float:
        return self.factor * time_limit + self.seconds


# Together these keep to what the manual promises: 1.5 times the time limit, plus a second.
_OVERDUE_AFTER = _Allowance(factor=1.25, seconds=0.6)
_RESERVE = _Allowance(factor=0.2, seconds=0.25)


class Deadline:
    """A time limit. Asking whether it has passed also moves its bar, if it has one."""

    def __init__(self, seconds: float, tick: Callable[[], None] = lambda: None) -> None:
        self._end = time.monotonic() + seconds
        self._tick = tick

    def left(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    def passed(self) -> bool:
        self._tick()
        return not self.left()

    def share(self, fraction: float) -> "Deadline":
        """An earlier deadline, after that part of the time which is left."""
        return Deadline(self.left() * fraction, self._tick)


NO_DEADLINE = Deadline(float("inf"))


class OutOfTime(SolverError):
    """Work was broken off. It reaches the user only if there is nothing at all to return."""

    def __init__(self, *_: object) -> None:
        super().__init__("The time ran out before any solution was found. Raise `time_limit`.")


class _Reserve:
    """The time that an overdue call has to sum up.

    It runs from when the call is first found overdue. So a step that could not be broken off
    makes the answer late, but does not cost it.
    """

    def __init__(self, overdue: Deadline, seconds: float) -> None:
        self._overdue = overdue
        self._seconds = seconds
        self._running: Deadline | None = None

    def left(self) -> float:
        """The seconds until the call is stopped."""
        if self._running is None:
            before = self._overdue.left()
            if before:
                return before + self._seconds
            self._running = Deadline(self._seconds)
        return self._running.left()


class _Scope(NamedTuple):
    """When the work in hand should `end`. If it `is_optional`, it is broken off then."""

    grace: Deadline
    end: Deadline
    is_optional: bool
    reserve: _Reserve

    def left(self) -> float:
        """The seconds until it is broken off."""
        return self.end.left() if self.is_optional else self.reserve.left()


_UNLIMITED = _Scope(Deadline(0), NO_DEADLINE, False, _Reserve(NO_DEADLINE, 0.0))
_scope = ContextVar("scope", default=_UNLIMITED)


@contextmanager
def _within(scope: _Scope) -> Iterator[None]:
    token = _scope.set(scope)
    try:
        yield
    finally:
        _scope.reset(token)


def stopping_at(deadline: Deadline) -> AbstractContextManager[None]:
    """Within the block, the first clearing or solve past the deadline raises `OutOfTime`.

    The caller catches that, so the block must leave valid results behind at every step.
    """
    outer = _scope.get()
    seconds = max(_LATE_BY * deadline.left() + _TO_SUM_UP, outer.grace.left())
    end = Deadline(min(seconds, outer.end.left()), deadline._tick)
    return _within(outer._replace(end=end, is_optional=True))


def summing_up() -> AbstractContextManager[None]:
    """Like `stopping_at`, for a last step that may run into the reserve. It leaves half of that."""
    outer = _scope.get()
    seconds = max(outer.end.left(), outer.left() / 2)
    end = Deadline(seconds, outer.end._tick)
    return _within(outer._replace(end=end, is_optional=True))


def check_time(needed: float = 0.0) -> None:
    """Break off the work in hand, unless more than the `needed` seconds are left for it."""
    if _scope.get().left() <= needed:
        raise OutOfTime


def is_overdue() -> bool:
    """Is there no time left, even for the least that makes a good answer?"""
    return not _scope.get().end.left()


def time_in_hand() -> Deadline:
    """When a solver must stop."""
    scope = _scope.get()
    if scope.is_optional or scope.end.left() > _LEAST_FOR_A_SOLVER:
        return scope.end
    return Deadline(min(_LEAST_FOR_A_SOLVER, scope.left()))


@contextmanager
def time_limited(label: str, seconds: float) -> Iterator[Deadline]:
    """A deadline with a bar that shows how much of the time is used."""
    started = time.monotonic()
    seconds = amount(seconds, "time_limit", finite=False)
    with progress(label, seconds, "{desc}: {bar} {n:.0f} s of at most {total_fmt} s") as bar:

        def tick() -> None:
            bar.update(min(time.monotonic() - started, seconds) - bar.n)

        overdue = Deadline(_OVERDUE_AFTER.under(seconds), tick)
        reserve = _Reserve(overdue, _RESERVE.under(seconds))
        with _within(_Scope(Deadline(_GRACE), overdue, False, reserve)):
            yield Deadline(seconds, tick)
