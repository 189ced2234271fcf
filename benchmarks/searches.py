"""Past the insolvency margin, round sets, and buffers."""

import warnings

import numpy as np

import robustnet as rn
from benchmarks.baselines import buffers_with_all_blocks, plain_milp
from benchmarks.measure import duration, networks, require_agreement, row, speedup, timed

EBA_LOSSES = {0.2: 2151382.417, 0.3: 2679475.743}


def closed(work, test, eps, allowed_gap=None):
    seconds, case = timed(lambda: test.worst_case(eps))
    gap = case.upper_bound / case.loss - 1
    met = case.exact if allowed_gap is None else gap <= allowed_gap
    row(
        work, f"gap {gap:.0e} in {duration(seconds)}", f"gap ≤ {allowed_gap or 1e-6:g} in 30 s", met
    )
    return seconds, case


def past_insolvency():
    for name, net in networks().items():
        test = rn.StressTest(net, "l1")
        if name == "EBA":
            for eps, loss in EBA_LOSSES.items():
                require_agreement(
                    closed(f"ℓ1 at ε = {eps}, EBA", test, eps)[1].loss, loss, 1e-6 * loss
                )
            continue
        for times in (1.5, 2, 3):
            seconds, case = closed(
                f"ℓ1 at {times}× the margin, {name}", test, times * test.insolvency_margin().value
            )
            compare_with_milp(net, case, seconds)


def compare_with_milp(net, case, ours):
    # The MILP is stopped once it has taken 25 times as long, which bounds the ratio from below.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        baseline, (loss, finished) = timed(lambda: plain_milp(net, case.eps, max(25 * ours, 11)))
    require_agreement(loss if finished else max(loss, case.loss), case.loss, 3e-6 * case.loss)
    if baseline > 10:
        speedup("… against the plain MILP", ours, baseline, 20, "" if finished else "over ")
    else:
        row(
            "… against the plain MILP",
            f"{baseline / ours:.0f}× (it takes {duration(baseline)})",
            "",
            None,
        )


def round_sets():
    for name, net in networks().items():
        if not name.startswith("random"):
            test = rn.StressTest(net, "l2")
            margin = test.insolvency_margin().value
            for times in (0.5, 0.9, 1) if name != "EBA" else (0.5, 0.9, 1, 1.5):
                _, case = closed(
                    f"ℓ2 at {times}× the margin, {name}",
                    test,
                    times * margin,
                    0.01 if name == "EBA" else None,
                )
                sampled = test.sample_losses([case.eps], 2000).greatest.iloc[0]
                require_agreement(max(sampled, case.upper_bound), case.upper_bound, 0)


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
                "below both rules",
                np.argmin(values) == 0,
            )
    net = rn.examples.random_sparse(2000, 50)
    eps, budget = 0.75 * rn.StressTest(net, "l1").insolvency_margin().value, 0.01 * net.equity.sum()
    ours, best = timed(lambda: rn.StressTest(net, "l1").allocate_buffers(budget, eps=eps))
    baseline, loss = timed(lambda: buffers_with_all_blocks(net, budget, eps))
    require_agreement(best.value, loss, 1e-6 * loss)
    speedup("ℓ1 buffers, random_sparse(2000, 50), against all 50 blocks", ours, baseline, 5)
