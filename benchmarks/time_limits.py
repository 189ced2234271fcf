"""Every call that takes a time limit, on networks that it cannot finish in that time."""

import time
import warnings

import cvxpy as cp

import robustnet as rn
from benchmarks.edited import with_fund
from benchmarks.measure import require_agreement, row

LIMIT = 2.0


def with_squares(net):
    clearing = rn.problems.ClearingProblem(net)
    clearing.loss = cp.sum_squares(clearing.shortfalls)
    return clearing


def tests_on(net):
    """Functions that make a fresh test, so that no call profits from an earlier one."""
    floor = rn.shocks.Custom(lambda delta, eps: [cp.norm(delta) <= eps, delta >= -eps / 2])
    return {
        "ℓ1": lambda: rn.StressTest(net, "l1"),
        "ℓ∞": lambda: rn.StressTest(net, "linf"),
        "ℓ2": lambda: rn.StressTest(net, "l2"),
        "bounded ℓ1": lambda: rn.StressTest(net, rn.shocks.Bounded("l1", lower=-0.3)),
        "custom": lambda: rn.StressTest(net, floor),
        "default costs": lambda: rn.StressTest(net, "l1", model=rn.models.DefaultCosts(1, 0.9)),
        "fund": lambda: rn.StressTest(net, "l1", model=with_fund(net, 0.007 * net.equity.sum())),
        "squares": lambda: rn.StressTest(net, "l1", model=with_squares(net)),
    }


def calls(safe, loss, budget):
    """`safe` is a size at which no bank is insolvent, and `loss` is attained there."""
    past, grid = 4 * safe, [safe * step / 20 for step in range(1, 21)]
    return {
        "default_margin": ("default_margin",),
        "insolvency_margin": ("insolvency_margin",),
        "worst_case": ("worst_case", safe),
        "worst_case, past insolvency": ("worst_case", past),
        'worst_case by "primal"': ("worst_case", safe, "primal"),
        "worst_cases, 20 sizes": ("worst_cases", grid),
        "cross_check": ("cross_check", safe),
        "loss_curve": ("loss_curve", safe),
        "loss_curve, past insolvency": ("loss_curve", past),
        "reverse": ("reverse", loss),
        "buffers for the loss": ("allocate_buffers", budget, "loss", safe),
        "buffers for the default margin": ("allocate_buffers", budget, "default_margin"),
        "buffers for the insolvency margin": ("allocate_buffers", budget, "insolvency_margin"),
        "least_budget": ("least_budget", loss / 2, "loss", safe),
        "buffer_frontier, 5 budgets": (
            "buffer_frontier",
            [budget * step for step in range(1, 6)],
            "loss",
            safe,
        ),
    }


def timed_call(test, name, *arguments):
    """The seconds, and the result: None where no solution was found in time."""
    started = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore", category=rn.InputNotice):
            result = getattr(test, name)(*arguments, time_limit=LIMIT)
    except rn.RobustnetError as error:
        if "time" not in str(error):
            raise
        result = None
    return time.perf_counter() - started, result


def measure(net, kinds=None):
    """For each call and each kind of test: the seconds, and whether it had an answer."""
    for kind, make in tests_on(net).items():
        if kinds and kind not in kinds:
            continue
        is_edited = kind in ("fund", "squares")
        plain = rn.StressTest(net, "l2" if kind == "custom" else make().shocks)
        safe = 0.9 * plain.insolvency_margin(time_limit=10).value
        known = rn.StressTest(net, make().shocks).worst_case(safe, time_limit=5)
        for label, call in calls(safe, known.loss, 0.01 * net.equity.sum()).items():
            needs_program = "buffer" in label or "budget" in label or "primal" in label
            if (is_edited and "past" in label) or (kind == "default costs" and needs_program):
                continue
            seconds, result = timed_call(make(), *call)
            if label in ("worst_case", "loss_curve") and not is_edited:
                bound = result.upper_bound(safe) if label == "loss_curve" else result.upper_bound
                require_agreement(min(bound, known.loss), known.loss, 1e-6 * known.loss)
            yield label, kind, seconds, result is not None


def time_limits():
    slowest = {}
    for count in (2000, 20_000):
        for label, kind, seconds, answered in measure(rn.examples.random_sparse(count, 20)):
            slowest.setdefault(label, {}).setdefault(count, []).append((seconds, kind, answered))
    for label, sizes in slowest.items():
        cells = []
        for count, runs in sizes.items():
            silent = ", ".join(kind for _, kind, answered in runs if not answered)
            cells.append(
                f"{count:,} banks: {max(runs)[0]:.1f} s" + f" (no answer: {silent})" * bool(silent)
            )
        row(label, "; ".join(cells))
