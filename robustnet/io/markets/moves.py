"""The one place that decides what a table of moves holds: fractions, percentages or levels.

A cell's own sign, as in "-5%", counts first. Then comes the unit that its column, its row or the
title states, and then `--moves`. Numbers that are left without a unit are fractions, or amounts
where the network has prices, unless they clearly look like something else.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from robustnet.array_types import Floats, Mask
from robustnet.errors import InputError, some
from robustnet.io.markets.cells import Cells
from robustnet.io.tables.findings import Findings
from robustnet.shocks.market import histories, moves
from robustnet.shocks.market.moves import Suspicion
from robustnet.units import PERCENT, UNITS, units_in

_GAP_CODES = (-99.99, -999.0)  # As in Kenneth French's tables of returns.
_SMALL_PERCENTAGE = 0.5  # A table with none above this may be in fractions after all.
_SMALL_AMOUNT = 0.02  # The same for moves by an amount, as a part of the price.
_FACTOR = re.compile(r"(\bx|[×*]|\b(times|(multiplied|scaled|divided) by)) ?(10|1,0|1e)", re.I)
_OF_FALLS = re.compile(r"\b(haircut|fall|decline|drop|loss|losse)s?\b", re.I)
_REMEDIES = {
    "levels": "If they are, pass --moves levels{}. For percentages, pass --moves percent.",
    "percent": "If they are, pass --moves percent. For prices or levels, pass --moves levels{}.",
}

# From the numbers, and which of them are known to be parts of the price, to a suspicion.
Judge = Callable[[pd.DataFrame, Mask], Suspicion | None]


class _Wholes(NamedTuple):
    """What to divide each cell by, or NaN where nothing says, and how that is known."""

    divisors: Floats
    words: list[str]


@dataclass(frozen=True)
class _Reading:
    """Levels, or moves. Those that are `marked` are parts of the price. The rest are as written."""

    values: pd.DataFrame
    marked: Mask
    words: str
    holds_levels: bool = False
    suspicion: Suspicion | None = None


@dataclass(frozen=True)
class Moves:
    """Turns cells into moves, and notes in `findings` how.

    Attributes:
        prices: Today's, for all assets, by their names as text.
        said: The value of `--moves`.
        relative: Whether a plain number is a part of the price, even where the network has prices.
        is_shared: Whether `said` is for several tables, of which some may hold no levels.
    """

    prices: pd.Series
    findings: Findings
    said: str | None = None
    relative: bool = False
    is_shared: bool = False

    def returns(self, cells: Cells) -> pd.DataFrame:
        """Fractions of the price, without gaps."""
        step = histories.step_of(cells.values)
        if self.said != "fractions":
            cells = replace(cells, values=cells.values.mask(cells.values.isin(_GAP_CODES)))
        reading = self._decide(
            cells, lambda values, _: moves.suspect_returns(values, step), "fractions", ""
        )
        if reading.holds_levels:
            returns = histories.returns_of_prices(reading.values, cells.source)
        else:
            returns = histories.complete_returns(reading.values, cells.source)
            self._tell_of_suspicion(cells, reading)
        self.findings.notices += returns.notices
        self._record(cells, returns.account, reading.words)
        return returns.table

    def scenarios(self, cells: Cells, is_baseline: bool) -> pd.DataFrame:
        """Moves in the units of the prices. A blank is no move."""
        prices = self.prices[cells.values.columns].to_numpy()
        by_amount = bool((self.prices != 1).any()) and not self.relative

        def are_parts(marked: Mask) -> Mask:
            return marked if by_amount else np.ones_like(marked)

        def judge(values: pd.DataFrame, marked: Mask) -> Suspicion | None:
            parts = values / np.where(are_parts(marked), 1.0, prices)
            return moves.suspect_scenarios(parts.to_numpy(), values.index, by_amount)

        plain = "moves in the units of the prices" if by_amount else "fractions"
        reading = self._decide(cells, judge, plain, ", with today's in the first row")
        if reading.holds_levels:
            today = self._row_of_today(cells.source, reading)
            levels = reading.values
            shocks = (levels.drop(index=today) - levels.loc[today]) / levels.loc[today] * prices
            words = f"{reading.words}, with {today!r} as today"
        else:
            shocks = reading.values * np.where(are_parts(reading.marked), prices, 1.0)
            words = reading.words
            self._tell_of_missing_signs(cells)
            if by_amount:
                self._tell_of_small_amounts(cells.source, reading, prices)
            if is_baseline:  # Scenarios are reviewed when they are cleared.
                self._tell_of_suspicion(cells, reading)
        content = "the baseline" if is_baseline else _counted(len(shocks), "scenario")
        self._record(cells, content, words)
        return shocks.fillna(0.0)

    def typed(self, move: float, has_sign: bool, asset: str) -> float:
        """A move from the command line, with or without a percent sign, in the price's units."""
        price = float(self.prices[asset])
        if self.said == "percent" and not has_sign:
            self.findings.notices.append(
                f"By --moves percent, the baseline moves {asset} by {move:g}%."
            )
            return move / PERCENT.whole * price
        shock = move * price if has_sign or self.relative else move
        if shock < -price:
            self.findings.notices.append(
                f"The baseline takes the price of {asset} below zero. Write a fall of 20% as -20%."
            )
        return shock

    def covariance(self, cells: Cells) -> pd.DataFrame:
        """That of returns as fractions, from a square table. One triangle may be blank.

        A stated unit is that of the returns, so an entry is divided by it twice.
        """
        stated = self._stated(cells)
        wholes = np.nan_to_num(np.diag(stated.divisors), nan=1.0)
        written = cells.values / np.nan_to_num(cells.own, nan=1.0)
        table = written / np.where(np.isnan(cells.own), np.outer(wholes, wholes), 1.0)
        is_triangle = table.isna().any(axis=None)
        table = table.fillna(table.T)
        blanks = np.argwhere(table.isna().to_numpy())
        if len(blanks):
            row, column = blanks[0]
            raise InputError(
                f"{cells.source}: the entry for {table.index[row]!r} and {table.columns[column]!r} "
                "is blank, and needs a number."
            )
        as_written = written.fillna(written.T).to_numpy()
        if moves.is_correlation(as_written) or moves.is_correlation(as_written / PERCENT.whole):
            self.findings.notices.append(moves.CORRELATIONS)
        else:
            self.findings.notices += moves.doubts_on_variances(np.diag(table), table.index)
        if not stated.words:
            self._tell_of_unused_captions(cells, "fractions")
        form = "a covariance, from one triangle," if is_triangle else "a covariance"
        self._record(cells, f"{form} of returns", "; ".join(stated.words) or "fractions")
        return table

    def _decide(self, cells: Cells, judge: Judge, plain: str, of_levels: str) -> _Reading:
        """`plain` says what a number without a unit is, and `of_levels` what levels need."""
        if self._is_meant_for_another(cells, judge):
            self.findings.notices.append(
                f"Despite --moves fractions, {cells.source} is read in the unit that it states."
            )
            return replace(self, said=None)._decide(cells, judge, plain, of_levels)
        stated = self._stated(cells)
        has_move = np.nan_to_num(cells.values.to_numpy()) != 0
        is_plain = np.isnan(stated.divisors) & np.isnan(cells.own) & has_move
        wholes = self._wholes(cells, stated, is_plain, plain)
        marked = ~np.isnan(wholes.divisors)
        values = cells.values / np.where(marked, wholes.divisors, 1.0)
        reading = _Reading(values, marked, "; ".join(wholes.words), suspicion=judge(values, marked))

        if self.said == "levels":
            if not self._holds_moves_after_all(reading, has_plain=bool(is_plain.any())):
                return replace(reading, words="levels, by --moves", holds_levels=True)
            self.findings.notices.append(
                f"{cells.source} holds no levels, and is read as {reading.words}."
            )
        if self.said in (None, "levels"):
            _refuse_what_looks_otherwise(cells.source, reading, judge, of_levels)
        self._tell_of_doubtful_units(cells, wholes.divisors, is_plain & ~marked, plain)
        return reading

    def _wholes(self, cells: Cells, stated: _Wholes, is_plain: Mask, plain: str) -> _Wholes:
        """By a cell's own unit, or else the `stated` one, or else `--moves`."""
        divisors = np.where(np.isnan(cells.own), stated.divisors, cells.own)
        words = list(stated.words)
        if not np.isnan(cells.own).all():
            own = np.where(cells.own == 1, PERCENT.whole, cells.own)  # A workbook has divided it.
            names = " or ".join(unit.name for unit in UNITS if unit.whole in own)
            words.append(f"{names}, where a cell says so")
        if is_plain.any() and self.said == "percent":
            words.append("per cent, by --moves")
            divisors[is_plain] = PERCENT.whole
        elif not words:
            words.append(plain)
        elif is_plain.any():
            words.append(f"otherwise {plain}")
        return _Wholes(divisors, words)

    def _is_meant_for_another(self, cells: Cells, judge: Judge) -> bool:
        """Of several tables, `--moves fractions` spares one whose numbers bear out its unit."""
        has_unit = bool(cells.statements or cells.titles)
        if not (self.said == "fractions" and self.is_shared and has_unit):
            return False
        suspicion = judge(cells.values / np.nan_to_num(cells.own, nan=1.0), ~np.isnan(cells.own))
        return suspicion is not None and suspicion.is_clear

    def _stated(self, cells: Cells) -> _Wholes:
        """By the headers, and for the cells that those leave open, by the title."""
        stated = cells.stated.copy()
        words = list(cells.statements)
        is_open = np.isnan(stated) & np.isnan(cells.own) & cells.values.notna().to_numpy()
        titles = cells.titles if is_open.any() else {}
        if self.said == "fractions":
            if words or titles:
                units = "; ".join([*words, *(unit.name for unit in titles)])
                self.findings.notices.append(
                    f"{cells.source} states a unit ({units}), which --moves fractions overrules."
                )
            return _Wholes(np.full(stated.shape, np.nan), [])
        if len(titles) > 1 and self.said is None:
            units = " and of ".join(sorted(unit.name for unit in titles))
            raise InputError(
                f"{cells.source} speaks of {units}. State the unit in each header, as in "
                "'bonds (%)', or pass --moves."
            )
        if len(titles) == 1:
            ((unit, title),) = titles.items()
            stated[is_open] = unit.whole
            words.append(f"{unit.name}, as the text {title[:80]!r} states")
            if self.said != "levels":
                self.findings.notices.append(f"{cells.source} is read in {words[-1]}.")
        return _Wholes(stated, words)

    def _holds_moves_after_all(self, reading: _Reading, has_plain: bool) -> bool:
        """`--moves levels` passes over a table with a unit, and one of several that has falls.

        Prices that are quoted in per cent are still levels.
        """
        suspicion = reading.suspicion
        if not has_plain:
            return bool(reading.marked.any()) and (suspicion is None or suspicion.kind != "levels")
        has_falls = bool((reading.values < 0).any(axis=None))
        return self.is_shared and has_falls and (suspicion is None or not suspicion.is_clear)

    def _row_of_today(self, source: str, reading: _Reading) -> str:
        """The name of the row of levels that is named as today's, or else of the first."""
        levels = reading.values
        if len(levels) < 2:
            raise InputError(
                f"With --moves levels, {source} needs today's levels in its first row, and a "
                "scenario below them."
            )
        named = moves.row_of_today(levels.index)
        name = levels.index[named or 0]
        today = levels.loc[name]
        row = f"the row {name!r}" if named else "the first row"
        is_wrong = (levels < 0).any() | (~(today > 0) & levels.notna().any())
        if is_wrong.any():
            raise InputError(
                f"With --moves levels, {row} of {source} must be above zero, and no other "
                f"below zero. That is not so for {some(map(repr, levels.columns[is_wrong]))}."
            )
        is_evident = reading.suspicion and reading.suspicion.is_clear and today.nunique() == 1
        if named is None and not is_evident:
            self.findings.notices.append(
                f"{source}: the first row, {name!r}, is taken for today's levels."
            )
        return name

    def _tell_of_small_amounts(self, source: str, reading: _Reading, prices: Floats) -> None:
        """Fractions that are taken for amounts would hardly move a price, and lose nothing."""
        amounts = np.abs(np.nan_to_num(reading.values.mask(reading.marked).to_numpy()))
        part = (amounts / prices).max()
        are_small = amounts.max() < 1 and part < _SMALL_AMOUNT
        if part > 0 and (are_small or self.said == "fractions"):
            self.findings.notices.append(
                f"The network has prices, so the plain numbers in {source} are moves by an amount, "
                f"of at most {part:.2%} of a price. If they are parts of it, pass --relative."
            )

    def _tell_of_doubtful_units(
        self, cells: Cells, wholes: Floats, is_plain: Mask, plain: str
    ) -> None:
        if cells.statements and is_plain.any() and self.said != "fractions":
            names = some(map(repr, cells.values.columns[is_plain.any(axis=0)]))
            self.findings.notices.append(
                f"{cells.source} states a unit for only some numbers. The others, under {names}, "
                f"are read as {plain}."
            )
        if is_plain.any():
            self._tell_of_unused_captions(cells, plain)
        sizes = np.abs(np.nan_to_num(cells.values.to_numpy()))
        largest = sizes[(wholes == PERCENT.whole) & np.isnan(cells.own)].max(initial=0.0)
        if 0 < largest < _SMALL_PERCENTAGE:
            self.findings.notices.append(
                f"Read in per cent, no move in {cells.source} exceeds {largest:g}%. If its numbers "
                "are fractions, pass --moves fractions."
            )

    def _tell_of_unused_captions(self, cells: Cells, plain: str) -> None:
        """Those with a factor, such as "× 100", or a unit that seems meant for other columns."""
        for caption in cells.captions:
            if self.said is None and (_FACTOR.search(caption) or units_in(caption)):
                self.findings.notices.append(
                    f"{cells.source} says {caption[:80]!r}, but its numbers are read as {plain}."
                )

    def _tell_of_missing_signs(self, cells: Cells) -> None:
        caption = next(filter(_OF_FALLS.search, cells.captions), None)
        if caption is not None and not (cells.values < 0).any(axis=None):
            self.findings.notices.append(
                f"{cells.source} says {caption[:80]!r}, but its moves are read as rises. A fall "
                "needs its minus sign."
            )

    def _tell_of_suspicion(self, cells: Cells, reading: _Reading) -> None:
        """One that did not stop the table from being read."""
        suspicion = reading.suspicion
        if suspicion is not None and not (suspicion.kind == "percent" and reading.marked.all()):
            remedy = f"If they are, pass --moves {suspicion.kind}."
            if suspicion.kind == "drift":
                remedy = "They are read as returns. Prices need --moves levels."
            self.findings.notices.append(
                f"The numbers in {cells.source} may be {suspicion}. {remedy}"
            )

    def _record(self, cells: Cells, content: str, unit: str) -> None:
        assets = _counted(cells.values.shape[1], "asset")
        self.findings.read.append(f"{cells.source}: {content}, for {assets}. Read as {unit}")


def _refuse_what_looks_otherwise(
    source: str, reading: _Reading, judge: Judge, of_levels: str
) -> None:
    """Any numbers may clearly be levels. Only those without a unit are judged for the rest."""
    suspicion = reading.suspicion
    if suspicion is None or suspicion.kind != "levels" or not suspicion.is_clear:
        suspicion = judge(reading.values.mask(reading.marked), reading.marked)
    if suspicion is not None and suspicion.is_clear:
        raise InputError(
            f"The numbers in {source} look like {suspicion}. "
            f"{_REMEDIES[suspicion.kind].format(of_levels)} To read them as they stand, "
            "pass --moves fractions."
        )


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
