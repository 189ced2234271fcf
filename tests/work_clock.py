"""In the tests, time limits count processor time, so that other work on the machine uses none.

Importing this module sets the clock. A notebook's kernel runs it as its start-up file.
ROBUSTNET_SLOWDOWN=3 makes the clock run as on a machine that is three times as slow, which shows
the tests whose limits leave too little room.
"""

import os
import time
from types import SimpleNamespace

from robustnet import progress
from robustnet.solvers.backends.highs import Highs

SLOWDOWN = float(os.environ.get("ROBUSTNET_SLOWDOWN", "1"))
MOST_LOAD = 20  # Seconds on the wall, for each second of work.
START = time.monotonic()  # So deadlines that have passed stay passed.


def seconds_of_work():
    ended = os.times()
    return START + SLOWDOWN * (time.process_time() + ended.children_user + ended.children_system)


def seconds_on_the_wall(highs, deadline, seconds_allowed=Highs._seconds_allowed):
    """HiGHS reads a clock of its own. A long solve is still interrupted at the deadline."""
    return MOST_LOAD * seconds_allowed(highs, deadline)


progress.time = SimpleNamespace(monotonic=seconds_of_work)
Highs._seconds_allowed = seconds_on_the_wall
