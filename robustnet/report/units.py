"""How a report writes its numbers: each with its unit, and alike all down a column."""

from dataclasses import dataclass
from decimal import ROUND_DOWN, Context
from typing import Literal

import numpy as np
import pandas as pd

from robustnet.display import moves, text
from robustnet.problems.shared.editable import EditableProblem
from robustnet.report.wording import size_unit
from robustnet.stress_test import StressTest

Kind = Literal["money", "loss", "size", "move", "share", "count", "number", "text"]


@dataclass(frozen=True)
class Units:
    """Those of amounts of money, of the loss, of ε and of a price's move. Any may be empty."""

    money: str
    loss: str
    size: str
    move: str

    @classmethod
    def of(cls, test: StressTest, money: str) -> "Units":
        prices, loss = test.network.prices, "banks" if test.measure == "defaults" else money
        if isinstance(test.model, EditableProblem) and not test.model.loss.is_pwl():
            loss = ""  # A loss such as a sum of squares is no amount of money.
        return cls(money, loss, size_unit(test.shocks, prices), "%" * bool((prices == 1).all()))

    def unit(self, kind: Kind) -> str:
        return "%" if kind == "share" else getattr(self, kind, "").strip()

    def is_percent(self, kind: Kind) -> bool:
        return kind in ("size", "move", "share") and self.unit(kind) == "%"

    def heading(self, name: str, kind: Kind) -> str:
        """A percentage carries its sign itself."""
        return (
            f"{name} ({self.unit(kind)})" if self.unit(kind) and not self.is_percent(kind) else name
        )

    def amount(self, value: float, kind: Kind = "loss") -> str:
        """For a sentence."""
        if not np.isfinite(value):
            return text(value)
        unit, digits = self.unit(kind), text(round(float(value), decimals(np.array([value]))))
        return f"{digits} {'bank' if (digits, unit) == ('1', 'banks') else unit}".rstrip()

    def eps(self, eps: float) -> str:
        """Four digits, rounded down, so that a size which is called safe is safe."""
        if np.isinf(eps):
            return "infinite"
        return _cut(eps * (100 if self.size == "%" else 1), "") + self.size

    def shock(self, shock: pd.Series) -> str:
        return moves(shock, lambda move: _cut(move * (100 if self.move else 1), "+") + self.move)

    def column(self, values: pd.Series, kind: Kind) -> list[str]:
        """Each cell as text."""
        if kind == "text":
            return list(map(text, values))
        numbers = values.to_numpy(float) * (100 if self.is_percent(kind) else 1)
        places, sign = self.decimals(values, kind), "%" * self.is_percent(kind)
        least = 10.0**-places

        def cell(number: float) -> str:
            if not np.isfinite(number):
                return text(number)
            if 0 < number < least / 2 or (kind == "size" and 0 < number < least):
                return f"< {least:.{places}f}{sign}"
            is_cut = kind in ("size", "move")
            number = np.trunc(number / least * (1 + 1e-12)) * least if is_cut else number
            return f"{round(number, places) + 0.0:,.{places}f}{sign}"

        return list(map(cell, numbers))

    def decimals(self, values: pd.Series, kind: Kind) -> int:
        """As few as show the column, and no more than give its largest number four digits."""
        numbers = values.to_numpy(float) * (100 if self.is_percent(kind) else 1)
        numbers = numbers[np.isfinite(numbers)]
        # A few banks have a margin far above the rest, and the small ones matter most.
        cap = 10 * np.median(numbers[numbers > 0]) if kind == "size" and numbers.any() else np.inf
        typical = numbers[numbers <= cap]
        most = 1 if kind == "share" else decimals(typical)
        return next(
            (each for each in range(most) if np.allclose(numbers.round(each), numbers, 1e-9, 0)),
            most,
        )

    def excel_format(self, values: pd.Series, kind: Kind) -> str:
        if kind == "text":
            return "General"
        places = self.decimals(values, kind)
        return "#,##0" + ("." + "0" * places) * bool(places) + "%" * self.is_percent(kind)


def _cut(number: float, sign: str) -> str:
    return (
        f"{float(Context(prec=4, rounding=ROUND_DOWN).create_decimal(f'{number:.12g}')):{sign},g}"
    )


def decimals(numbers: np.ndarray) -> int:
    """Those that give the largest number at least four digits."""
    largest = np.abs(numbers).max(initial=0.0)
    return max(3 - int(np.floor(np.log10(largest))), 0) if largest else 0
