"""Up to the insolvency margin: sampling, worst cases, curves, re-solves and scaling."""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import robustnet as rn
from benchmarks.baselines import ClearingLP
from benchmarks.measure import (
    between_margins,
    duration,
    networks,
    require_agreement,
    row,
    speedup,
    timed,
)


def sampling():
    ours, baseline = np.sum([compare_sampling(norm) for norm in ("l1", "linf")], axis=0)
    speedup("Example 2, 20,000 shocks (baseline timed on 200, scaled)", ours, baseline, 500)


def compare_sampling(norm):
    net = rn.examples.core_periphery()
    grid = between_margins(rn.StressTest(net, norm), 10)
    seconds, samples = timed(lambda: rn.StressTest(net, norm).sample_losses(grid, 1000), 3)
    shocks, losses = samples.shocks.to_numpy()[::100], samples.losses.to_numpy().ravel()[::100]
    program = ClearingLP(net, shocks[::10])
    sampled, theirs = timed(lambda: [program.loss(shock) for shock in shocks])
    require_agreement(losses, theirs, 1e-9 * net.liabilities.sum())
    return seconds, 100 * sampled


def curves():
    for name, net in networks().items():
        compare_on_grid(name, net)


def compare_on_grid(name, net):
    grid, allowed = between_margins(rn.StressTest(net, "l1"), 20), 1e-9 * net.liabilities.sum()
    program = ClearingLP(net, -grid[10] * np.eye(len(net.assets)))
    baseline, theirs = timed(lambda: [program.worst_l1(eps) for eps in grid], 2)
    # Each run makes a new StressTest, so no answer is carried over.
    seconds, cases = timed(lambda: rn.StressTest(net, "l1").worst_cases(grid), 15)
    require_agreement([case.loss for case in cases], theirs, allowed)
    speedup(f"ℓ1 worst case at 20 radii, {name}", seconds, baseline, 100)
    test = rn.StressTest(net, "l1")
    seconds, _ = timed(lambda: [test.worst_case(eps).clearing for eps in grid], 7)
    row(
        "… as 20 calls, reading every field",
        f"{baseline / seconds:.0f}× ({duration(seconds)})",
        "",
        None,
    )
    seconds, curve = timed(lambda: rn.StressTest(net, "l1").loss_curve(), 7)
    require_agreement(curve(grid), theirs, allowed)
    speedup(f"exact ℓ1 curve, {len(curve.kinks)} kinks, {name}", seconds, baseline, 10)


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
    row(f"time of a re-solve, {name}", ratios, "≤ 1.2×", max(seconds.values()) <= 1.2 * baseline)


def margins_and_worst_case(banks):
    net = rn.examples.random_sparse(banks, 100)

    def work():
        cases = []
        for norm in ("l1", "linf"):
            test = rn.StressTest(net, norm)
            cases.append(
                test.worst_case(
                    (test.default_margin().value + 3 * test.insolvency_margin().value) / 4
                )
            )
        return cases

    seconds, cases = timed(work, 2)
    for case in cases:  # No LP of this size is quick, so the payments are put into their equation.
        owed, paid = net.liabilities.sum(axis=1), case.clearing.payments
        means = net.net_external + net.holdings @ case.shock + net.liabilities.T @ (paid / owed)
        require_agreement(paid / owed, np.clip(means / owed, 0, 1), 1e-11)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def scaling():
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        (small, _), (large, memory) = pool.map(margins_and_worst_case, (10_000, 100_000))
    result = (
        f"{large / small:.1f}× the time ({duration(small)} to {duration(large)}), peak "
        f"{memory:.2f} GB"
    )
    row(
        "margins and a worst case, 10,000 to 100,000 banks",
        result,
        "≤ 15×, < 2 GB",
        large <= 15 * small and memory < 2,
    )
