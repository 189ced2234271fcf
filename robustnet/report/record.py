"""What went into a report, so that it can be made again."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy import sparse

from robustnet.errors import InputError
from robustnet.network import Network, arrays_of
from robustnet.problems import MultiPeriodProblem, typeset
from robustnet.problems.shared.editable import EditableProblem
from robustnet.shocks import Custom
from robustnet.shocks.sets import sample_of
from robustnet.solvers.expressions.inspection import listed_constraints
from robustnet.solvers.expressions.named import Named
from robustnet.stress_test import StressTest

_MOST_NUMBERS = 150  # A larger table stands as its checksum.


def files_record(paths: Iterable[Path]) -> list[tuple[str, str]]:
    """Each file with its checksum."""
    record = []
    for path in dict.fromkeys(paths):
        with path.expanduser().open("rb") as file:
            record.append(
                (f"File {path}", "SHA-256 " + hashlib.file_digest(file, "sha256").hexdigest())
            )
    return record


def test_record(name: str, test: StressTest) -> list[tuple[str, str]]:
    """Its network and its settings."""
    network, weights, baseline = test.network, test.weights, test.baseline
    settings = {
        "shocks": test.shocks,
        "model": test.model,
        "measure": test.measure,
        **({"weights": weights[weights != 1]} if (weights != 1).any() else {}),
        **({"baseline": baseline[baseline != 0]} if baseline.any() else {}),
    }
    lines = [f"{word} = {spelled(value, network)}" for word, value in settings.items()]
    if (sample := sample_of(test.shocks)) is not None:
        lines.append(f"covariance: of {sample.account(arrays_of(network).assets)}")
    return [(f"Test {name}", "\n".join([f"network: {_network_words(network)}", *lines]))]


def spelled(value: Any, network: Network) -> str:
    """A value much as it would be typed."""
    if isinstance(value, Custom):
        return f"Custom({_constraints(value, network)})"
    if isinstance(value, EditableProblem):
        parameters = (each for each in value.problem.parameters() if each.id != value.shock.id)
        lines = [f"{each.name()} = {spelled(each.value, network)}" for each in parameters]
        if isinstance(value, MultiPeriodProblem):
            lines.append(f"interest = {spelled(value.interest, network)}")
            lines.append(f"inflows = {spelled(value.inflows, network)}")
        # The formulas round numbers, and give a long array only a letter.
        in_full = f"\nAs cvxpy writes it:\n{value.problem}"
        return "\n".join([f"{type(value).__name__}:\n{typeset(value)}", *lines, in_full])
    if is_dataclass(value):
        parts = (
            f"{each.name}={spelled(getattr(value, each.name), network)}"
            for each in fields(value)
            if getattr(value, each.name) is not None
        )
        return f"{type(value).__name__}({', '.join(parts)})"
    if isinstance(value, Mapping):
        return (
            "{"
            + ", ".join(f"{name!r}: {spelled(each, network)}" for name, each in value.items())
            + "}"
        )
    if sparse.issparse(value) or isinstance(value, np.ndarray | pd.Series | pd.DataFrame):
        table = value.toarray() if sparse.issparse(value) else value
        if table.size > _MOST_NUMBERS:
            return f"<{' × '.join(map(str, table.shape))} numbers, {_checksum(table)}>"
        return repr(table.tolist() if isinstance(table, np.ndarray) else table.to_dict())
    if isinstance(value, list | tuple):
        return "[" + ", ".join(spelled(each, network) for each in value) + "]"
    return (
        f"<the function {getattr(value, '__qualname__', type(value).__name__)}>"
        if callable(value)
        else repr(value)
    )


def _constraints(shocks: Custom, network: Network) -> str:
    delta = Named(cp.Variable(len(network.assets), "delta"), arrays_of(network).assets)
    try:
        rows = listed_constraints(
            lambda: shocks.constraints(delta, cp.Variable(name="eps", nonneg=True)), ""
        )
        at = ""
    except InputError:  # It needs ε as a plain number.
        rows, at = listed_constraints(lambda: shocks.constraints(delta, 1.0), ""), "at eps = 1: "
    return at + "; ".join(map(str, rows))


def _network_words(network: Network) -> str:
    arrays = arrays_of(network)
    debts = arrays.liabilities.sorted_indices()
    held = sparse.csr_array(arrays.positions).sorted_indices()
    parts = [
        arrays.net_external,
        arrays.prices,
        *(getattr(each, part) for each in (debts, held) for part in ("indptr", "indices", "data")),
    ]
    parts += [] if arrays.external_liabilities is None else [arrays.external_liabilities]
    return (
        f"{len(arrays.banks):,} banks and {len(arrays.assets):,} assets, "
        f"{_checksum(np.concatenate(parts))}"
    )


def _checksum(numbers: Any) -> str:
    return (
        "checksum "
        + hashlib.sha256(np.ascontiguousarray(numbers, "<f8").tobytes()).hexdigest()[:16]
    )
