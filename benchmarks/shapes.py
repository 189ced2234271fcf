"""Networks of other shapes than the package's own examples, each from a seed."""

import numpy as np
from scipy import sparse

import robustnet as rn

BANKS, ASSETS = 353, 5


def sectors(seed):
    """7,562 links around a core. Every bank owes something, and holds mostly its sector's asset."""
    random = np.random.default_rng(seed)
    size = np.sort(random.lognormal(0, 1, BANKS))[::-1]
    debts = _links(random, np.outer(size, size) ** 0.8, 7562) * np.sqrt(np.outer(size, size))
    mix = random.dirichlet(np.full(ASSETS, 0.3), BANKS) * 0.25
    mix[np.arange(BANKS), random.integers(ASSETS, size=BANKS)] += 0.75
    return _network(random, debts, mix, capital=(0.15, 1.0))


def complete(seed):
    """Everyone owes everyone, as in a matrix of maximum entropy."""
    random = np.random.default_rng(seed)
    size = random.lognormal(0, 1, BANKS)
    debts = np.outer(size, size) * random.uniform(0.5, 1.5, (BANKS, BANKS))
    return _network(random, debts, random.dirichlet(np.ones(ASSETS), BANKS))


def scale_free(seed):
    """Each new bank borrows from three and lends to three, picked by their number of links."""
    random = np.random.default_rng(seed)
    debts = np.zeros((BANKS, BANKS))
    debts[:4, :4] = 1.0
    for bank in range(4, BANKS):
        degree = (debts + debts.T)[:bank].sum(axis=1)
        for side in (debts, debts.T):
            side[bank, random.choice(bank, 3, replace=False, p=degree / degree.sum())] = 1.0
    debts *= random.lognormal(0, 0.7, debts.shape)
    return _network(random, debts, random.dirichlet(np.full(ASSETS, 0.5), BANKS))


def layered(seed):
    """Eight tiers. Each owes the next, and the last owes the first."""
    random = np.random.default_rng(seed)
    tier = np.arange(BANKS) % 8
    debts = _links(random, 1.0 * ((tier[:, None] + 1) % 8 == tier), 8 * BANKS)
    return _network(random, debts, random.dirichlet(np.ones(ASSETS), BANKS))


def evenly_held(seed, capital=(0.1, 0.6), counts=(2, 6)):
    """150 banks, 6,000 links and 20 assets. Each bank holds about four, in equal parts."""
    random = np.random.default_rng(seed)
    debts, ranks = _links(random, np.ones((150, 150)), 6000), random.random((150, 20)).argsort()
    held = ranks < random.integers(*counts, size=(150, 1), endpoint=True)
    return _network(random, debts, held / held.sum(axis=1, keepdims=True), capital)


def with_short_positions(net, share=0.3):
    signs = np.where(np.random.default_rng(0).random(net.holdings.shape) < share, -1, 1)
    return rn.Network(net.liabilities, net.net_external, net.holdings * signs)


def many_assets(seed, banks=10_000, assets=10_000, positions=50):
    """A network for its debts and equity, and sparse holdings to go with it."""
    random, base = np.random.default_rng(seed), rn.examples.random_sparse(banks, 1, seed)
    rows = np.repeat(np.arange(banks), positions)
    amounts = random.uniform(0.2, 1, len(rows)) * base.holdings.to_numpy()[rows, 0] / positions
    places = rows, random.integers(assets, size=len(rows))
    holdings = sparse.coo_array((amounts, places), shape=(banks, assets))
    return base, holdings.tocsr()


SHAPES = sectors, complete, scale_free, layered


def _links(random, odds, count):
    """That many debts, drawn by their odds. Every bank gets at least one."""
    luck = odds / random.exponential(size=odds.shape)
    np.fill_diagonal(luck, 0.0)
    luck[np.arange(len(luck)), luck.argmax(axis=1)] = np.inf
    chosen = luck >= np.sort(luck, axis=None)[-count]
    return chosen * random.uniform(0.5, 1.5, odds.shape)


def _network(random, debts, mix, capital=(0.1, 0.6)):
    """Each bank holds eight times its interbank debts, and has a part of those as equity."""
    np.fill_diagonal(debts, 0.0)
    owed, claims = debts.sum(axis=1), debts.sum(axis=0)
    equity = random.uniform(*capital, len(owed)) * owed + 0.05 * claims
    return rn.Network.from_equity(debts, equity, 8 * owed[:, None] * mix)
