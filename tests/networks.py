"""Networks for the tests: the known cases, and random ones with every awkward feature."""

import networkx as nx
import numpy as np
from hypothesis import strategies as st

import robustnet as rn

seeds = st.integers(0, 2**31)


def from_debts(debts, net_external, holdings=None):
    liabilities = np.zeros((len(net_external), len(net_external)))
    for (debtor, creditor), amount in debts.items():
        liabilities[debtor - 1, creditor - 1] = amount
    return rn.Network(liabilities, net_external, holdings)


def in_debt():
    net = rn.examples.four_banks()
    return rn.Network(net.liabilities, [0.2, 4.4, 0, 0], net.holdings, prices=net.prices)


def long_against_short():
    return from_debts({(1, 3): 10, (2, 3): 10}, [11, 11, 1], [[1], [-1], [0]])


def chain():
    return from_debts({(1, 2): 10, (2, 3): 10}, [11, 1, 1], [[1, 0], [0, 1], [0, 0]])


def twins():
    return from_debts({(1, 3): 1, (2, 3): 1}, [1.5, 1.5, 0], [[1, 0], [0, 1], [0, 0]])


def cycle(net_external, holdings=None, amount=1e6):
    return from_debts({(1, 2): amount, (2, 1): amount}, net_external, holdings)


def in_units(net, unit):
    return rn.Network(net.liabilities * unit, net.net_external * unit, net.holdings * unit)


def random_network(seed, banks=None, assets=None, shorts=None):
    """Shorts, pure creditors, closed cycles and banks without equity. Whole numbers make ties."""
    random = np.random.default_rng(seed)
    banks, assets = banks or random.integers(2, 8), assets or random.integers(1, 4)
    whole = random.random() < 0.4

    def draw(low, high, shape):
        numbers = random.uniform(low, high, shape)
        return numbers.round() if whole else numbers

    debts = draw(1, 6, (banks, banks)) * (random.random((banks, banks)) < random.uniform(0.25, 0.8))
    debts[random.random(banks) < random.choice([0, 0.25])] = 0
    np.fill_diagonal(debts, 0)
    shorts = random.random() < 0.6 if shorts is None else shorts
    holdings = draw(-3 if shorts else 0, 3, (banks, assets)) * (
        random.random((banks, assets)) < 0.7
    )
    equity = draw(0.1, 3, banks) + random.choice([0, 8]) * (debts.sum(axis=1) == 0)
    return rn.Network(debts, equity + debts.sum(axis=1) - debts.sum(axis=0), holdings)


def can_jump(net):
    """Is there a group of banks that owe only each other?"""
    graph = nx.from_scipy_sparse_array(net.liabilities, create_using=nx.DiGraph)
    return any(len(group) > 1 for group in nx.attracting_components(graph))


def random_weights(seed, net):
    return np.random.default_rng(seed).uniform(0.2, 3, len(net.banks))


HOSTILE = ["<script>document.title='run'</script>", "=1+1", r"$\bad$ & Co"]


def hostile_network():
    net = chain()
    return rn.Network(
        net.liabilities,
        list(net.net_external),
        net.holdings.to_numpy(),
        HOSTILE,
        ["<b>bonds", "@x"],
    )
