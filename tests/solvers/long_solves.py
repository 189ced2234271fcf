"""A script that runs the long solves named on its stdin, and says how each has ended."""

import signal
import sys

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet.solvers.backends import uninterruptible
from robustnet.solvers.problem import solve


def market_split():
    """Split several sums in half at once: an integer program that defeats branching."""
    weights = np.random.default_rng(0).integers(0, 100, (7, 60))
    chosen = cp.Variable(60, boolean=True)
    return cp.Problem(cp.Minimize(cp.norm1(weights @ chosen - weights.sum(axis=1) // 2)))


def tangled(count):
    """A sparse quadratic program whose factors fill in."""
    random = np.random.default_rng(0)
    places = random.integers(0, count, (2, 8 * count))
    rows = sparse.csr_array((random.normal(size=8 * count), tuple(places)), shape=(count, count))
    point = cp.Variable(count)
    return cp.Problem(cp.Minimize(cp.sum_squares(point - 1)), [rows @ point <= 0.1])


NEVER_MET = {"eps_abs": 1e-300, "eps_rel": 1e-300}
SOLVES = {
    "HiGHS, integers": lambda: solve(market_split()),
    "HiGHS, quadratic": lambda: solve(tangled(4000), "HIGHS"),
    "Clarabel": lambda: solve(tangled(4000)),
    "SciPy, integers": lambda: solve(market_split(), "SCIPY"),
    "OSQP": lambda: solve(tangled(30), "OSQP", max_iter=2**30, **NEVER_MET),
    "SCS": lambda: solve(tangled(30), "SCS", max_iters=2**30, **NEVER_MET),
}
CATCH_CTRL_C = ("OSQP", "SCS")

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for line in sys.stdin:
        name = line.strip()
        uninterruptible._SECONDS_HERE = np.inf if name in CATCH_CTRL_C else 0.1
        try:
            print("started", file=sys.stderr, flush=True)
            while True:
                SOLVES[name]()
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr, flush=True)
