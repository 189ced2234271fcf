"""From the options to the network and its tests."""

import sys
from argparse import Namespace
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import robustnet as rn
from robustnet import inputs
from robustnet.cli.arguments import Percent, Unasked, number
from robustnet.cli.model_option import model_of
from robustnet.display import printable, text
from robustnet.errors import InputError, closest, some
from robustnet.io.asset_tables import AssetTables
from robustnet.io.options import Options
from robustnet.io.reader import inspect
from robustnet.io.tables.findings import Findings
from robustnet.network import Network, arrays_of
from robustnet.shocks.market.sample import covariance_of
from robustnet.shocks.sets import POWERS


def inspected(arguments: Namespace) -> tuple[Network | None, Findings]:
    given = {each.name: getattr(arguments, each.name) for each in fields(Options)}
    given["columns"], given["where"] = dict(given["columns"] or ()), {}
    for header, value in arguments.where or ():
        given["where"].setdefault(header, []).append(value)
    return inspect(arguments.path, Options(**given))


def failures_before_any_shock(unshocked: rn.Clearing) -> list[str]:
    words = (
        f"In default before any shock: {some(unshocked.defaulted)}. With no shock, "
        f"{text(unshocked.loss)} is lost."
    )
    return [words] if unshocked.defaulted else []


def _names_a_file(baseline: str) -> bool:
    return "=" not in baseline or Path(baseline).is_file()


class Setup:
    """`notices` grows by all that is assumed on the way, and `files` by each that is read.

    `read` says how each table was understood.
    """

    def __init__(self, arguments: Namespace, notices: list[str]) -> None:
        self.arguments, self.notices, self.files = arguments, notices, list[Path]()
        self.read: list[str] = []
        self._told = 0
        self.source, self.network = self._load()
        self.tell()
        try:
            self.notices += failures_before_any_shock(self.unshocked)
        finally:  # A notice may explain an error, as that of a column which was left out.
            self.tell()

    def tell(self) -> None:
        """Print the notices that are new."""
        self.notices[:] = dict.fromkeys(self.notices)
        for notice in self.notices[self._told :]:
            print(
                f"Note: {printable(notice)}", file=sys.stderr if self.arguments.json else sys.stdout
            )
        self._told = len(self.notices)

    @cached_property
    def tests(self) -> dict[str, rn.StressTest]:
        """By the name of the shock set."""
        arguments = self.arguments
        asked = [arguments.model or "", *(getattr(arguments, "compare", None) or ())]
        if arguments.depth and not any(
            "fire" in each.lower() and "depth" not in each for each in asked
        ):
            raise InputError("--depth is for a model fire-sales that names no depth of its own.")
        self._require_use_of_moves()
        weights = None if arguments.weights is None else self.column(arguments.weights)
        settings: Any = {"baseline": self._baseline(), "measure": arguments.measure}
        settings["model"] = arguments.model and self.model(arguments.model)
        return {
            name: rn.StressTest(
                self.network,
                rn.shocks.Bounded(shocks, upper=0) if arguments.falling else shocks,
                weights,
                **settings,
            )
            for name, shocks in self._shock_sets().items()
        }

    @cached_property
    def unshocked(self) -> rn.Clearing:
        """In the tests' own model and loss, and without their baseline."""
        test = next(iter(self.tests.values()))
        settings: Any = {"model": test.model, "measure": test.measure}
        return rn.StressTest(self.network, "linf", test.weights, **settings).worst_case(0).clearing

    @property
    def only_test(self) -> tuple[str, rn.StressTest]:
        if len(self.tests) > 1:
            raise InputError(
                "This command runs one set of shocks: pass --shocks or a covariance, not both."
            )
        return next(iter(self.tests.items()))

    def model(self, words: str) -> Any:
        def depths(name: str) -> pd.Series:
            return self._tables.depths(self._file(name))

        return model_of(words, self.column, depths, self.arguments.depth)

    def scenarios(self, name: str) -> pd.DataFrame:
        return self._tables.scenarios(self._file(name))

    def column(self, name: str) -> pd.Series:
        """A column of numbers from the banks table. The outside creditors have no entry."""
        network, known = self.network, self.network.to_frame()
        if (outside := network.external_liabilities) is not None:
            known[outside.name] = outside
        table = network.details.join(known.drop(columns=network.details.columns, errors="ignore"))
        if name not in table:
            raise InputError(f"The banks table has no column {name!r}.{closest(name, table)}")
        values = table[name][arrays_of(network).is_bank].replace("", np.nan)
        return pd.Series(inputs.vector(values, values.index, f"The column {name!r}"), values.index)

    def _load(self) -> tuple[str, Network]:
        arguments = self.arguments
        if arguments.path is None and arguments.banks is None:
            unused = (
                each
                for each in fields(Options)
                if each.name not in ("encoding", "decimal") or not self._reads_tables
            )
            if any(getattr(arguments, each.name) != each.default for each in unused):
                raise InputError("The options for reading files need a PATH, or --banks.")
            return "Built-in example", rn.examples.eight_banks()
        network, findings = inspected(arguments)
        if network is None:
            raise findings.error("The network")
        self.notices += findings.notices
        self.files += findings.files
        self.read += findings.read
        return Path(arguments.path or arguments.banks).resolve().name, network

    @property
    def _reads_tables(self) -> bool:
        names = "covariance", "returns", "depth", "baseline", "scenarios"
        return any(getattr(self.arguments, name, None) for name in names)

    def _file(self, name: str) -> Path:
        self.files.append(Path(name))
        return Path(name)

    @cached_property
    def _tables(self) -> AssetTables:
        arguments = self.arguments
        return AssetTables(
            self.network.prices,
            self.notices,
            arguments.encoding,
            arguments.decimal,
            arguments.relative,
            arguments.moves,
            is_shared=len(self._files_of_moves) > 1,
            read=self.read,
        )

    @property
    def _files_of_moves(self) -> list[str]:
        arguments = self.arguments
        baselines = filter(_names_a_file, arguments.baseline or ())
        names = arguments.returns, getattr(arguments, "scenarios", None), *baselines
        return list(filter(None, names))

    def _require_use_of_moves(self) -> None:
        arguments = self.arguments
        said = arguments.moves
        is_used = (
            self._files_of_moves
            or (said == "fractions" and arguments.covariance)
            or (said != "levels" and arguments.baseline)
        )
        if said and not is_used:
            raise InputError(
                f"--moves {said} is for a file of returns, of scenarios or with a baseline."
                + " A covariance states its unit in its headers, as in 'bonds (%)'."
                * bool(arguments.covariance)
            )

    def _shock_sets(self) -> dict[str, Any]:
        arguments, prices = self.arguments, self.network.prices
        has_covariance = bool(arguments.covariance or arguments.returns)
        if arguments.hold_others and not has_covariance:
            raise InputError("--hold-others is for --covariance or --returns.")
        norms = [arguments.shocks] if isinstance(arguments.shocks, str) else arguments.shocks
        if norms is None or isinstance(norms[0], Unasked):
            norms = [] if has_covariance else norms or ["linf", "l1"]
        scale = prices if self._is_relative(has_covariance) and (prices != 1).any() else None
        sets: dict[str, Any] = {str(norm): rn.shocks.Ball(POWERS[norm], scale) for norm in norms}
        still = {"hold_others": arguments.hold_others}
        if arguments.covariance:
            table = self._tables.covariance(self._file(arguments.covariance))
            moves = table.mul(prices[table.index], axis=0).mul(prices[table.columns], axis=1)
            sets["covariance"] = rn.shocks.Ellipsoid(moves, **still)
        elif arguments.returns:
            table = self._tables.returns(self._file(arguments.returns))
            moves = covariance_of(table, prices[table.columns].to_numpy())
            sets["covariance"] = rn.shocks.Ellipsoid(moves, **still)
        if (
            has_covariance
            and arguments.hold_others
            and len(others := prices.index.difference(table.columns, sort=False))
        ):
            self.notices.append(
                f"Under the covariance, these prices are held still: {some(others)}."
            )
        return sets

    def _is_relative(self, has_covariance: bool) -> bool:
        """Whether sizes are parts of today's prices, where those are not all 1."""
        arguments = self.arguments
        eps, target = getattr(arguments, "eps", None), getattr(arguments, "target", None)
        sizes = eps if isinstance(eps, list) else [] if eps is None else [eps]
        if target is not None and arguments.objective != "loss":
            sizes = [*sizes, target]
        elif isinstance(target, Percent):
            raise InputError("A --target for the loss is an amount, and no percentage.")
        percents = [isinstance(each, Percent) for each in sizes]
        if any(percents) and has_covariance:
            raise InputError("With a covariance, sizes count standard deviations: write 3, not 3%.")
        if (
            any(percents)
            and not (all(percents) or arguments.relative)
            and (self.network.prices != 1).any()
        ):
            raise InputError(
                "Here a plain size is a move in the units of the prices, and a percentage is a "
                "part of each price. Write all sizes one way."
            )
        return any(percents) or arguments.relative

    def _baseline(self) -> dict[Any, float]:
        baseline: dict[Any, float] = {}
        prices = self.network.prices
        for words in self.arguments.baseline or ():
            if _names_a_file(words):
                moves = self._tables.baseline(self._file(words)).to_dict()
            else:
                name, _, value = words.rpartition("=")
                asset = prices.index[inputs.position(name.strip(), prices.index.map(str))]
                try:
                    move = number(value)
                except ValueError:
                    raise InputError(
                        f"In the baseline {words!r}, write the move as -0.2 or -20%."
                    ) from None
                moves = {asset: self._tables.typed_move(asset, move, isinstance(move, Percent))}
            if twice := [each for each in moves if each in baseline]:
                raise InputError(f"The baseline moves {twice[0]!r} twice.")
            baseline |= moves
        return baseline
