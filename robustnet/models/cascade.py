"""Furfine, *Interbank exposures: quantifying the risk of contagion* (JMCB 35, 2003)."""

from dataclasses import dataclass
from typing import Any

from robustnet.arrays import NetworkArrays
from robustnet.clearing.monotone.rules import Position, ProRata, Rule
from robustnet.inputs import Array
from robustnet.models import parameters
from robustnet.models.monotone import MonotoneModel
from robustnet.problems.integer_clearing import Salvage


@dataclass(frozen=True, eq=False)
class Cascade(MonotoneModel):
    """A bank in default pays a fixed share R of its debts.

        r = 1 if E ≥ 0, else R

    E is its equity, and R is `recovery`. After Furfine (JMCB 35, 2003).
    """

    recovery: Any

    title = "Cascade"
    meaning = "A bank in default pays a fixed share of its debts, the recovery."
    flag = "cascade"

    def __post_init__(self) -> None:
        self._keep(recovery=parameters.SHARE)

    def rule(self, arrays: NetworkArrays) -> Rule:
        return _Fixed(arrays.ledger, 1 - parameters.by_bank(self.recovery, "recovery", arrays))

    def salvage(self, arrays: NetworkArrays) -> Salvage:
        recovery = parameters.by_bank(self.recovery, "recovery", arrays)
        return Salvage.whole(len(recovery))._replace(fixed=recovery)


@dataclass(frozen=True, eq=False)
class _Fixed(Rule):
    in_default: Array

    waits_for_default = True

    def unpaid(self, at: Position) -> Array:
        return self.in_default * self.fails(at)

    def without_costs(self) -> Rule:
        return ProRata(self.ledger)
