"""A clearing problem as the user has written it, ready to be copied at other shocks."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import cvxpy as cp

from robustnet.arrays import NetworkArrays
from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.network import arrays_of
from robustnet.solvers.copier import Copier
from robustnet.solvers.expressions import has_integers
from robustnet.solvers.rows import distinct
from robustnet.solvers.trees import written


class Block(NamedTuple):
    """One copy of a model: its payments, its loss, and its rows and further variables by name."""

    payments: cp.Variable
    loss: cp.Expression
    rows: dict[str, cp.Constraint]
    variables: dict[str, cp.Variable]


class Copyable(Protocol):
    def block(self, shock: Any, net_external: Any, weights: Any, suffix: str = "") -> Block:
        """A copy with variables of its own, at these expressions for δ, c̄ and w."""


@dataclass(frozen=True, eq=False)
class WrittenModel:
    """`problem` is replaced at any edit of `source`, so it tells whether this is still current."""

    source: Any
    problem: cp.Problem
    rows: dict[str, cp.Constraint]
    payments: cp.Variable
    shock: cp.Parameter
    net_external: cp.Parameter
    weights: cp.Parameter

    @property
    def is_current(self) -> bool:
        return self.source.problem is self.problem

    def uses(self, parameter: cp.Parameter) -> bool:
        return any(each is parameter for each in self.problem.parameters())

    def net_external_for(self, arrays: NetworkArrays) -> Array:
        """The c̄ for a network with the model's debts and holdings: its own, or else the model's."""
        ours = arrays_of(self.source.network)
        is_alike = ours.banks.equals(arrays.banks) and ours.assets.equals(arrays.assets)
        if (
            not is_alike
            or (ours.liabilities != arrays.liabilities).nnz
            or (ours.holdings != arrays.holdings).any()
        ):
            raise InputError(
                "The model was written for a network with other banks, debts or holdings."
            )
        is_another = (arrays.net_external != ours.net_external).any()
        return arrays.net_external if is_another else self.net_external.value.copy()

    def block(self, shock: Any, net_external: Any, weights: Any, suffix: str = "") -> Block:
        payments = cp.Variable(self.payments.shape, f"payments{suffix}")  # Its bounds are rows.
        ours = self.shock, self.net_external, self.weights, self.payments
        copy = Copier(
            zip(
                ours,
                (shock, net_external, self.weights if weights is None else weights, payments),
                strict=True,
            ),
            suffix,
        )
        loss = copy(self.problem.objective.expr)
        rows = [(name, copy(row)) for name, row in self.rows.items()]
        rows += [(row.label, row) for row in copy.implied]
        theirs = [each for each in self.problem.variables() if each is not self.payments]
        variables = distinct((each.name(), copy(each)) for each in theirs)
        return Block(payments, loss, distinct(rows), variables)

    def require_convex(self) -> None:
        """Refuse what has no dual."""
        objective = self.problem.objective
        if not isinstance(objective, cp.Minimize):
            raise InputError("A model's objective is its loss, so it must be minimised.")
        for name, row in {"the loss": objective, **self.rows}.items():
            if not row.is_dcp():
                raise InputError(f"This is not convex by cvxpy's rules, at {name}: {written(row)}")
            if has_integers(row):
                raise InputError(
                    f"There is an integer variable in {name}: {written(row)}. The loss is then "
                    "not convex in the shock, so neither vertices nor a dual prove anything."
                )
        if any(row is False for row in self.source.constraints):
            raise InputError("One of the constraints is False: it compares plain numbers.")

    def first_not_convex_in(self, shock: Any, net_external: Any) -> str | None:
        """The first row that is not convex once these variables stand for δ and c̄."""
        block = self.block(shock, net_external, self.weights)
        ours = {"the loss": self.problem.objective.expr, **self.rows}
        for name, row in {"the loss": cp.Minimize(block.loss), **block.rows}.items():
            if not row.is_dcp() or any(each is self.shock for each in row.parameters()):
                return f"{name}: {written(ours.get(name, row))}"
        return None

    def require_provable(self) -> None:
        """Refuse a model whose loss may not be convex in the shock."""
        self.require_convex()
        if row := self.first_not_convex_in(cp.Variable(self.shock.shape), self.net_external):
            raise InputError(
                f"The shock is not on the right-hand side alone in {row}. The loss need then not "
                "be convex in the shock, so the vertices prove nothing. The shock may be added to "
                "variables, as in `means`, but not multiply them."
            )
