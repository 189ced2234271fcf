"""The network: who owes whom, who holds what, and each bank's outside position."""

from __future__ import annotations

from dataclasses import fields
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from robustnet import inputs, network_parts
from robustnet.argument_types import Name
from robustnet.arrays import OUTSIDE_CREDITORS, NetworkArrays
from robustnet.display import Displayed, Fact
from robustnet.errors import InputError
from robustnet.matrices import dense, padded

if TYPE_CHECKING:
    import networkx
    from matplotlib.axes import Axes

    from robustnet.results import Clearing


class Network(Displayed):
    """Banks that owe each other and hold the same assets. Immutable.

    Lists, arrays and sparse matrices are taken in order; pandas objects and dicts are
    aligned by label.

    Args:
        liabilities: P̄, where row i, column j is what bank i owes bank j.
        net_external: c̄, outside assets less outside debts, holdings at today's prices included.
        holdings: S, a bank a row and an asset a column; negative is short. None for no assets.
            A large sparse matrix stays sparse.
        banks: Names of the banks, and their order.
        assets: Names of the assets, and their order.
        prices: Today's prices. Without them holdings are market values and ε is a fraction.
        details: Further columns about the banks, kept and written but never computed with.
        external_liabilities: The outside debts that c̄ is net of, if they are known.
    """

    _arrays: NetworkArrays

    def __init__(
        self,
        liabilities: Any,
        net_external: Any,
        holdings: Any = None,
        banks: Any = None,
        assets: Any = None,
        prices: Any = None,
        *,
        details: pd.DataFrame | None = None,
        external_liabilities: Any = None,
    ) -> None:
        bank_index = network_parts.bank_names(banks, liabilities, net_external, holdings)
        asset_index, positions = network_parts.holdings(holdings, bank_index, assets, prices)
        if inputs.labels_of(prices) is not None:
            inputs.positions(inputs.labels_of(prices), asset_index, "prices")
        vars(self)["_arrays"] = NetworkArrays(
            bank_index,
            asset_index,
            network_parts.liabilities(liabilities, bank_index),
            inputs.vector(net_external, bank_index, "net_external"),
            positions,
            inputs.positive_vector(prices, asset_index, "prices"),
            network_parts.details(details, bank_index),
            network_parts.outside_debts(external_liabilities, bank_index),
        )

    @classmethod
    def from_balance_sheets(
        cls,
        liabilities: Any,
        external_assets: Any,
        external_liabilities: Any,
        holdings: Any = None,
        banks: Any = None,
        assets: Any = None,
        prices: Any = None,
        *,
        seniority: str = "senior",
        details: pd.DataFrame | None = None,
    ) -> Network:
        """Build a network from outside assets (holdings included) and outside debts.

        With `seniority="senior"` outside creditors are paid first. With `"equal"` they share
        pro rata with the banks, as in Eisenberg and Noe: they become one more node, named
        "Outside creditors", and what they lose counts in the loss.
        """
        inputs.choice(seniority, ("senior", "equal"), "seniority")
        index = network_parts.bank_names(
            banks, liabilities, external_assets, external_liabilities, holdings
        )
        owned = inputs.vector(external_assets, index, "external_assets")
        owed = inputs.vector(external_liabilities, index, "external_liabilities")
        parts = liabilities, owned - owed, holdings, index, assets, prices
        senior = cls(*parts, details=details, external_liabilities=owed)
        return senior if seniority == "senior" else with_equal_seniority(senior)

    @classmethod
    def from_equity(
        cls,
        liabilities: Any,
        equity: Any,
        holdings: Any = None,
        banks: Any = None,
        assets: Any = None,
        prices: Any = None,
        *,
        total_assets: Any = None,
        external_liabilities: Any = None,
        seniority: str = "senior",
        details: pd.DataFrame | None = None,
    ) -> Network:
        """Build a network from each bank's net worth when everyone pays in full.

        The outside debts, which `seniority="equal"` needs, are `external_liabilities`, or what
        `total_assets` leaves after equity and interbank debts. Give one of the two at most.
        """
        inputs.choice(seniority, ("senior", "equal"), "seniority")
        index = network_parts.bank_names(banks, liabilities, equity, holdings)
        debts, worth = (
            network_parts.liabilities(liabilities, index),
            inputs.vector(equity, index, "equity"),
        )
        owed, claims = debts.sum(axis=1), debts.sum(axis=0)
        if total_assets is not None:
            if external_liabilities is not None:
                raise InputError("Give total_assets or external_liabilities, not both.")
            total = inputs.vector(total_assets, index, "total_assets")
            is_enough = total - worth - owed >= -1e-6 * np.abs(total)
            inputs.require(
                is_enough, total, [index], "total_assets", "at least equity plus interbank debts"
            )
            external_liabilities = np.maximum(total - worth - owed, 0.0)
        parts = debts, worth + (owed - claims), holdings, index, assets, prices
        senior = cls(*parts, details=details, external_liabilities=external_liabilities)
        return senior if seniority == "senior" else with_equal_seniority(senior)

    @classmethod
    def from_networkx(cls, graph: networkx.DiGraph, amount: str = "amount") -> Network:
        """Read a directed graph whose edges run from debtor to creditor. See `to_networkx`."""
        from robustnet.io.graphs import from_graph

        return from_graph(graph, amount)

    @property
    def banks(self) -> tuple[Name, ...]:
        """The banks' names, in the order of every vector and matrix."""
        return tuple(self._arrays.banks)

    @property
    def assets(self) -> tuple[Name, ...]:
        """The assets' names."""
        return tuple(self._arrays.assets)

    @property
    def liabilities(self) -> sparse.csr_array:
        """A copy of P̄: rows owe columns."""
        return self._arrays.liabilities.copy()

    @property
    def net_external(self) -> pd.Series:
        """A copy of c̄."""
        return self._arrays.by_bank(self._arrays.net_external.copy(), "net_external")

    @property
    def external_liabilities(self) -> pd.Series | None:
        """A copy of the outside debts, or None if they are not known."""
        outside = self._arrays.external_liabilities
        return None if outside is None else self._arrays.by_bank(outside, "external_liabilities")

    @property
    def holdings(self) -> pd.DataFrame:
        """A copy of S."""
        arrays = self._arrays
        return pd.DataFrame(
            dense(arrays.positions).copy(), arrays.banks.view(), arrays.assets.view()
        )

    @property
    def prices(self) -> pd.Series:
        """A copy of today's prices."""
        return self._arrays.by_asset(self._arrays.prices.copy(), "price")

    @property
    def equity(self) -> pd.Series:
        """Net worth when everyone pays in full: c̄ + P̄ᵀ1 − P̄1."""
        balance = self._arrays.liabilities.sum(axis=0) - self._arrays.liabilities.sum(axis=1)
        return self._arrays.by_bank(self._arrays.net_external + balance, "equity")

    @property
    def details(self) -> pd.DataFrame:
        """A copy of the further columns about the banks."""
        return self._arrays.details.copy()

    def bank_index(self, name: Name) -> int:
        """Where a bank stands in every vector and matrix."""
        return inputs.position(name, self._arrays.banks)

    def asset_index(self, name: Name) -> int:
        """Where an asset stands in a shock, and among the columns of the holdings."""
        return inputs.position(name, self._arrays.assets)

    def clear(
        self,
        shock: Any = None,
        which: str = "greatest",
        *,
        model: Any = None,
        measure: str = "debts",
    ) -> Clearing:
        """The payments p = min(p̄, max(0, c̄ + Sδ + Aᵀp)) after the price move `shock`.

        `which` picks the "greatest" or the "least" solution. Assets that a named shock
        leaves out do not move. `model` and `measure` are as in a `StressTest`.
        """
        from robustnet.analysis.clearing import clear

        inputs.choice(which, ("greatest", "least"), "which")
        move = inputs.vector({} if shock is None else shock, self._arrays.assets, "shock", 0.0)
        return clear(self._arrays, move, which, model, measure)

    def with_link(
        self, debtor: Name, creditor: Name, amount: float, *, keep_equity: bool = True
    ) -> Network:
        """A network in which this debt has that amount. The difference is settled in cash.

        Without `keep_equity` no cash changes hands, so the two banks' equity moves.
        """
        from robustnet.analysis import what_if

        return network_of(what_if.with_link(self._arrays, debtor, creditor, amount, keep_equity))

    def without_link(self, debtor: Name, creditor: Name, *, keep_equity: bool = True) -> Network:
        """`with_link` for an amount of 0."""
        return self.with_link(debtor, creditor, 0, keep_equity=keep_equity)

    def without_bank(self, bank: Name, *, keep_equity: bool = True) -> Network:
        """The other banks. Its debts and claims are settled in cash, or else written off."""
        from robustnet.analysis import what_if

        return network_of(what_if.without_bank(self._arrays, bank, keep_equity))

    def netted(self) -> Network:
        """Each pair of banks sets off what they owe each other. No equity moves."""
        from robustnet.analysis import what_if

        return network_of(what_if.netted(self._arrays))

    def centrally_cleared(self, share: float, fund: float) -> Network:
        """A central counterparty takes over `share` of every interbank debt, and nets it.

        It is one more bank, whose equity `fund` comes from outside. No other equity moves.
        """
        from robustnet.analysis import what_if

        return network_of(what_if.centrally_cleared(self._arrays, share, fund))

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the estimate or the what-if steps behind it assume. Files do not keep them."""
        return self._arrays.assumptions or ()

    def write(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Save as a workbook if `path` ends in .xlsx, and as a folder of CSV files if not.

        The files do not keep the network's `assumptions`: if it has any, a notice lists them.
        """
        from robustnet.io.writer import write_network

        write_network(self._arrays, path, overwrite)

    def to_networkx(self) -> networkx.DiGraph:
        """A graph with an `amount` on each edge, from debtor to creditor.

        Nodes carry `net_external`, `holdings` (a dict) and the details. The graph carries
        `prices`, and any `external_liabilities` and `assumptions`.
        """
        from robustnet.io.graphs import to_graph

        return to_graph(self._arrays)

    def to_frame(self) -> pd.DataFrame:
        """Each bank's balance sheet in brief."""
        debts = self._arrays.liabilities
        totals = {"interbank_assets": debts.sum(axis=0), "interbank_liabilities": debts.sum(axis=1)}
        return self.net_external.to_frame().assign(**totals, equity=self.equity)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the banks and their largest debts."""
        from robustnet.plots.network import draw_network

        return draw_network(self._arrays, None, ax)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Network is immutable: build a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        parts = {each.name: getattr(self._arrays, each.name) for each in fields(self._arrays)}
        parts["holdings"] = parts.pop("positions")  # As stored pickles call it.
        return {f"_{name}": part for name, part in parts.items() if part is not None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = {name[1:]: part for name, part in state.items()}
        vars(self)["_arrays"] = NetworkArrays(positions=parts.pop("holdings"), **parts)

    def _summary(self) -> tuple[str, list[Fact]]:
        return "Network", [
            ("banks", len(self._arrays.banks)),
            ("assets", len(self._arrays.assets)),
            ("links", self._arrays.liabilities.nnz),
            ("total owed", float(self._arrays.liabilities.sum())),
            ("total equity", float(self.equity.sum())),
            *(("assumes", each) for each in self.assumptions),
        ]


def arrays_of(network: Network) -> NetworkArrays:
    """The way in to a network's data, for all of the package."""
    if not isinstance(network, Network):
        raise InputError(f"This needs a Network, not {type(network).__name__}.")
    return network._arrays


def network_of(arrays: NetworkArrays) -> Network:
    """A network around data that is checked already."""
    network = object.__new__(Network)
    vars(network)["_arrays"] = arrays
    return network


def with_equal_seniority(senior: Network) -> Network:
    """The outside creditors as one more node. The network must know its outside debts."""
    arrays, everyone = senior._arrays, [*senior.banks, OUTSIDE_CREDITORS]
    if (owed := arrays.external_liabilities) is None:
        raise InputError("Equal seniority needs external_liabilities or total_assets.")
    if OUTSIDE_CREDITORS in arrays.banks:
        raise InputError(f"Equal seniority needs the name {OUTSIDE_CREDITORS!r}: rename it.")
    extended = sparse.hstack([arrays.liabilities, sparse.csr_array(owed[:, None])]).tocsr()
    extended.resize(len(everyone), len(everyone))
    owned = np.append(arrays.net_external + owed, 0.0)
    held = padded(arrays.positions, rows=1)
    parts = extended, owned, held, everyone, senior.assets, senior.prices
    return Network(
        *parts, details=arrays.details.reindex(everyone), external_liabilities=0 * owned + 0.0
    )
