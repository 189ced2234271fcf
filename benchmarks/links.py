"""The worst case over unknown links."""

import robustnet as rn
from benchmarks.measure import EBA, duration, row, timed

# The size, and the limits as a multiple of each estimated link.
CASES = [(0.03, None), (0.04, None), (0.05, None), (0.04, 3), (0.05, 3)]


def unknown_links():
    net = rn.read_network(EBA) if EBA.is_dir() else None
    for eps, times in CASES if net else ():
        found = describe(rn.StressTest(net), eps, times and times * net.liabilities)
        work = f"EBA at ε = {eps}" + f", links up to {times}× the estimate" * bool(times)
        row(work, found)
    test = rn.StressTest(rn.examples.random_sparse(500, 5))
    eps = 1.2 * test.default_margin().value
    row("random_sparse(500, 5) at 1.2× the default margin", describe(test, eps, None))


def describe(test, eps, limits):
    seconds, found = timed(lambda: test.worst_links(eps, limits=limits))
    words = (
        f"given {found.given_loss:,.0f}, found {found.loss:,.0f}, bound {found.upper_bound:,.0f}"
    )
    return f"{words} ({found.upper_bound / found.loss:.2f}×) in {duration(seconds)}"
