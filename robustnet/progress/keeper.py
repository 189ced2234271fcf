"""The script behind `call_apart`: a keeper, which starts a worker and ends it when told to.

The keeper's stdin brings the task, and then stays open for as long as the answer is wanted. The
system closes it if the caller dies. The worker cannot watch for that itself, since a solver may
hold Python's lock for hours.
"""

import os
import pickle
import subprocess
import sys
import time
from contextlib import suppress
from threading import Thread

STOP = b"."


def keep() -> int:
    """The worker's exit status. It writes its answer straight to the keeper's stdout."""
    try:
        task = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):  # The caller was stopped while it wrote.
        return 1
    worker = subprocess.Popen([sys.executable, "-P", __file__, "work"], stdin=subprocess.PIPE)

    def end_when_told() -> None:
        sys.stdin.buffer.read(len(STOP))
        worker.kill()

    Thread(target=end_when_told, daemon=True).start()
    with suppress(KeyboardInterrupt):  # Windows sends Ctrl-C to every process of a console.
        worker.communicate(task)
    worker.kill()
    return worker.wait()


def work() -> int:
    """Read the caller's `sys.path` and a function. Write its result and seconds, or its error."""
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as answer:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # What a solver prints is no answer.
        sys.path[:] = pickle.load(sys.stdin.buffer)
        try:
            function = pickle.load(sys.stdin.buffer)
            started = time.perf_counter()
            result = function()
            pickle.dump((result, time.perf_counter() - started), answer)
        except Exception as error:
            pickle.dump(error, answer)
    return 0


if __name__ == "__main__":
    if sys.argv[1:] == ["work"]:
        sys.exit(work())
    os._exit(keep())  # A normal exit would wait for the thread's hold on stdin.
