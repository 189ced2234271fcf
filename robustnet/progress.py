"""Long work: a progress bar, a deadline, and an optional executor."""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from tqdm import tqdm

from robustnet.errors import InputError
from robustnet.inputs import amount

Result = TypeVar("Result")

SECONDS_BEFORE_BAR = 1.0  # Sooner would flicker over quick work.
_TASKS_IN_FLIGHT = 256  # Enough to keep workers busy, and few enough to keep memory low.
_bar_is_open = ContextVar("bar_is_open", default=False)


@contextmanager
def progress(label: str, total: float, layout: str | None = None) -> Iterator[tqdm]:
    """A bar for a terminal or a notebook. Quick, piped and nested work shows none."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    silent = _bar_is_open.get() or not watched
    token = _bar_is_open.set(True)
    try:
        with tqdm(
            desc=label,
            total=total,
            bar_format=layout,
            delay=SECONDS_BEFORE_BAR,
            leave=False,
            disable=silent,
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


@contextmanager
def time_limited(label: str, seconds: float) -> Iterator[Deadline]:
    """A deadline with a bar that shows how much of the time is used."""
    started, seconds = time.monotonic(), amount(seconds, "time_limit", finite=False)
    with progress(label, seconds, "{desc}: {bar} {n:.0f} s of at most {total_fmt} s") as bar:

        def tick() -> None:
            bar.update(min(time.monotonic() - started, seconds) - bar.n)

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
