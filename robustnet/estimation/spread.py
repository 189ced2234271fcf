"""How much the answers depend on links that are only estimated."""

import pickle
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from robustnet import inputs
from robustnet.argument_types import SeedLike, VectorLike
from robustnet.errors import InputError
from robustnet.estimation.reconstruction import MOST_BANKS, possible_links, reconstruct
from robustnet.network import Network, arrays_of
from robustnet.progress.tasks import run_tasks
from robustnet.results import Spread
from robustnet.shocks.sets import ShockSet, ShocksLike
from robustnet.stress_test import StressTest
from robustnet.tolerances import TINY

_LINKS_A_BANK = 2  # A random draw needs up to so many to meet any totals.


class _Plan(NamedTuple):
    """What all runs share. It goes to other processes."""

    network: Network
    shocks: ShockSet
    weights: pd.Series
    eps: float
    method: str
    density: float | None
    time_limit: float


class _Run(NamedTuple):
    """A row of `Spread.to_frame`."""

    seed: int
    default_margin: float
    insolvency_margin: float
    loss: float
    upper_bound: float
    external_loss: float | None
    exact: bool


def reconstruction_spread(
    network: Network,
    eps: float,
    shocks: ShocksLike = "linf",
    weights: VectorLike | None = None,
    *,
    runs: int = 50,
    method: str = "random",
    density: float | None = None,
    seed: SeedLike = 0,
    time_limit: float = 30,
    executor: Executor | None = None,
) -> Spread:
    """Both margins and the worst-case loss at `eps`, over many networks with these totals.

    Each keeps the network's interbank totals, equity, holdings and debts to outside creditors, and
    gets new links from `reconstruct`. This is a sample: `StressTest.worst_links` bounds them all.

    Args:
        network: It gives the totals, and all that is kept.
        eps: The size of the shocks.
        shocks: The shock set, or the name of a norm.
        weights: What a unit of each bank's shortfall counts for. None is 1 for all.
        runs: How many networks are drawn.
        method: "random" or "min_density", as in `reconstruct`.
        density: For "random", the part of all ordered pairs of banks that is linked. None is the
            network's own, or two links a bank if that is more.
        seed: It makes the draws repeatable.
        time_limit: The seconds that each search may take.
        executor: It runs the networks side by side.

    Returns:
        The margins and the loss of each network.

    Raises:
        InputError: An argument is malformed, the totals do not allow the density, or the shock set
            cannot be sent to the executor's processes.
        SolverError: The links do not converge to the totals, or a search fails.

    Examples:
        The default margin does not depend on the links, but the loss does.

        >>> spread = rn.reconstruction_spread(rn.examples.eight_banks(), 0.1, runs=2)
        >>> spread.default_margins.round(9).nunique(), spread.losses.round(9).nunique()
        (1, 2)
    """
    test = StressTest(network, shocks, weights)
    eps = inputs.amount(eps, "eps")
    inputs.choice(method, ("random", "min_density"), "method")
    if method == "random" and density is None:
        density = _own_density(_among_banks(network))
    if isinstance(executor, ProcessPoolExecutor):
        _require_picklable(test.shocks)
    seeds = inputs.generator(seed).integers(2**32, size=inputs.whole(runs, "runs")).tolist()

    plan = _Plan(network, test.shocks, test.weights, eps, method, density, time_limit)
    tasks = ((plan, each) for each in seeds)
    rows = pd.DataFrame(run_tasks(_run, tasks, len(seeds), executor, "Networks"))
    rows = rows.rename_axis("network")
    return Spread(
        eps=eps,
        default_margins=rows["default_margin"],
        insolvency_margins=rows["insolvency_margin"],
        losses=rows["loss"],
        exact=bool(rows["exact"].all()),
        _rows=rows,
    )


def _require_picklable(shocks: ShockSet) -> None:
    try:
        pickle.dumps(shocks)
    except (pickle.PicklingError, AttributeError):
        raise InputError(
            "Other processes cannot receive a lambda. Define the set's function with "
            "def, in a module."
        ) from None


def _among_banks(network: Network) -> sparse.csr_array:
    """The debts without the node that stands for outside creditors under equal seniority."""
    banks = np.flatnonzero(arrays_of(network).is_bank)
    return network.liabilities[banks][:, banks]


def _own_density(debts: sparse.csr_array) -> float:
    """That of these debts, unless a random draw of their totals needs more links."""
    count = debts.shape[0]
    if count > MOST_BANKS:  # `reconstruct` refuses those.
        return 1.0
    possible = possible_links(debts.toarray(), debts.sum(axis=1), debts.sum(axis=0)).sum()
    links = min(max(debts.nnz, _LINKS_A_BANK * count), possible)
    return max(links / max(count * (count - 1), 1), TINY)  # A density must be positive.


def _run(plan: _Plan, seed: int) -> _Run:
    test = StressTest(_relinked(plan, seed), plan.shocks, plan.weights)
    margin = test.insolvency_margin(time_limit=plan.time_limit)
    case = test.worst_case(plan.eps, time_limit=plan.time_limit)
    return _Run(
        seed=seed,
        default_margin=test.default_margin().value,
        insolvency_margin=margin.value,
        loss=case.loss,
        upper_bound=case.upper_bound,
        external_loss=case.external_loss,
        exact=margin.exact and case.exact,
    )


def _relinked(plan: _Plan, seed: int) -> Network:
    network = plan.network
    debts = _among_banks(network)
    new = reconstruct(debts.sum(axis=0), debts.sum(axis=1), plan.method, seed, density=plan.density)
    is_bank = arrays_of(network).is_bank
    links = network.liabilities.toarray()
    links[np.ix_(is_bank, is_bank)] = new
    labelled = pd.DataFrame(links, network.net_external.index, network.net_external.index)
    return Network(labelled, network.net_external, network.holdings, prices=network.prices)
