"""Sales that move prices, after Cifuentes, Ferrucci and Shin (JEEA 3, 2005)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from robustnet import inputs
from robustnet.arrays import NetworkArrays
from robustnet.clearing.monotone.rules import ProRata, Rule
from robustnet.clearing.monotone.sales import Sales
from robustnet.clearing.monotone.system import System
from robustnet.errors import InputError
from robustnet.models import parameters
from robustnet.models.monotone import MonotoneModel


@dataclass(frozen=True, eq=False)
class FireSales(MonotoneModel):
    """Banks sell the share θ of their long holdings V, which marks those down by f.

        f = min(1, (Vᵀθ / depth) ^ power),    c = c̄ + Sδ − Vf
        θ = 1 if E < 0, else 0                         without `max_leverage`
        θ = clip((p̄ + d − (λ − 1)·E) / M, 0, 1)        with `max_leverage` λ

    M is what those holdings are worth after δ and f. Only assets with a finite `depth` are sold,
    and a named depth may leave the others out. `clearing` is the model for the debts, by default
    Eisenberg-Noe. A short position gains nothing from a discount, and sales count at today's value.
    After Cifuentes, Ferrucci and Shin (JEEA 3, 2005).
    """

    depth: Any
    power: float = 1
    max_leverage: Any = None
    clearing: MonotoneModel | None = None

    title = "Fire sales"
    meaning = "Banks in distress sell their holdings, and the sales push those prices down further."
    flag = "fire-sales"

    def __post_init__(self) -> None:
        self._keep(depth=(lambda values: values > 0, "above 0"))
        inputs.amount(self.power, "power", positive=True)
        if self.max_leverage is not None:
            self._keep(max_leverage=parameters.ABOVE_ONE)
        if not isinstance(self.clearing, MonotoneModel | None) or isinstance(
            self.clearing, FireSales
        ):
            raise InputError(f"clearing is {self.clearing!r}; use another model from rn.models.")

    def rule(self, arrays: NetworkArrays) -> Rule:
        return ProRata(arrays.ledger) if self.clearing is None else self.clearing.rule(arrays)

    def system(self, arrays: NetworkArrays) -> System:
        given = [self.depth] * len(arrays.assets) if np.isscalar(self.depth) else self.depth
        depth = inputs.vector(given, arrays.assets, "depth", np.inf, finite=False)
        sold = np.flatnonzero(depth < np.inf)
        limit: tuple[Any, ...] = ()
        values = np.maximum(arrays.holdings[:, sold], 0.0) * arrays.prices[sold]
        if self.max_leverage is not None:
            debts = arrays.ledger.owed[:, None] + parameters.outside_debts(arrays, "max_leverage")
            limit = parameters.by_bank(self.max_leverage, "max_leverage", arrays), debts
        sales = Sales(sold, values, depth[sold, None], float(self.power), *limit)
        return System(self.rule(arrays), arrays.holdings, sales)
