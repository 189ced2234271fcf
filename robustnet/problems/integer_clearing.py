"""The clearing as a mixed-integer program, which holds past insolvency and with default costs."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.network import Network
from robustnet.problems.shared.notation import LETTERS
from robustnet.problems.shared.statement import Statement
from robustnet.solvers.expressions.named import Named, NamedParameter


class Salvage(NamedTuple):
    """Columns of α, β and the outside assets, or else of the `fixed` share paid in default."""

    alpha: Array
    beta: Array
    assets: Array
    fixed: Array | None = None

    @classmethod
    def whole(cls, count: int) -> "Salvage":
        return cls(np.ones((count, 1)), np.ones((count, 1)), np.zeros((count, 1)))


class IntegerClearingProblem(Statement):
    """The greatest clearing vector at any shock, after Ararat and Meimanjan (2023).

        minimise    1ᵀ(p̄ − p)
        subject to  c + Aᵀp ≥ p̄ where z = 1                        "solvent"
                    q ≤ c − (1 − α)·max(x, 0) + βAᵀp where s = 1    "salvage"
                    q ≤ p̄s,  p ≤ p̄z + q,  0 ≤ p ≤ p̄,  z and s binary

    No bank pays more than the model allows, and the greatest such p is the clearing. `model` is
    Eisenberg-Noe, `DefaultCosts`, or `Cascade`, whose q is Rp̄.

    Attributes:
        shock, net_external, weights: The Parameters δ, c̄ and w.
        cushion: The equity that a bank needs to count as solvent, 0 unless you set it.
        payments, solvent, loss: p, z and wᵀ(p̄ − p).
    """

    default_symbols = LETTERS | {
        "solvent": "z",
        "salvaged": "q",
        "pays": "s",
        "cushion": "kappa",
        "c_in_default": r"\tilde c",
    }

    def __init__(
        self, network: Network, weights: Any = None, solver: str | None = None, *, model: Any = None
    ) -> None:
        super().__init__(network, solver)
        self._weigh(weights)
        banks, count, (owed, _, received, _) = self._arrays.banks, len(self.owed), self._symbols
        salvage = (
            Salvage.whole(count)
            if model is None
            else getattr(model, "salvage", lambda _: None)(self._arrays)
        )
        if salvage is None:
            raise InputError("model must be EisenbergNoe, DefaultCosts or Cascade.")
        self._salvage = salvage
        self.shock = NamedParameter("shock", self._arrays.assets, {}, fill=0.0)
        self.cushion = NamedParameter("cushion", banks, {}, fill=0.0, nonneg=True)
        # These follow from the Parameters above, at each solve.
        self._derived = c, kept, slack, relief = [
            cp.Parameter(count, name) for name in ("c", "c_in_default", "M", "N")
        ]
        p = cp.Variable(count, "payments", bounds=[0 * self.owed, self.owed])
        z = cp.Variable(count, "solvent", boolean=True)

        self.objective = cp.Minimize(cp.sum(owed - p))
        rows = {"solvent": c + received @ p >= owed + self.cushion - cp.multiply(slack, 1 - z)}
        if salvage.fixed is None:
            q = cp.Variable(count, "salvaged", bounds=[0 * self.owed, self.owed])
            s = cp.Variable(count, "pays", boolean=True)
            rows["salvage"] = q <= kept + cp.multiply(
                salvage.beta[:, 0], received @ p
            ) + cp.multiply(relief, 1 - s)
            rows["pays"] = q <= cp.multiply(owed, s)
        else:
            q = salvage.fixed[:, 0] * self.owed
        rows["payments"] = p <= cp.multiply(owed, z) + q
        self.constraints = [row.set_label(name) for name, row in rows.items()]

        self.payments, self.solvent = Named(p, banks), Named(z, banks)
        self.loss = self.weights @ (owed - p)
        self._finish()

    def solve(self, shock: Any = None, net_external: Any = None) -> float:
        """Set the Parameters that are given, solve, and return the `loss`."""
        self._set(shock=shock, net_external=net_external)
        self._optimise("The program has no solution")
        return self._answer("`loss`", self.loss)

    def _before_solve(self) -> None:
        arrays, (alpha, _, assets, _) = self._arrays, self._salvage
        c = self.net_external.value + arrays.holdings @ self.shock.value
        kept = c - (1 - alpha[:, 0]) * np.maximum(assets[:, 0] + c - arrays.net_external, 0.0)
        c = c + arrays.ledger.tolerance  # A deficit that is only rounding is none.
        # The least that switches each row off.
        values = (
            c,
            kept,
            np.maximum(self.owed + self.cushion.value - c, 0.0),
            np.maximum(-kept, 0.0),
        )
        for parameter, value in zip(self._derived, values, strict=True):
            parameter.value = value

    def _notice_unused_weights(self, problem: cp.Problem) -> None:
        """The clearing does not depend on them, and `loss` has them."""
