"""Furfine, *Interbank exposures: quantifying the risk of contagion* (JMCB 35, 2003)."""

from dataclasses import dataclass

from robustnet.argument_types import VectorLike
from robustnet.array_types import Floats
from robustnet.arrays import NetworkArrays
from robustnet.clearing.monotone.rules import Position, ProRata, Rule
from robustnet.models import parameters
from robustnet.models.monotone import MonotoneModel
from robustnet.problems.integer_clearing import Salvage


@dataclass(frozen=True, eq=False)
class Cascade(MonotoneModel):
    """A bank in default pays a fixed share R of its debts.

        r = 1 if E ≥ 0, else R

    E is its equity. After Furfine (JMCB 35, 2003).

    Args:
        recovery: R, from 0 to 1: one number, or one for each bank.

    Raises:
        InputError: If `recovery` is not from 0 to 1.

    Examples:
        A bank that lacks only 1 pays 4 of its 10.

        >>> net = rn.Network([[0, 10], [0, 0]], [11, 1], [[1], [0]])
        >>> round(net.clear([-2], model=rn.models.Cascade(0.4)).loss, 6)
        6.0
    """

    recovery: VectorLike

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
    """U = 1 − R for a bank that fails. It is monotone (docs/proofs.md#each-rule-is-monotone)."""

    unpaid_in_default: Floats

    waits_for_default = True

    def unpaid(self, at: Position) -> Floats:
        return self.unpaid_in_default * self.fails(at)  # Quicker than np.where.

    def without_costs(self) -> Rule:
        return ProRata(self.ledger)
