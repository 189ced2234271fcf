"""Up to the insolvency margin: sampling, worst cases, curves and re-solves."""

import numpy as np

import robustnet as rn
from benchmarks.baselines import ClearingLP
from benchmarks.measure import (
    between_margins,
    every_shape,
    networks,
    require_agreement,
    row,
    timed,
    times,
)


def shapes():
    """For each shape, the least ratio over its seeds."""
    print("\n| shape | sampling | 20 calls | … with every field | 20 in a batch | curve |")
    print("| --- " * 6 + "|")
    for name, nets in every_shape().items():
        ratios = np.min([[compare_sampling(net), *compare_on_grid(net)] for net in nets], axis=0)
        row(name, " | ".join(map(times, ratios)))


def compare_sampling(net):
    ours = baseline = 0.0
    for norm in ("l1", "linf"):
        grid = between_margins(rn.StressTest(net, norm), 10)
        seconds, samples = timed(
            lambda norm=norm, grid=grid: rn.StressTest(net, norm).sample_losses(grid, 1000), 3
        )
        shocks, losses = samples.shocks.to_numpy()[::250], samples.losses.to_numpy().ravel()[::250]
        program = ClearingLP(net, shocks[::5])
        sampled, theirs = timed(
            lambda program=program, shocks=shocks: list(map(program.loss, shocks)), 2
        )
        require_agreement(losses, theirs, 1e-9 * net.liabilities.sum())
        ours, baseline = ours + seconds, baseline + 250 * sampled
    return baseline / ours


def compare_on_grid(net):
    grid = between_margins(rn.StressTest(net, "l1"), 20)
    program = ClearingLP(net, -grid[10] * np.eye(len(net.assets)))
    baseline, theirs = timed(lambda: [program.worst_l1(eps) for eps in grid], 2)
    for work, repeats in (
        (lambda test: [test.worst_case(eps).loss for eps in grid], 15),
        (lambda test: [test.worst_case(eps).clearing.loss for eps in grid], 5),
        (lambda test: [case.loss for case in test.worst_cases(grid)], 15),
        (lambda test: test.loss_curve()(grid), 3),
    ):
        # Each run makes a new StressTest, so no answer is carried over.
        seconds, ours = timed(lambda work=work: work(rn.StressTest(net, "l1")), repeats)
        require_agreement(ours, theirs, 1e-9 * net.liabilities.sum())
        yield baseline / seconds


def resolves():
    for name, net in networks().items():
        compare_resolves(name, net)


def compare_resolves(name, net):
    grid, fall = between_margins(rn.StressTest(net, "l1"), 8), -np.eye(len(net.assets))
    program, clearing = ClearingLP(net, grid[4] * fall), rn.problems.ClearingProblem(net)
    solvers = {
        "baseline": program.worst_l1,
        "clearing": lambda eps: max(clearing.solve(shock) for shock in eps * fall),
        "max-min": rn.problems.MaxMinProblem(net, "l1").solve,
        "dual": rn.problems.DualProblem(net, "l1").solve,
    }
    seconds, losses = {}, {}
    for side, solve in solvers.items():
        seconds[side], losses[side] = timed(lambda solve=solve: list(map(solve, grid)), 3)
        require_agreement(losses[side], losses["baseline"], 1e-9 * net.liabilities.sum())
    baseline = seconds.pop("baseline")
    ratios = ", ".join(f"{side} {each / baseline:.2f}×" for side, each in seconds.items())
    row(f"time of a re-solve, {name}", ratios)
