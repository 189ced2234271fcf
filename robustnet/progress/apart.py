"""Call a function in a process of its own, which can be ended at any moment."""

import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from tempfile import TemporaryFile
from typing import Generic, NamedTuple, TypeVar

from robustnet.errors import SolverError
from robustnet.progress import Deadline, keeper

Result = TypeVar("Result")

_SECONDS_BETWEEN_LOOKS = 0.05


class Answer(NamedTuple, Generic[Result]):
    """What a function has returned, and how long it ran."""

    result: Result
    seconds: float


def call_apart(function: Callable[[], Result], deadline: Deadline) -> Answer[Result] | None:
    """The answer, or None if the deadline passes first. An error is raised here.

    However this call ends, and even if this process is killed, the other process ends too.
    """
    task = pickle.dumps(sys.path) + pickle.dumps(function)
    with TemporaryFile() as answer:
        # In a session of its own it gets no Ctrl-C from the terminal: this process decides.
        process = subprocess.Popen(
            [sys.executable, "-P", keeper.__file__],
            stdin=subprocess.PIPE,
            stdout=answer,
            start_new_session=True,
        )
        try:
            _send(task, process)
            while process.returncode is None:
                if deadline.passed():
                    return None
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_SECONDS_BETWEEN_LOOKS)
        finally:
            process.communicate(keeper.STOP)
        if process.returncode:
            raise SolverError(
                "The solver's process ended without an answer. It may have run out of memory."
            )
        answer.seek(0)
        outcome = pickle.load(answer)
    if isinstance(outcome, Exception):
        raise outcome
    return Answer(*outcome)


def _send(task: bytes, process: subprocess.Popen[bytes]) -> None:
    assert process.stdin is not None
    with suppress(BrokenPipeError):  # Its exit status says that it has failed.
        pickle.dump(task, process.stdin)
        process.stdin.flush()
