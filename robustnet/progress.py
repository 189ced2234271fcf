"""Long work: a progress bar, a deadline, and an optional executor."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from tqdm import tqdm

from robustnet.errors import InputError, SolverError
from robustnet.inputs import amount

Result = TypeVar("Result")

SECONDS_BEFORE_BAR = 1.0  # Sooner would flicker over quick work.
_TASKS_IN_FLIGHT = 256  # Enough to keep workers busy, and few enough to keep memory low.
_GRACE = 0.5  # Seconds. No step is broken off sooner, so a small problem is answered at any limit.
_TO_SUM_UP = 0.02  # Seconds past its deadline, for a block that watches the deadline itself.
_LEAST_FOR_A_SOLVER = 0.2  # Seconds, for a solve that the answer cannot do without.
_bar_is_open = ContextVar("bar_is_open", default=False)


class _NoBar:
    """Even a disabled tqdm takes as long to make as a small worst case."""

    n = 0.0

    def update(self, _: float = 1) -> None: ...


@contextmanager
def progress(label: str, total: float, layout: str | None = None) -> Iterator[tqdm | _NoBar]:
    """A bar for a terminal or a notebook. Quick, piped and nested work shows none."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    if _bar_is_open.get() or not watched:
        yield _NoBar()
        return
    token = _bar_is_open.set(True)
    try:
        with tqdm(
            desc=label,
            total=total,
            bar_format=layout,
            delay=SECONDS_BEFORE_BAR,
            leave=False,
        ) as bar:
            yield bar
    finally:
        _bar_is_open.reset(token)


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
    """`cut_short` catches it. It reaches the user only if there is nothing at all to return."""

    def __init__(self, *_: object) -> None:
        super().__init__("The time ran out before any solution was found. Raise `time_limit`.")


class _Scope(NamedTuple):
    """Until when the work in hand may run, and whether it may be broken off then."""

    grace: Deadline
    end: Deadline
    is_optional: bool


_UNLIMITED = _Scope(Deadline(0), NO_DEADLINE, False)
_scope = ContextVar("scope", default=_UNLIMITED)


@contextmanager
def _within(scope: _Scope) -> Iterator[None]:
    token = _scope.set(scope)
    try:
        yield
    finally:
        _scope.reset(token)


@contextmanager
def cut_short(deadline: Deadline) -> Iterator[None]:
    """Leave the block at its first clearing or solve past the deadline, and go on after it.

    So the block must leave valid results behind at every step.
    """
    outer = _scope.get()
    seconds = max(1.05 * deadline.left() + _TO_SUM_UP, outer.grace.left())
    end = Deadline(min(seconds, outer.end.left()), deadline._tick)
    with suppress(OutOfTime), _within(_Scope(outer.grace, end, True)):
        yield
    check_time()


def check_time(needed: float = 0.0) -> None:
    """Break off work within `cut_short`, unless more than the `needed` seconds are left."""
    scope = _scope.get()
    if scope.is_optional and scope.end.left() <= needed:
        raise OutOfTime


def is_overdue() -> bool:
    """Is there no time left, even for the least that makes a good answer?"""
    return not _scope.get().end.left()


def time_in_hand() -> Deadline:
    """When a solver must stop."""
    scope = _scope.get()
    if scope.is_optional or scope.end.left() > _LEAST_FOR_A_SOLVER:
        return scope.end
    return Deadline(_LEAST_FOR_A_SOLVER)


@contextmanager
def time_limited(label: str, seconds: float) -> Iterator[Deadline]:
    """A deadline with a bar that shows how much of the time is used."""
    started, seconds = time.monotonic(), amount(seconds, "time_limit", finite=False)
    with progress(label, seconds, "{desc}: {bar} {n:.0f} s of at most {total_fmt} s") as bar:

        def tick() -> None:
            bar.update(min(time.monotonic() - started, seconds) - bar.n)

        with _within(_Scope(Deadline(_GRACE), Deadline(1.25 * seconds + 0.6, tick), False)):
            yield Deadline(seconds, tick)


def run_tasks(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    count: int,
    executor: Executor | None,
    label: str,
) -> list[Result]:
    """`function(*task)` for each task, in order, here or on the executor."""
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    results = []
    with progress(label, count) as bar:
        for result in _results(function, tasks, executor):
            results.append(result)
            bar.update()
    return results


def _results(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], executor: Executor | None
) -> Iterator[Result]:
    if executor is None:
        yield from (function(*task) for task in tasks)
        return
    waiting: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            waiting.append(executor.submit(function, *task))
            if len(waiting) >= _TASKS_IN_FLIGHT:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:  # On Ctrl-C or an error, leave no queue behind.
        for future in waiting:
            future.cancel()
