"""Every call that takes a time limit, on networks that it cannot finish in that time."""

import time
import warnings

import cvxpy as cp
import numpy as np
from scipy import sparse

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


def closed_group(count, rings):
    """Each bank owes 10, and has 1 of one asset. All collapse if it falls by over 1.

    The debts run round that many rings, in random orders. Several make a factorisation fill in.
    """
    random, ones = np.random.default_rng(0), np.ones(count)
    orders = np.array([random.permutation(count) for _ in range(rings)])
    links = orders.ravel(), np.roll(orders, 1, axis=1).ravel()
    debts = sparse.csr_array((np.full(orders.size, 10 / rings), links))
    return rn.Network.from_balance_sheets(debts, ones, 0 * ones, ones[:, None])


def every_model():
    """Where it has a choice, each passes a loss on undiminished, so that iteration is slow."""
    models = rn.models
    return {
        "Eisenberg-Noe": models.EisenbergNoe(),
        "default costs": models.DefaultCosts(0.9, 1),
        "cascade": models.Cascade(0.4),
        "DebtRank": models.DebtRank(),
        "Merton": models.Merton(0.2),
        "Black-Cox": models.BlackCox(0.2, 0.6),
        "valuation": models.Valuation(lambda equity, assets: np.clip(1 + equity / 10, 0, 1)),
        "fire sales": models.FireSales(1e12, clearing=models.Merton(0.2)),
    }


def measure_closed(net):
    """Like `measure`, for every model, just past the size at which the group collapses."""
    past = 1 + 1e-7
    closed_calls = {
        "default_margin": ("default_margin",),
        "insolvency_margin": ("insolvency_margin",),
        "worst_case": ("worst_case", past),
        "worst_cases, 20 sizes": ("worst_cases", past + 1e-7 * np.arange(20)),
        "cross_check": ("cross_check", past),
        "loss_curve": ("loss_curve", past),
        "reverse": ("reverse", net.liabilities.sum() / 4),
    }
    for kind, model in every_model().items():
        for label, call in closed_calls.items():
            with warnings.catch_warnings(action="ignore", category=rn.InputNotice):
                test = rn.StressTest(net, model=model)
            seconds, result = timed_call(test, *call)
            if label == "worst_case" and kind not in ("cascade", "Black-Cox"):
                collapse = net.liabilities.sum()
                require_agreement(min(result.upper_bound, collapse), collapse, 1e-9 * collapse)
            yield label, kind, seconds, result is not None


def time_limits():
    counts = 2000, 20_000
    nets = {f"{count:,} banks": rn.examples.random_sparse(count, 20) for count in counts}
    print_slowest({name: measure(net) for name, net in nets.items()})


def closed_groups():
    nets = {
        "pair": closed_group(2, 1),
        "ring": closed_group(10_000, 1),
        "tangle": closed_group(20_000, 3),
    }
    print_slowest({name: measure_closed(net) for name, net in nets.items()})


def print_slowest(measurements):
    slowest = {}
    for name, calls_made in measurements.items():
        for label, kind, seconds, answered in calls_made:
            slowest.setdefault(label, {}).setdefault(name, []).append((seconds, kind, answered))
    for label, sizes in slowest.items():
        cells = []
        for name, runs in sizes.items():
            silent = ", ".join(kind for _, kind, answered in runs if not answered)
            remark = f" (no answer: {silent})" if silent else ""
            cells.append(f"{name}: {max(runs)[0]:.1f} s{remark}")
        row(label, "; ".join(cells))
