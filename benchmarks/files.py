"""Reading a long list of liabilities."""

import tempfile
import warnings
from pathlib import Path

import pandas as pd

import robustnet as rn
from benchmarks.measure import duration, require_agreement, row, timed


def reading():
    net = rn.examples.random_sparse(100_100, 1)
    debts, banks = net.liabilities.tocoo(), net.net_external.index
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", rn.InputNotice)
        folder = Path(name)
        net.net_external.to_csv(folder / "banks.csv")
        table = pd.DataFrame(
            {"debtor": banks[debts.row], "creditor": banks[debts.col], "amount": debts.data}
        )
        table.to_csv(folder / "liabilities.csv", index=False)
        parsing, _ = timed(lambda: pd.read_csv(folder / "liabilities.csv"), 3)
        ours, read = timed(lambda: rn.read_network(folder), 3)
    building, _ = timed(lambda: rn.Network(debts, net.net_external), 3)
    require_agreement(abs(read.liabilities - net.liabilities).max(), 0, 0)
    ratio = (ours - building) / parsing
    result = f"{ratio:.1f}× ({duration(ours)}, less {duration(building)} to build, against {duration(parsing)})"
    row(f"reading {debts.nnz:,} liabilities, against pandas.read_csv", result, "≤ 3×", ratio <= 3)
