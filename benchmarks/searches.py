"""Past the insolvency margin, round and custom sets, and buffers."""

import warnings

import cvxpy as cp
import numpy as np

import robustnet as rn
from benchmarks.baselines import buffers_with_all_blocks, plain_box_search, plain_milp
from benchmarks.measure import (
    EBA,
    SEEDS,
    duration,
    every_shape,
    gap,
    networks,
    require_agreement,
    row,
    speedup,
    timed,
)
from benchmarks.shapes import evenly_held

EBA_LOSSES = {0.2: 2151382.417, 0.3: 2679475.743}
GROWING_SETS = {
    "ℓ1 with a floor on each price": lambda d, eps: [cp.norm(d, 1) <= eps, d >= -0.08],
    "ℓ2 with a floor on each price": lambda d, eps: [cp.norm(d, 2) <= eps, d >= -0.07],
    "ℓ1 with a floor written as cp.min": lambda d, eps: [cp.norm(d, 1) <= eps, cp.min(d) >= -0.08],
}


def on_eba():
    if not EBA.is_dir():
        return
    net = rn.read_network(EBA)
    for eps, loss in EBA_LOSSES.items():
        ours, case = timed(lambda eps=eps: rn.StressTest(net, "l1").worst_case(eps), 5)
        baseline, theirs = timed(lambda eps=eps: plain_box_search(net, eps), 2)
        require_agreement([case.loss, case.upper_bound, theirs], loss, 2e-6 * loss)
        speedup(f"ℓ1 at ε = {eps}, against the plain box search", ours, baseline)
    seconds, curve = timed(lambda: rn.StressTest(net, "l1").loss_curve(0.3, time_limit=10))
    for eps, loss in EBA_LOSSES.items():
        require_agreement(np.clip(loss, curve(eps), curve.upper_bound(eps)), loss, 1e-6 * loss)
    row("ℓ1 curve to ε = 0.3, given 10 s", f"a band {curve.gap:.2%} wide in {duration(seconds)}")
    for loss in (1e6, 2e6, 2.6e6):
        seconds, case = timed(lambda loss=loss: rn.StressTest(net, "l1").reverse(loss))
        row(f"ℓ1 `reverse` to a loss of {loss:,.0f}", f"{gap(case)} in {duration(seconds)}")
    for name, rule in GROWING_SETS.items():
        test = rn.StressTest(net, rn.shocks.Custom(rule))
        seconds, margin = timed(test.insolvency_margin)
        row(f"insolvency margin, custom {name}", f"{bracket(margin)} in {duration(seconds)}")


def bracket(margin):
    return "closed" if margin.exact else f"gap {margin.upper_bound / margin.value - 1:.1%}"


def checked(test, eps):
    """A worst case and its time, held against random shocks."""
    seconds, case = timed(lambda: test.worst_case(eps))
    sampled = test.sample_losses([eps], 500).greatest.iloc[0]
    require_agreement(max(sampled, case.upper_bound), case.upper_bound, 0)
    return seconds, gap(case)


def slowest(runs):
    seconds, verdict = max(runs)
    open_ = [each for _, each in runs if each != "closed"]
    return f"{verdict} in {duration(seconds)}" + f" ({len(open_)} of {len(runs)} open)" * bool(
        open_
    )


def hard_shapes():
    """For each shape, the slowest of its seeds."""
    print("\n| shape | ℓ1 at 2× the margin | ℓ2 margin | ℓ2 at 0.9× the margin |")
    print("| --- " * 4 + "|")
    for name, nets in every_shape().items():
        runs = []
        for net in nets:
            straight, round_ = rn.StressTest(net, "l1"), rn.StressTest(net, "l2")
            seconds, margin = timed(round_.insolvency_margin)
            past = checked(straight, 2 * straight.insolvency_margin().value)
            runs.append([past, (seconds, bracket(margin)), checked(round_, 0.9 * margin.value)])
        row(name, " | ".join(map(slowest, zip(*runs, strict=True))))


def twenty_assets():
    for counts in ((1, 7), (2, 6), (4, 4)):
        for capital in ((0.02, 0.15), (0.1, 0.6), (0.5, 1.5)):
            tests = [rn.StressTest(evenly_held(seed, capital, counts), "l1") for seed in SEEDS]
            runs = [checked(test, 2 * test.insolvency_margin().value) for test in tests]
            held = "{} to {}".format(*counts) if counts[0] < counts[1] else counts[0]
            row(
                "{} assets a bank, equity {:.0%} to {:.0%} of debts".format(held, *capital),
                slowest(runs),
            )


def against_milp():
    for name, net in networks(eba=False).items():
        test = rn.StressTest(net, "l1")
        ours, case = timed(lambda test=test: test.worst_case(2 * test.insolvency_margin().value))
        with warnings.catch_warnings(action="ignore"):
            baseline, (loss, finished) = timed(
                lambda net=net, case=case: plain_milp(net, case.eps, 20)
            )
        require_agreement(loss if finished else max(loss, case.loss), case.loss, 3e-6 * case.loss)
        work = f"ℓ1 at 2× the margin, {name}, against the plain MILP"
        speedup(work, ours, baseline, "" if finished else "over ")


def buffers():
    if (eba := networks().get("EBA")) is not None:
        for norm, eps in (("linf", 0.05), ("l1", 0.1)):
            values = (
                rn.StressTest(eba, norm)
                .allocate_buffers(0.01 * eba.equity.sum(), eps=eps)
                .comparison["value"]
            )
            result = ", ".join(
                f"{rule} {loss:,.0f}" for rule, loss in values.rename({"no": "none"}).items()
            )
            row(
                f"loss with buffers of 1% of equity, EBA, {norm} at ε = {eps}",
                result,
            )
    net = rn.examples.random_sparse(2000, 50)
    eps, budget = 0.75 * rn.StressTest(net, "l1").insolvency_margin().value, 0.01 * net.equity.sum()
    ours, best = timed(lambda: rn.StressTest(net, "l1").allocate_buffers(budget, eps=eps))
    baseline, loss = timed(lambda: buffers_with_all_blocks(net, budget, eps))
    require_agreement(best.value, loss, 1e-6 * loss)
    speedup("ℓ1 buffers, random_sparse(2000, 50), against all 50 blocks", ours, baseline)
