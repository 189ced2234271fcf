"""Run many tasks, here or on the user's executor."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

from robustnet.errors import InputError, RobustnetError, holding_notices, notice
from robustnet.progress.bar import progress

Result = TypeVar("Result")

_TASKS_IN_FLIGHT = 256  # Enough to keep workers busy, and few enough to keep memory low.


def run_tasks(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    count: int,
    executor: Executor | None,
    label: str,
) -> list[Result]:
    """`function(*task)` for each task, in order, here or on the executor.

    Either way their notices are given here, each once.
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    results = []
    notices: list[str] = []
    with progress(label, count) as bar:
        for result, own_notices in _results(function, tasks, executor):
            results.append(result)
            notices += own_notices
            bar.update()
    for words in dict.fromkeys(notices):
        notice(words)
    return results


def _with_notices(function: Callable[..., Result], *task: Any) -> tuple[Result, list[str]]:
    """A warning in another process would never reach the user."""
    with holding_notices() as notices:
        return function(*task), notices


def _results(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], executor: Executor | None
) -> Iterator[tuple[Result, list[str]]]:
    if executor is None:
        yield from (_with_notices(function, *task) for task in tasks)
        return
    waiting: deque[Future[tuple[Result, list[str]]]] = deque()
    try:
        for task in tasks:
            waiting.append(executor.submit(_with_notices, function, *task))
            if len(waiting) >= _TASKS_IN_FLIGHT:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    except Exception as error:
        # Asked only now, since some executors send more than `pickle` can.
        if not isinstance(error, RobustnetError) and not isinstance(executor, ThreadPoolExecutor):
            _require_sendable(function, error)
        raise
    finally:  # On Ctrl-C or an error, leave no queue behind.
        for future in waiting:
            future.cancel()


def _require_sendable(function: Callable[..., Any], failure: Exception) -> None:
    """Say what to write, if the workers failed because the model could not reach them."""
    remedy = (
        "Write each function that the model uses with `def`, at the top level of a module that "
        "you import: not as a lambda, within another function or in a notebook. Or pass a "
        "ThreadPoolExecutor, or no executor."
    )
    try:
        pickled = pickle.dumps(function)
    except Exception as error:
        words = f"The model cannot be sent to other processes ({error}). {remedy}"
        raise InputError(words) from failure
    # A function travels by its name, which a fresh process may not know.
    if isinstance(failure, BrokenExecutor) and b"__main__" in pickled:
        words = f"The workers stopped, and may not have found a function of your model. {remedy}"
        raise InputError(words) from failure
