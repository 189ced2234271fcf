"""Timing, and the networks that the benchmarks share."""

import time
from pathlib import Path

import numpy as np

import robustnet as rn

EBA = Path(__file__).parents[2] / "shared" / "data" / "eba2020"


def timed(work, repeats=1):
    """The least time of a few runs, and the result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def require_agreement(ours, theirs, allowed):
    difference = np.abs(np.asarray(ours) - np.asarray(theirs)).max()
    if not difference <= allowed:
        raise SystemExit(f"The two sides differ by {difference:g}, and {allowed:g} is allowed.")


def row(work, result, target, met):
    print(
        f"| {work} | {result} | {target} | {'' if met is None else 'met' if met else 'MISSED'} |",
        flush=True,
    )


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def speedup(work, ours, baseline, target, bound=""):
    ratio = f"{baseline / ours:,.{int(baseline < 10 * ours)}f}×"
    result = f"{bound}{ratio} ({duration(ours)} against {bound}{duration(baseline)})"
    row(work, result, f"≥ {target}×" if target else "", target and baseline / ours >= target)


def networks(eba=True):
    """The three networks by name. The EBA data is left out where it is absent."""
    found = {
        "core_periphery": rn.examples.core_periphery(),
        "random_sparse(353, 5)": rn.examples.random_sparse(353, 5),
    }
    if eba and EBA.is_dir():
        found["EBA"] = rn.read_network(EBA)
    return found


def between_margins(test, count):
    """Evenly spaced sizes from the default margin to just within the insolvency margin."""
    return np.linspace(
        test.default_margin().value, test.insolvency_margin().value * (1 - 1e-9), count
    )
