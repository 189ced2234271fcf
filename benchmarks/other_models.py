"""Default costs, cascades, DebtRank, Merton, Black-Cox and fire sales."""

import warnings

import numpy as np
import pandas as pd

import robustnet as rn
from benchmarks.baselines import plain_loop
from benchmarks.measure import EBA, duration, gap, require_agreement, row, speedup, timed
from robustnet.models import BlackCox, Cascade, DebtRank, DefaultCosts, FireSales, Merton

COSTS, CASCADE = DefaultCosts(0.9, 0.9), Cascade(0.4)


def each_model(depth):
    return {
        "default costs": COSTS,
        "cascade": CASCADE,
        "DebtRank": DebtRank(),
        "Merton": Merton(0.05),
        "Black-Cox": BlackCox(0.05, 0.6),
        "sales by defaulters": FireSales(depth, 0.5),
        "sales above leverage 33, with costs": FireSales(depth, 0.5, 33, COSTS),
    }


def eba_with_depths():
    markets = pd.read_csv(EBA.parent / "eba2020_markets" / "depth.csv", index_col=0)
    return rn.read_network(EBA, seniority="equal"), markets["depth"]


def with_outside_debts(count, assets):
    """`random_sparse`, with outside debts that rank first, and depths of 400 times all holdings."""
    net = rn.examples.random_sparse(count, assets)
    outside = np.maximum(net.holdings.sum(axis=1) - net.net_external, 0)
    parts = net.liabilities, net.net_external, net.holdings
    return rn.Network(*parts, external_liabilities=outside), 400 * net.holdings.sum()


def model_searches():
    if EBA.is_dir():
        net, depth = eba_with_depths()
        models = each_model(depth) | {"Eisenberg-Noe, defaults": None}
        for name, sizes in {
            "default costs": (0.1, 0.13, 0.15),
            "cascade": (0.078, 0.12),
            "Eisenberg-Noe, defaults": (0.15,),
            "sales above leverage 33, with costs": (0.12,),
        }.items():
            for eps in sizes:
                measure = "interbank" if models[name] else "defaults"
                search(f"EBA, {name}", net, "l1", eps, models[name], measure)
        for name in ("cascade", "sales by defaulters"):
            for eps in (0.06, 0.07, 0.09) if name == "cascade" else (0.08, 0.09, 0.12):
                search(f"EBA, {name}", net, "l2", eps, models[name], "interbank")
    net, depth = with_outside_debts(353, 5)
    margin = rn.StressTest(net, "l1").default_margin().value
    for name in ("cascade", "sales by defaulters"):
        for times in (1.5, 3, 6):
            work = f"random_sparse(353, 5), {name}"
            search(work, net, "l1", times * margin, each_model(depth)[name], "debts")


def search(work, net, norm, eps, model, measure):
    test = rn.StressTest(net, norm, model=model, measure=measure)
    seconds, case = timed(lambda: test.worst_case(eps))
    result = (
        f"{gap(case)} in {duration(seconds)}; {len(case.attribution().contagion)} fail by contagion"
    )
    row(f"ℓ{norm[1:]} at ε = {eps:.3g}, {work}", result)


def model_clearings():
    warnings.filterwarnings("ignore", "DebtRank is unstable")
    if EBA.is_dir():
        net, depth = eba_with_depths()
        shocks = -np.random.default_rng(0).uniform(0, 0.08, (10_000, len(net.assets)))
        for name, model in each_model(depth).items():
            scenarios(name, net, model, shocks)
    sized = [with_outside_debts(count, 5) for count in (10_000, 100_000)]
    for name in each_model(1):
        small, large = (one_clearing(net, each_model(depth)[name]) for net, depth in sized)
        result = f"{large / small:.1f}× the time ({duration(small)} to {duration(large)})"
        row(f"one clearing, 10,000 to 100,000 banks, {name}", result)


def scenarios(name, net, model, shocks):
    ours, table = timed(lambda: rn.StressTest(net, model=model).clear_scenarios(shocks), 2)
    baseline, losses = timed(lambda: plain_loop(net, model, shocks[:1000]), 2)
    require_agreement(table["loss"][:1000], losses, 1e-9 * net.liabilities.sum())
    speedup(f"10,000 scenarios, EBA, {name} (baseline timed on 1,000)", ours, 10 * baseline)


def one_clearing(net, model):
    """A fall at which a twentieth of the banks fail by the shock alone."""
    fall = (net.equity / net.holdings.sum(axis=1)).quantile(0.05)
    return timed(lambda: net.clear([-fall] * len(net.assets), model=model), 3)[0]
