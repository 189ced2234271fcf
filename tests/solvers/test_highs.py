import signal
import subprocess
import sys
import time

import pytest

ENDLESS_MILP = """
import signal
import numpy as np, robustnet as rn
from robustnet.search.shortfalls import BanksAtRisk, Objective, ShortfallSearch
from robustnet.search.mixed_integer import MixedInteger
from robustnet.progress import Deadline

signal.signal(signal.SIGINT, signal.default_int_handler)
stressed = rn.StressTest(rn.examples.random_sparse(450, 12), "l1")._stressed
at_risk = BanksAtRisk(stressed.ledger, stressed.exposure, stressed.shocks.region(0.6))
search = ShortfallSearch(at_risk, Objective(stressed.weights, np.zeros(12)), 1e-9)
search.seed(Deadline(600))
print("started", flush=True)
MixedInteger().run(search, Deadline(600))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_the_mixed_integer_solver():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS_MILP], **pipes) as child:
        try:
            assert child.stdout.readline() == "started\n"
            time.sleep(1.5)
            child.send_signal(signal.SIGINT)
            errors = child.communicate(timeout=60)[1]
        finally:
            child.kill()
    assert "_run_interruptibly" in errors and "KeyboardInterrupt" in errors
    assert child.returncode == -signal.SIGINT  # Not an abort from a solver left running.
