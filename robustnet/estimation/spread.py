"""How much the answers depend on links that are only estimated."""

import pickle
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.errors import InputError
from robustnet.estimation.matrices import usable
from robustnet.estimation.reconstruction import MOST_BANKS, reconstruct
from robustnet.network import Network
from robustnet.progress import run_tasks
from robustnet.results import Spread
from robustnet.shocks import ShockSet
from robustnet.stress_test import StressTest


def reconstruction_spread(
    network: Network,
    eps: float,
    shocks: ShockSet | str = "linf",
    weights: Any = None,
    *,
    runs: int = 50,
    method: str = "random",
    density: float | None = None,
    seed: int | None = 0,
    time_limit: float = 30,
    executor: Executor | None = None,
) -> Spread:
    """Both margins and the worst-case loss at `eps`, over many networks with these totals.

    Each keeps the network's interbank totals, equity and holdings, and gets new links from
    `reconstruct`, by the method "random" or "min_density". Random links have the network's own
    `density` unless told. The time limit holds for each search.
    """
    test, eps = StressTest(network, shocks, weights), inputs.amount(eps, "eps")
    inputs.choice(method, ("random", "min_density"), "method")
    if method == "random" and density is None:
        density = _own_density(network) if len(network.banks) <= MOST_BANKS else 1.0
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(test.shocks)
        except (pickle.PicklingError, AttributeError):
            raise InputError(
                "Other processes cannot receive a lambda. Define the set's function with "
                "def, in a module."
            ) from None
    seeds = inputs.generator(seed).integers(2**32, size=inputs.whole(runs, "runs")).tolist()
    shared = network, test.shocks, test.weights, eps, method, density
    tasks = ((*shared, each, time_limit) for each in seeds)
    rows = pd.DataFrame(
        run_tasks(_one_network, tasks, len(seeds), executor, "Networks")
    ).rename_axis("network")
    answers = rows["default_margin"], rows["insolvency_margin"], rows["loss"]
    return Spread(eps, *answers, bool(rows["exact"].all()), _rows=rows)


def _own_density(network: Network) -> float:
    """The network's own, unless a random draw of its totals needs more links than it has."""
    debts, count = network.liabilities, len(network.banks)
    owing, lending = debts.sum(axis=1) > 0, debts.sum(axis=0) > 0
    possible = usable(np.outer(owing, lending) & ~np.eye(count, dtype=bool), debts.toarray()).sum()
    return min(max(debts.nnz, 2 * count), possible) / max(count * (count - 1), 1) or 1e-12


def _one_network(
    network: Network,
    shocks: ShockSet,
    weights: pd.Series,
    eps: float,
    method: str,
    density: float | None,
    seed: int,
    time_limit: float,
) -> dict[str, Any]:
    totals = network.to_frame()
    links = reconstruct(
        totals["interbank_assets"], totals["interbank_liabilities"], method, seed, density=density
    )
    relinked = Network(links, network.net_external, network.holdings, prices=network.prices)
    test = StressTest(relinked, shocks, weights)
    margin = test.insolvency_margin(time_limit=time_limit)
    case = test.worst_case(eps, time_limit=time_limit)
    return {
        "seed": seed,
        "default_margin": test.default_margin().value,
        "insolvency_margin": margin.value,
        "loss": case.loss,
        "upper_bound": case.upper_bound,
        "external_loss": case.external_loss,
        "exact": margin.exact and case.exact,
    }
