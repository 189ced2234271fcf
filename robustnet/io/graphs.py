"""To and from NetworkX. Edges run from debtor to creditor."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse

from robustnet import inputs
from robustnet.argument_types import Name
from robustnet.arrays import NetworkArrays
from robustnet.errors import InputError
from robustnet.network import Network, arrays_of, network_of

_OWN = ("net_external", "holdings")  # The attributes of a node that are no details.


def to_graph(arrays: NetworkArrays) -> nx.DiGraph:
    """Every bank a node, every liability an edge."""
    banks = arrays.banks
    assets = arrays.assets
    clash = set(_OWN) & set(arrays.details.columns)
    if clash:
        raise InputError(
            f"The details have a column {clash.pop()!r}, which nodes need for themselves. "
            "Rename it."
        )
    graph = nx.DiGraph(prices=dict(zip(assets, arrays.prices.tolist(), strict=True)))
    if arrays.external_liabilities is not None:
        outside = arrays.external_liabilities.tolist()
        graph.graph["external_liabilities"] = dict(zip(banks, outside, strict=True))
    if arrays.assumptions:
        graph.graph["assumptions"] = arrays.assumptions
    details = arrays.details.to_dict("index")
    for bank, position, row in zip(
        banks, arrays.net_external.tolist(), arrays.holdings.tolist(), strict=True
    ):
        held = {asset: amount for asset, amount in zip(assets, row, strict=True) if amount}
        graph.add_nodes_from(
            [(bank, {"net_external": position, "holdings": held, **details.get(bank, {})})]
        )
    debts = arrays.liabilities.tocoo()
    edges = zip(debts.row, debts.col, debts.data.tolist(), strict=True)
    graph.add_edges_from((banks[i], banks[j], {"amount": amount}) for i, j, amount in edges)
    return graph


def from_graph(graph: nx.DiGraph, amount: str) -> Network:
    """Parallel edges are summed."""
    if not isinstance(graph, nx.DiGraph):
        raise InputError(
            "The graph must be a directed NetworkX graph, with edges from debtor to creditor."
        )
    banks = inputs.names(graph.nodes, "bank")
    nodes = dict(graph.nodes(data=True))
    for bank, data in nodes.items():
        _check_node(bank, data)
    liabilities = _liabilities(graph, banks, amount)
    held = [data.get("holdings", {}) for data in nodes.values()]
    prices = graph.graph.get("prices")
    assets = inputs.names(prices or dict.fromkeys(asset for row in held for asset in row), "asset")
    holdings = [
        inputs.vector(row, assets, f"holdings of {bank!r}", fill=0.0)
        for bank, row in zip(banks, held, strict=True)
    ]
    further = [{key: data[key] for key in data if key not in _OWN} for data in nodes.values()]
    outside = graph.graph.get("external_liabilities")
    if isinstance(outside, dict):  # Nodes may have been removed or added since.
        outside = {bank: outside[bank] for bank in banks} if set(banks) <= set(outside) else None
    network = Network(
        liabilities,
        {bank: data["net_external"] for bank, data in nodes.items()},
        holdings,
        banks,
        assets,
        prices or None,
        details=pd.DataFrame(further, banks),
        external_liabilities=outside,
    )
    assumptions = tuple(map(str, inputs.listed(graph.graph.get("assumptions", ()))))
    return network_of(replace(arrays_of(network), assumptions=assumptions or None))


def _check_node(bank: Name, data: dict[str, object]) -> None:
    if "net_external" not in data:
        raise InputError(f"The node {bank!r} has no attribute 'net_external'.")
    if not isinstance(data.get("holdings", {}), dict):
        raise InputError(f"The holdings of the node {bank!r} must be a dict from asset to amount.")


def _liabilities(graph: nx.DiGraph, banks: pd.Index, amount: str) -> sparse.coo_array:
    place = {bank: number for number, bank in enumerate(banks)}
    edges = list(graph.edges(data=amount))
    amounts = [
        inputs.amount(owed, f"The {amount!r} of the edge {debtor!r} → {creditor!r}")
        for debtor, creditor, owed in edges
    ]
    debtors = np.array([place[debtor] for debtor, _, _ in edges], dtype=int)
    creditors = np.array([place[creditor] for _, creditor, _ in edges], dtype=int)
    return sparse.coo_array((amounts, (debtors, creditors)), shape=(len(banks), len(banks)))
