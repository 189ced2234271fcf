"""Reading a long list of liabilities."""

import tempfile
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import robustnet as rn
from benchmarks.measure import duration, require_agreement, row, timed


def reading():
    debts = sparse.triu(sparse.random_array((10_000, 10_000), density=0.02001, rng=0), 1) * 1000
    compare_reading(rn.Network(debts, np.ones(10_000)))
    compare_reading(rn.examples.random_sparse(100_100, 1))


def compare_reading(net):
    debts, banks = net.liabilities.tocoo(), net.net_external.index
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", rn.InputNotice)
        folder = Path(name)
        net.net_external.to_csv(folder / "banks.csv")
        table = pd.DataFrame(
            {"debtor": banks[debts.row], "creditor": banks[debts.col], "amount": debts.data}
        )
        table.to_csv(folder / "liabilities.csv", index=False)
        as_installed, _ = timed(lambda: pd.read_csv(folder / "liabilities.csv"), 3)
        with pd.option_context("mode.string_storage", "python"):  # As without pyarrow.
            parsing, _ = timed(lambda: pd.read_csv(folder / "liabilities.csv"), 3)
        ours, read = timed(lambda: rn.read_network(folder), 3)
    building, _ = timed(lambda: rn.Network(debts, net.net_external), 3)
    require_agreement(abs(read.liabilities - net.liabilities).max(), 0, 0)
    ratio = (ours - building) / parsing
    result = (
        f"{ratio:.1f}× ({duration(ours)}, less {duration(building)} to build, against "
        f"{duration(parsing)})"
    )
    row(
        f"reading {debts.nnz:,} liabilities of {len(banks):,} banks, against pandas.read_csv",
        result,
    )
    if find_spec("pyarrow"):
        ratio = (ours - building) / as_installed
        result = f"{ratio:.1f}× (against {duration(as_installed)})"
        row("… where pandas keeps its strings in pyarrow", result)
