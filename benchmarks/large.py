"""Many banks, and many assets. Each row runs in a process of its own, to measure its memory."""

import resource
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd

import robustnet as rn
from benchmarks.measure import SEEDS, duration, require_agreement, row, timed
from benchmarks.shapes import many_assets


def with_many_banks(banks, assets):
    net = rn.examples.random_sparse(banks, assets, SEEDS[0])
    return net, net.holdings.to_numpy()


def from_a_matrix():
    base, holdings = many_assets(SEEDS[0])
    return rn.Network(base.liabilities, base.net_external, holdings), holdings


def from_a_list():
    base, holdings = many_assets(SEEDS[0])
    names, debts, held = np.array(base.banks), base.liabilities.tocoo(), holdings.tocoo()
    assets = np.array([f"Asset {number + 1}" for number in range(holdings.shape[1])])
    net = rn.read_network(
        banks=base.net_external.reset_index(),
        liabilities=pd.DataFrame(
            {"debtor": names[debts.row], "creditor": names[debts.col], "amount": debts.data}
        ),
        holdings=pd.DataFrame(
            {"bank": names[held.row], "asset": assets[held.col], "amount": held.data}
        ),
    )
    return net, holdings[:, pd.Index(assets).get_indexer(net.assets)]


def margins_and_worst_case(make, arguments, norms):
    (net, holdings), seconds = make(*arguments), 0.0
    for norm in norms:
        test = rn.StressTest(net, norm)
        first, margins = timed(
            lambda test=test: (test.default_margin(), test.insolvency_margin(time_limit=300))
        )
        eps = (margins[0].value + 3 * margins[1].value) / 4
        second, case = timed(lambda test=test, eps=eps: test.worst_case(eps, time_limit=300))
        seconds += first + second
        require_agreement([case.exact and margins[0].exact and margins[1].exact], 1, 0)
        # No LP of this size is quick, so the payments are put into their equation.
        debts, paid = net.liabilities, case.clearing.payments.to_numpy()
        owed = debts.sum(axis=1)
        means = (
            net.net_external.to_numpy() + holdings @ case.shock.to_numpy() + debts.T @ (paid / owed)
        )
        require_agreement(paid / owed, np.clip(means / owed, 0, 1), 1e-11)
        require_agreement((owed - paid).sum(), case.loss, 1e-12 * owed.sum())
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def large():
    both = "l1", "linf"
    for work, *task in (
        ("10,000 banks, 100 assets, ℓ1 and ℓ∞", with_many_banks, (10_000, 100), both),
        ("100,000 banks, 100 assets, ℓ1 and ℓ∞", with_many_banks, (100_000, 100), both),
        ("1,000,000 banks, 10 assets, ℓ1", with_many_banks, (1_000_000, 10), ["l1"]),
        ("10,000 banks, 10,000 assets as a sparse matrix, ℓ1 and ℓ∞", from_a_matrix, (), both),
        ("… read from a list", from_a_list, (), both),
    ):
        # A spawned process would count this one's memory in its own peak.
        with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
            seconds, memory = pool.submit(margins_and_worst_case, *task).result()
        row(work, f"{duration(seconds)}, {memory:.2f} GB")
