"""Ctrl-C and deadlines stop every solver, and no process is left behind.

Each test waits for a state, however long that takes, and the solves do not end by themselves.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial

import cvxpy as cp
import long_solves
import psutil
import pytest
from browser import HUNG
from networks import chain
from pytest import approx
from scipy import sparse

import robustnet as rn
from robustnet.progress import NO_DEADLINE, Deadline
from robustnet.progress.apart import call_apart
from robustnet.solvers.backends import uninterruptible
from robustnet.solvers.backends.factorisation import takes_longer
from robustnet.solvers.programs.compiled import Compiled

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def wait_for(condition):
    given_up = time.monotonic() + HUNG
    while not condition():
        assert time.monotonic() < given_up
        time.sleep(0.01)


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@contextmanager
def python(*arguments):
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "stdout": subprocess.DEVNULL}
    paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, *arguments]
    with psutil.Popen(command, text=True, env=os.environ | paths, **pipes) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()


@pytest.fixture(scope="module")
def session():
    """One for all the solves, as in a notebook: it goes on working after each Ctrl-C."""
    with python(long_solves.__file__) as process:
        yield process


def start(session, name):
    print(name, file=session.stdin, flush=True)
    assert session.stderr.readline() == "started\n"


def keeper_and_frozen_worker(caller):
    """Frozen, the worker can neither finish nor end itself."""
    wait_for(lambda: len(caller.children(recursive=True)) == 2 or has_ended(caller))
    keeper, worker = caller.children(recursive=True)
    wait_for(lambda: worker.cpu_times().user > 0.1)
    worker.suspend()
    return keeper, worker


@posix_only
@pytest.mark.parametrize("name", ["HiGHS, integers", *long_solves.CATCH_CTRL_C])
def test_ctrl_c_stops_a_solver_in_this_process(session, name):
    start(session, name)
    used = session.cpu_times().user
    wait_for(lambda: session.cpu_times().user > used + 0.7 or has_ended(session))
    session.send_signal(signal.SIGINT)
    assert session.stderr.readline() == "interrupted\n"


@posix_only
@pytest.mark.parametrize("name", ["Clarabel", "HiGHS, quadratic", "SciPy, integers"])
def test_ctrl_c_ends_the_process_of_a_solver_that_cannot_hear_it(session, name):
    start(session, name)
    keeper, worker = keeper_and_frozen_worker(session)
    session.send_signal(signal.SIGINT)
    assert session.stderr.readline() == "interrupted\n"
    assert not keeper.is_running() and not worker.is_running()


ENDLESS_CALL = """
from functools import partial
from robustnet.progress import NO_DEADLINE
from robustnet.progress.apart import call_apart
call_apart(partial(sum, range(10**18)), NO_DEADLINE)
"""


@posix_only
@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_no_process_outlives_its_caller(ending):
    with python("-c", ENDLESS_CALL) as caller:
        keeper, worker = keeper_and_frozen_worker(caller)
        getattr(caller, ending)()
        wait_for(lambda: has_ended(keeper) and has_ended(worker))


def test_a_deadline_ends_the_process():
    before = psutil.Process().children(recursive=True)
    assert call_apart(partial(time.sleep, HUNG), Deadline(0)) is None
    assert set(psutil.Process().children(recursive=True)) <= set(before)


def test_the_process_finds_what_its_caller_finds(tmp_path, monkeypatch):
    (tmp_path / "only_on_this_path.py").write_text("def answer():\n    return 42\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert call_apart(__import__("only_on_this_path").answer, NO_DEADLINE).result == 42


def test_an_error_or_a_crash_in_the_process_is_reported():
    with pytest.raises(ValueError, match="many"):
        call_apart(partial(int, "many"), NO_DEADLINE)
    with pytest.raises(rn.SolverError, match="ended without an answer"):
        call_apart(partial(os._exit, 3), NO_DEADLINE)


@pytest.mark.parametrize("solver", ["CLARABEL", "HIGHS", "OSQP"])
def test_a_solver_that_prints_gives_the_same_answer_apart(solver, monkeypatch):
    calls = []
    monkeypatch.setattr(uninterruptible, "takes_longer", lambda *_: not calls)
    monkeypatch.setattr(
        uninterruptible, "call_apart", lambda *task: calls.append(1) or call_apart(*task)
    )
    clearing = rn.problems.ClearingProblem(chain())
    clearing.loss = cp.sum_squares(clearing.shortfalls)
    clearing.shock = [-8, 0]
    assert clearing.problem.solve(solver=solver, verbose=True) == approx(85)
    assert calls


def test_a_sparse_program_is_long_only_if_its_factors_fill_in():
    point = cp.Variable(4000)
    banded = sparse.diags_array([1.0] * 8, offsets=range(8), shape=(4000, 4000))
    rows = [banded @ point <= 0.1, cp.sum(point) <= 1]
    easy = cp.Problem(cp.Minimize(cp.sum_squares(point - 1)), rows)
    assert not takes_longer(Compiled(easy).program, 0.1)
    assert takes_longer(Compiled(long_solves.tangled(4000)).program, 0.1)
