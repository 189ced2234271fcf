"""Random shocks, scenario tables, executors, the progress bar and Ctrl-C."""

import io
import multiprocessing
import subprocess
import sys
import tracemalloc
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from networks import chain, random_network, random_weights, seeds
from pytest import approx

import robustnet as rn
from robustnet import progress


@given(seeds, st.sampled_from([1, 2, np.inf]), st.sampled_from(["falling", "both"]))
def test_samples_are_right_and_never_beat_the_worst_case(seed, p, signs):
    net = random_network(seed)
    weights, grid = random_weights(seed, net), [0, 0.713, 3.137]
    test = rn.StressTest(net, rn.shocks.Ball(p), weights)
    samples = test.sample_losses(grid, runs=60, seed=seed, signs=signs)
    shocks = samples.shocks.to_numpy()
    assert np.linalg.norm(shocks, p, axis=1) == approx(np.repeat(grid, 60))
    assert (shocks.max() > 0) == (signs == "both")
    assert samples.losses.to_numpy().ravel() == approx(
        reference.losses(net, shocks, weights), abs=1e-8
    )
    assert samples.external_losses.iloc[2, 5] == approx(net.clear(shocks[125]).external_loss)
    for case in test.worst_cases(grid):
        assert samples.greatest[case.eps] <= case.upper_bound + 1e-9


def test_statistics_and_seeds():
    test = rn.StressTest(chain(), "l1")
    samples = test.sample_losses([8], runs=4000)
    # With the share u of the fall on asset 1, uniform on [0, 1], the loss is 6 + max(8u − 1, 0),
    # but for u < 1/8, where bank 1 keeps its slack, it is 7 − 8u.
    assert (samples.least[8], samples.greatest[8]) == approx((6, 13), abs=0.02)
    assert samples.mean[8] == approx(6 + (0.5 + 24.5) / 8, abs=0.1)
    assert samples.quantiles([0.5]).iloc[0, 0] == approx(9, abs=0.2)
    assert samples.losses.equals(test.sample_losses([8], runs=4000).losses)
    assert not samples.losses.equals(test.sample_losses([8], runs=4000, seed=1).losses)


def test_scenarios_are_aligned_by_label():
    table = pd.DataFrame({"Asset 2": [-8, 0, -13]}, index=["bad", "calm", "worse"])
    outcomes = rn.StressTest(chain()).clear_scenarios(table)
    assert outcomes.to_dict("split")["data"] == [[7, 0, 1, 0], [0, 0, 0, 0], [10, 2, 1, 1]]
    assert list(outcomes.index) == list(table.index)


def test_memory_stays_bounded():
    net = rn.examples.random_sparse(20_000, 4)
    tracemalloc.start()
    test = rn.StressTest(net, "l1")
    test.sample_losses([1.5 * test.default_margin().value], runs=400)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 400 * 8 / 2


def batch_calls(executor):
    net = rn.examples.random_sparse(400, 3)
    test = rn.StressTest(net, "l1")
    samples = test.sample_losses([0.03, 0.2], runs=300, executor=executor)
    spread = rn.reconstruction_spread(
        rn.examples.eight_banks(), 0.1, runs=4, density=0.5, executor=executor
    )
    return (
        samples.losses,
        test.clear_scenarios(samples.shocks, executor=executor),
        spread.to_frame(),
    )


@pytest.mark.parametrize("kind", ["threads", "processes", "dask"])
def test_an_executor_gives_the_same_numbers(kind):
    if kind == "dask":
        from distributed import Client, LocalCluster

        cluster = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        )
        with cluster, Client(cluster) as client:
            theirs = batch_calls(client.get_executor())
    else:
        spawn = multiprocessing.get_context("spawn")
        with ThreadPoolExecutor(2) if kind == "threads" else ProcessPoolExecutor(2, spawn) as pool:
            theirs = batch_calls(pool)
    for ours, other in zip(batch_calls(None), theirs, strict=True):
        pd.testing.assert_frame_equal(ours, other, rtol=1e-12, atol=0)


def test_a_lambda_that_cannot_reach_the_workers_is_told_how_to():
    model = rn.models.Valuation(lambda equity, assets: equity >= 0)
    test = rn.StressTest(chain(), model=model)
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(rn.InputError, match="with `def`, at the top level of a module"),
    ):
        test.sample_losses([8], runs=3, executor=pool)


def run_program(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return done.stdout.strip()


def test_a_function_that_the_workers_cannot_import_is_told_how_to():
    """As in a notebook, whose functions a fresh process does not know."""
    said = run_program("""
import multiprocessing, concurrent.futures, robustnet as rn
def survives(equity, assets):
    return equity >= 0
test = rn.StressTest(rn.examples.eight_banks(), model=rn.models.Valuation(survives))
with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
    try:
        test.sample_losses([0.1], runs=3, executor=pool)
    except rn.InputError as error:
        print(error)
""")
    assert "with `def`, at the top level of a module" in said


def test_a_bar_leaves_the_start_method_open():
    said = run_program("""
import io, multiprocessing, sys, robustnet.progress, robustnet as rn
rn.progress.bar.SECONDS_BEFORE_BAR = 0
sys.stderr = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
rn.StressTest(rn.examples.eight_banks()).sample_losses([0.1], runs=3)
print("Clearing" in sys.stderr.getvalue(), multiprocessing.get_start_method(allow_none=True))
""")
    assert said == "True None"


class Terminal(io.StringIO):
    def isatty(self):
        return True


Notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})


@pytest.mark.parametrize(
    ("stream", "shown"), [(Terminal, True), (Notebook, True), (io.StringIO, False)]
)
def test_the_bar_shows_only_where_someone_watches(monkeypatch, stream, shown):
    monkeypatch.setattr(progress.bar, "SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr(sys, "stderr", stream())
    test = rn.StressTest(chain())
    test.sample_losses([1, 2], runs=5)
    test.worst_case(8)
    written = sys.stderr.getvalue()
    assert ("Clearing" in written and "Worst case" in written) if shown else written == ""


def test_an_interrupt_cancels_queued_tasks():
    queued = []

    class Interrupted(Future):
        def result(self):
            raise KeyboardInterrupt

    class Pool:
        def submit(self, *task):
            queued.append(Interrupted())
            return queued[-1]

    with pytest.raises(KeyboardInterrupt):
        rn.StressTest(chain()).sample_losses([1, 2, 3], executor=Pool())
    assert [each.cancelled() for each in queued] == [False, True, True]
