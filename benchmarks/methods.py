"""Each search method on a problem that needs it: with all methods, and with that one left out."""

from unittest.mock import patch

import robustnet as rn
from benchmarks.measure import SEEDS, duration, gap, row, timed
from benchmarks.shapes import with_short_positions
from robustnet.analysis.worst_case import find_worst, worst_case
from robustnet.progress import Deadline
from robustnet.search.eisenberg_noe.methods import SHORTFALL_METHODS


def network(banks, assets):
    return rn.examples.random_sparse(banks, assets, SEEDS[0])


def methods():
    short = with_short_positions(network(100, 18))
    for method, work, net, shocks, times in (
        ("ListVertices", "ℓ1, 353 banks", network(353, 50), "l1", 0.9),
        ("Corners", "ℓ∞, 18 assets held long and short", short, "linf", 0.9),
        ("Cells", "ℓ1 past insolvency, 353 banks", network(353, 5), "l1", 2),
        ("NarrowRanges", "ℓ2, 60 banks, 7 assets", network(60, 7), "l2", 1.5),
        ("Chords", "ℓ2, 20 banks, 12 assets", network(20, 12), "l2", 0.9),
        (
            "MixedInteger",
            "8 of 60 prices move, 15 banks",
            network(15, 60),
            rn.shocks.Budget(8),
            1.5,
        ),
    ):
        test = rn.StressTest(net, shocks)
        eps, results = times * test.insolvency_margin(time_limit=3).upper_bound, []
        for left_out in (None, method):
            kept = [each for each in SHORTFALL_METHODS if type(each).__name__ != left_out]
            with patch("robustnet.models.eisenberg_noe.SHORTFALL_METHODS", kept):
                seconds, search = timed(
                    lambda test=test, eps=eps: find_worst(test._stressed, eps, 1e-6, Deadline(5))
                )
            results.append(
                f"{gap(worst_case(test._stressed, eps, search, 1e-6))} in {duration(seconds)}"
            )
        row(f"`{method}`: {work}", "{}; without it, {}".format(*results))
