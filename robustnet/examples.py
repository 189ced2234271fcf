"""Networks to try things on."""

import numpy as np
from scipy import sparse

from robustnet import inputs
from robustnet.network import Network

__all__ = ["core_periphery", "eight_banks", "four_banks", "random_sparse"]


def four_banks() -> Network:
    """The paper's illustration: four banks and one asset, priced at 2.2.

    Returns:
        The network.

    Examples:
        >>> rn.examples.four_banks().equity.round(1).tolist()
        [0.2, 2.4, 4.0, 0.0]
    """
    liabilities = [[0, 1, 0, 2], [0, 0, 0, 4], [1, 1, 0, 0], [0, 0, 6, 0]]
    return Network(liabilities, [2.2, 4.4, 0, 0], [[1], [2], [0], [0]], prices=[2.2])


def eight_banks() -> Network:
    """The paper's Example 1, with liabilities of our own.

    Outside flows and holdings are as printed. The paper's liabilities stand only in a figure
    that we lack, so its printed margins do not apply. Ours make the critical asset change
    along the ℓ1 curve.

    Returns:
        The network, with four assets.

    Examples:
        >>> rn.examples.eight_banks().equity.tolist()
        [38.0, 8.0, 35.0, 10.0, 25.0, 120.0, 10.0, 15.0]
    """
    inflows = np.array([158, 38, 15, 285, 25, 180, 60, 55])
    outflows = np.array([180, 100, 0, 145, 0, 50, 20, 60])
    holdings = [
        [96, 29, 99, 0],
        [53, 13, 75, 85],
        [0, 28, 0, 57],
        [32, 79, 0, 0],
        [0, 0, 21, 0],
        [0, 45, 27, 71],
        [0, 0, 49, 0],
        [75, 79, 5, 41],
    ]
    liabilities = [
        [0, 70, 40, 90, 0, 0, 0, 0],
        [110, 0, 0, 30, 0, 0, 0, 0],
        [0, 110, 0, 0, 0, 0, 0, 0],
        [130, 0, 90, 0, 0, 100, 0, 70],
        [20, 0, 0, 70, 0, 0, 130, 100],
        [0, 0, 0, 70, 120, 0, 0, 0],
        [0, 0, 0, 0, 120, 80, 0, 0],
        [0, 30, 0, 0, 80, 0, 40, 0],
    ]
    return Network(liabilities, inflows - outflows, holdings)


def core_periphery(seed: int = 0) -> Network:
    """The paper's Example 2: 29 core banks, 324 that deal only with the core, and 5 assets.

    Args:
        seed: What makes the random draws repeatable.

    Returns:
        The network.

    Raises:
        InputError: The seed is not a whole number, 0 or more.

    Examples:
        >>> rn.examples.core_periphery().banks[28:30]
        ('Core 29', 'Periphery 1')
    """
    random = inputs.generator(seed)
    core = 29
    periphery = 324
    total = 10_000  # Of all interbank debts. The paper gives the part between each two tiers.
    banks = core + periphery
    ceiling = np.zeros((banks, banks))
    ceiling[:core, :core] = 2 * 0.789 * total / (core * (core - 1))
    ceiling[:core, core:] = 2 * 0.093 * total / (core * periphery)
    ceiling[core:, :core] = 2 * 0.118 * total / (core * periphery)
    np.fill_diagonal(ceiling, 0.0)
    liabilities = ceiling * random.random((banks, banks))
    holdings = random.uniform(0, 1000, (banks, 5)) * (random.random((banks, 5)) < 0.4)
    outflows = random.uniform(0, 1000, banks)
    needed = outflows + liabilities.sum(axis=1) - liabilities.sum(axis=0)
    inflows = np.maximum(needed, 0.0) + random.uniform(0, 100, banks)
    names = [f"Core {i + 1}" for i in range(core)]
    names += [f"Periphery {i + 1}" for i in range(periphery)]
    return Network(liabilities, inflows - outflows, holdings, names)


def random_sparse(n: int, m: int, seed: int = 0) -> Network:
    """Banks of heavy-tailed size, with about ten debts each.

    Capital is thin: under ℓ1 or ℓ∞ shocks, a tenth of the banks or more default before the
    first is insolvent.

    Args:
        n: The number of banks, at least 2.
        m: The number of assets, at least 1.
        seed: What makes the random draws repeatable.

    Returns:
        The network.

    Raises:
        InputError: An argument is not such a whole number.

    Examples:
        >>> rn.examples.random_sparse(100, 3).holdings.shape
        (100, 3)
    """
    n = inputs.whole(n, "n", least=2)
    m = inputs.whole(m, "m")
    random = inputs.generator(seed)
    size = 1 + random.pareto(1.5, n)
    debtors = np.repeat(np.arange(n), 10)
    creditors = random.choice(n, len(debtors), p=np.sqrt(size) / np.sqrt(size).sum())
    creditors = np.where(creditors == debtors, (debtors + 1) % n, creditors)
    amounts = np.sqrt(size[debtors] * size[creditors]) * random.uniform(5, 15, len(debtors))
    liabilities = sparse.coo_array((amounts, (debtors, creditors)), shape=(n, n)).tocsr()
    owed = liabilities.sum(axis=1)
    claims = liabilities.sum(axis=0)
    held = random.random((n, m)) < 0.4
    held[np.arange(n), random.integers(m, size=n)] = True
    holdings = held * random.uniform(0.2, 1.0, (n, m)) * (10 * owed / max(0.4 * m, 1))[:, None]
    equity = random.uniform(0.05, 0.4, n) * owed + 0.05 * claims
    return Network(liabilities, equity + owed - claims, holdings)
