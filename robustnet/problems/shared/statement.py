"""What the cvxpy statements share: the network's data as symbols, editing and solving."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, ClassVar, NamedTuple, Self

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet import inputs
from robustnet.errors import InputError, InsolvencyError, notice
from robustnet.network import Network, arrays_of
from robustnet.problems.shared.notation import Typeset
from robustnet.problems.shared.ownership import check_symbols, mark_symbols
from robustnet.solvers.expressions.labels import align
from robustnet.solvers.expressions.named import NamedParameter, reaches
from robustnet.solvers.expressions.trees import renumber
from robustnet.solvers.problem import ScaledProblem, solver_name
from robustnet.solvers.programs.rows import conflict, distinct, name_rows, require_dcp

UNUSED_WEIGHTS = "The weights are not all 1, but what you wrote does not use `weights`."


class Symbols(NamedTuple):
    """p̄, A, Aᵀ and S as constants that print by name."""

    owed: cp.Constant
    shares: cp.Constant
    received: cp.Constant
    holdings: cp.Constant


class Statement(Typeset):
    """A cvxpy problem about a network, in the network's own units.

    Edit `objective` or `constraints`, and `problem` follows. Assigning to a Parameter, such as
    `weights`, sets its value. What cannot take effect is refused.
    """

    objective: cp.Minimize | cp.Maximize
    constraints: list[cp.Constraint]
    weights: NamedParameter
    # Nothing here is scaled, and earlier programs still divide by these.
    loss_unit = bank_unit = 1.0

    _EDITABLE: ClassVar[tuple[str, ...]] = ("objective", "constraints", "solver")
    _IS_DUAL: ClassVar[bool] = False
    _is_built = False
    # It runs even when the user calls `problem.solve()` directly.
    _before_solve: ClassVar[Callable[[Any], None] | None] = None

    def __init__(self, network: Network, solver: str | None) -> None:
        self._arrays = arrays = arrays_of(network)
        self.network, self.solver = network, solver
        self.owed = arrays.liabilities.sum(axis=1)
        self.shares = (
            sparse.diags_array(1 / np.where(self.owed > 0, self.owed, 1)) @ arrays.liabilities
        )
        self.owed.flags.writeable = self.shares.data.flags.writeable = False
        data = self.owed, self.shares, self.shares.T.tocsr(), arrays.holdings
        names = "owed", "shares", "shares.T", "holdings"
        self._symbols = Symbols(*map(cp.Constant, data, names))
        self.net_external = NamedParameter("net_external", arrays.banks, arrays.net_external)
        self._bounds: list[cp.Constraint] = []  # They stay when `constraints` is replaced.
        self._labels = [arrays.banks, arrays.assets]  # Users' tables are aligned by these.
        self._greatest: list[cp.Variable] = []
        self._problems: dict[str, tuple[list[Any], ScaledProblem]] = {}

    @property
    def problem(self) -> ScaledProblem:
        """The cvxpy problem. It is compiled once, and again only after an edit."""
        return self._current("main", self.objective, self.constraints)

    def __setattr__(self, name: str, value: Any) -> None:
        known = vars(self).get(name)
        if isinstance(known, cp.Parameter) and not isinstance(value, cp.Expression):
            known.value = value if known.ndim else inputs.amount(value, name)
            return
        if name == "solver":
            value = solver_name(value)
        elif name == "constraints" and not isinstance(value, list):
            value = list(value) if isinstance(value, Iterable) else [value]
        elif self._is_built and name[0] != "_" and name not in self._EDITABLE:
            self._refuse_if_ours(name, value)
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        renumber(state.values())

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), constraints=list(self.constraints))
        twin._problems = dict(self._problems)
        return twin

    def _finish(self) -> None:
        self._own_objective, self._is_built = self.objective, True
        mark_symbols(self)

    def _refuse_if_ours(self, name: str, value: Any) -> None:
        ours = [each for each in dir(self) if each[0] != "_"]
        if name in ours and name not in vars(self).get("_theirs", ()):
            raise InputError(
                f"Assigning {name} would not change this {type(self).__name__}. Build a new one, "
                f"or edit {', '.join(self._EDITABLE)} or a Parameter's value."
            )
        if near := get_close_matches(name, [*self._EDITABLE, "weights"], 1, 0.85):
            raise InputError(f"{type(self).__name__} has no {name}. Did you mean {near[0]}?")
        vars(self).setdefault("_theirs", set()).add(name)  # The user's own attributes.

    def _weigh(self, weights: Any) -> None:
        given = inputs.weights(weights, self._arrays.banks)
        self.weights = NamedParameter("weights", self._arrays.banks, given, 1.0, nonneg=True)

    def holds(self, problem: cp.Problem) -> bool:
        """Is that still its `problem`, with no edit since? For the package's own use."""
        known = self._unedited("main", self.objective, self.constraints)
        return known is problem

    def _unedited(self, name: str, objective: Any, constraints: list[Any]) -> ScaledProblem | None:
        parts, problem = self._problems.get(name, ([], None))
        now = [objective, *constraints, *self._bounds]
        return problem if list(map(id, parts)) == list(map(id, now)) else None

    def _parts(self, objective: Any, constraints: list[Any]) -> dict[str, Any]:
        """The objective and each row, by the name that a message gives it."""
        _check(objective, constraints)
        return distinct([("the objective", objective), *name_rows(constraints).items()])

    def _current(self, name: str, objective: Any, constraints: list[Any]) -> ScaledProblem:
        problem = self._unedited(name, objective, constraints)
        if problem is None:
            check_symbols(self, self._parts(objective, constraints), allow_others=True)
            parts = [objective, *constraints, *self._bounds]
            align(parts, self._labels)
            problem = ScaledProblem(objective, parts[1:])
            problem.default_symbols = self.default_symbols
            self._problems[name] = parts, problem
        problem.greatest, problem.before_solve = self._greatest, self._before_solve
        problem.settings = replace(problem.settings, solver=self.solver, is_dual=self._IS_DUAL)
        return problem

    def _optimise(self, impossible: str, warm_start_key: Hashable = None) -> float:
        problem = self.problem
        self._notice_unused_weights(problem)
        if not self._run(problem, warm_start_key):
            raise self._no_solution(problem, impossible)
        return float(problem.value)

    def _run(self, problem: ScaledProblem, warm_start_key: Hashable = None) -> bool:
        self._latest = problem
        try:
            return problem.run(problem.settings, warm_start_key)
        except cp.error.ParameterError as error:
            raise InputError(str(error)) from None
        except cp.DCPError:
            require_dcp(self._parts(problem.objective, self.constraints))
            raise

    def _no_solution(self, problem: ScaledProblem, impossible: str) -> InsolvencyError:
        assert problem.last is not None
        compiled, solution = problem.last
        if problem.status == cp.UNBOUNDED and not self._IS_DUAL:
            return InsolvencyError("The objective has no optimum: nothing keeps it bounded.")
        rows = name_rows(self.constraints) | name_rows(self._bounds)
        unmet = conflict(compiled.row_groups(), solution.multipliers, rows, self._arrays.banks)
        return InsolvencyError(
            f"{impossible}, or a constraint that you added cannot be met.{unmet}"
        )

    def _answer(self, name: str, quantity: cp.Expression) -> float:
        """What `solve` returns. After an edit of the objective alone, that is not its optimum."""
        if self.objective is not self._own_objective:
            words = "You edited the objective, and its optimum is `problem.value`. `solve` returns"
            notice(f"{words} {name}.")
        return float(np.squeeze(quantity.value))

    def _notice_unused_weights(self, problem: cp.Problem) -> None:
        weights = vars(self).get("weights")
        if weights is None or (weights.value == 1).all():
            return
        if not reaches(weights, problem.parameters()):
            notice(UNUSED_WEIGHTS)

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            if value is not None:
                setattr(self, name, value)

    def _moved(self, shock: cp.Expression) -> cp.Expression:
        """Sδ."""
        return self._symbols.holdings @ shock if self._arrays.holdings.size else 0


def _check(objective: Any, constraints: list[Any]) -> None:
    if not isinstance(objective, cp.Minimize | cp.Maximize):
        raise InputError(f"objective must be cp.Minimize(…) or cp.Maximize(…), not {objective!r}.")
    for number, row in enumerate(constraints):
        if not isinstance(row, cp.Constraint | bool):
            raise InputError(f"constraints[{number}] must be a cvxpy constraint, not {row!r}.")
