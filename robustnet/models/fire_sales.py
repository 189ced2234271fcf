"""Sales that move prices, after Cifuentes, Ferrucci and Shin (JEEA 3, 2005)."""

from dataclasses import dataclass, replace

import numpy as np

from robustnet import inputs
from robustnet.argument_types import VectorLike
from robustnet.arrays import NetworkArrays
from robustnet.clearing.monotone.rules import ProRata, Rule
from robustnet.clearing.monotone.sales import Sales
from robustnet.clearing.monotone.system import System
from robustnet.errors import InputError
from robustnet.models import parameters
from robustnet.models.monotone import MonotoneModel


@dataclass(frozen=True, eq=False)
class FireSales(MonotoneModel):
    """Banks sell the share θ of their long holdings V, which marks those down by q.

        q = min(1, (Vᵀθ / depth) ^ power),    c = c̄ + Sδ − Vq
        θ = 1 if E < 0, else 0                         without `max_leverage`
        θ = clip((p̄ + d − (λ − 1)·E) / M, 0, 1)        with `max_leverage` λ

    M is what those holdings are worth after δ and q. A short position gains nothing from a
    discount, and sales count at today's value. After Cifuentes, Ferrucci and Shin (JEEA 3, 2005).

    Args:
        depth: The sales that would take a price to zero: one number, or one for each asset. Only
            assets with a finite depth are sold, and depths by name may leave the others out.
        power: How the discount grows with the sales: 1 is linear, and 0.5 the square-root law.
        max_leverage: λ, above 1: one number, or one for each bank. Each bank then sells what takes
            it back to that limit, and the network must have its outside debts or total assets.
        clearing: The model for the debts. By default Eisenberg-Noe.

    Raises:
        InputError: If a parameter is out of its range, or `clearing` is not one of the other
            models in `rn.models`.

    Examples:
        A bank lacks 1 and sells its holdings of 5. That takes a tenth off them, which is 0.5 more.

        >>> net = rn.Network([[0, 10], [0, 0]], [11, 1], [[5], [0]])
        >>> clearing = net.clear([-0.4], model=rn.models.FireSales(depth=50))
        >>> round(clearing.loss, 6), clearing.discounts.round(6).tolist()
        (1.5, [0.1])
    """

    depth: VectorLike
    power: float = 1
    max_leverage: VectorLike | None = None
    clearing: MonotoneModel | None = None

    title = "Fire sales"
    meaning = "Banks in distress sell their holdings, and the sales push those prices down further."
    flag = "fire-sales"

    def __post_init__(self) -> None:
        self._keep(depth=parameters.POSITIVE_OR_INFINITE)
        inputs.amount(self.power, "power", positive=True)
        if self.max_leverage is not None:
            self._keep(max_leverage=parameters.ABOVE_ONE)
        is_model = isinstance(self.clearing, MonotoneModel | None)
        if not is_model or isinstance(self.clearing, FireSales):
            raise InputError(f"clearing is {self.clearing!r}; use another model from rn.models.")

    def rule(self, arrays: NetworkArrays) -> Rule:
        return ProRata(arrays.ledger) if self.clearing is None else self.clearing.rule(arrays)

    def system(self, arrays: NetworkArrays) -> System:
        given = np.full(len(arrays.assets), self.depth) if np.isscalar(self.depth) else self.depth
        depth = inputs.vector(given, arrays.assets, "depth", np.inf, finite=False)
        sold = np.flatnonzero(depth < np.inf)
        values = np.maximum(arrays.holdings[:, sold], 0.0) * arrays.prices[sold]
        sales = Sales(sold, values, depth[sold, None], float(self.power))
        if self.max_leverage is not None:
            debts = arrays.ledger.owed[:, None] + parameters.outside_debts(arrays, "max_leverage")
            leverage = parameters.by_bank(self.max_leverage, "max_leverage", arrays)
            sales = replace(sales, leverage=leverage, debts=debts)
        return System(self.rule(arrays), arrays.holdings, sales)
