"""cvxpy's `solve`, with the compiled data scaled before a solver sees it."""

import time
import warnings
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from robustnet.display import for_console
from robustnet.errors import InputError, SolverError
from robustnet.inputs import Array
from robustnet.solvers.backends.base import Settings
from robustnet.solvers.expressions.labels import align
from robustnet.solvers.expressions.trees import renumber, tidy
from robustnet.solvers.programs.compiled import Compiled
from robustnet.solvers.programs.conic import INACCURATE, INFEASIBLE, UNBOUNDED, Solution
from robustnet.solvers.programs.greatest import solve_greatest
from robustnet.solvers.programs.warm_starts import WarmStarts

_COMPILE_OPTIONS = ("enforce_dpp", "ignore_dpp", "canon_backend")
_LEFT_TO_CVXPY = {"gp", "qcp", "nlp", "requires_grad", "method", "solver_path", "bibtex"}


def solver_name(solver: Any) -> str | None:
    """cvxpy's name for an installed solver. None stands for the default."""
    if solver is None:
        return None
    if isinstance(solver, str) and solver.upper() in (cp.HIGHS, cp.CLARABEL):
        return solver.upper()
    installed = cp.installed_solvers()
    if not isinstance(solver, str) or solver.upper() not in installed:
        raise InputError(f"Unknown solver {solver!r}. Installed: {', '.join(installed)}.")
    return solver.upper()


class ScaledProblem(cp.Problem):
    """A cvxpy problem that gives the same answer in any units.

    Among optimal solutions it prefers one in which the variables in `greatest` cannot be raised.
    `guesses` are sizes for variables that no limit gives one. A `driver` takes over the public
    `solve`: it gets the settings, and calls `run` as often as it needs.
    """

    def __init__(self, objective: Any, constraints: Any = None) -> None:
        super().__init__(objective, constraints)
        self.settings = Settings()
        self.greatest: list[cp.Variable] = []
        self.guesses: list[tuple[cp.Variable, Array]] = []
        self.driver: Callable[[Settings], object] | None = None
        self.before_solve: Callable[[], None] | None = None
        self.default_symbols: Mapping[str, str] = {}  # For `typeset`.
        self.starts = WarmStarts()

    @cached_property
    def last(self) -> tuple[Compiled, Solution] | None:
        """The latest solve. A copy has only its numbers, and must compile again to read them."""
        if (numbers := vars(self).get("_last_numbers")) is None:
            return None
        compiled = Compiled.quietly(self)
        compiled.program = numbers[0]
        return compiled, numbers[1]

    def __reduce__(self) -> tuple[Any, ...]:
        """What cvxpy has compiled is filed under the ids of the original, so it stays behind."""
        own = ("settings", "greatest", "guesses", "driver", "before_solve", "_value", "_status")
        state = {name: vars(self)[name] for name in (*own, "default_symbols")}
        last = vars(self).get("last", vars(self).get("_last_numbers"))
        state["_last_numbers"] = last and (getattr(last[0], "program", last[0]), last[1])
        return _rebuilt, (self.objective, self.constraints), state

    def __copy__(self) -> "ScaledProblem":
        twin = ScaledProblem(self.objective, self.constraints)
        twin.__dict__.update(self.__reduce__()[2])
        return twin

    def __str__(self) -> str:
        return for_console(tidy(super().__str__()))

    def solve(self, *args: Any, **options: Any) -> Any:
        """As in cvxpy. What needs its own machinery, such as gradients, is left to it unscaled."""
        solver = args[0] if args else options.get("solver")
        is_special = any(options.get(name) for name in _LEFT_TO_CVXPY)
        if is_special or len(args) > 1 or not isinstance(solver, str | None):
            self._begin()
            return super().solve(*args, **options)
        if not options.get("warm_start", True):
            self.starts = WarmStarts()
        settings = _settings(self.settings, solver, options)
        (self.driver or self.run)(settings)
        _warn_if_inaccurate(self)
        return self.value

    def run(self, settings: Settings, warm_start_key: Hashable = None) -> bool:
        """Solve, and say whether there is an optimum. The caller knows what it means if not.

        The solver starts from where it last ended with the same `warm_start_key`.
        """
        self._begin()
        self.last = _run(self, settings, warm_start_key)
        return self.last[1].found

    def optimise(self) -> bool:
        return self.run(self.settings, None)

    def _begin(self) -> None:
        self.last = None
        if self.before_solve is not None:
            self.before_solve()


def _rebuilt(objective: Any, constraints: list[Any]) -> ScaledProblem:
    renumber([objective, constraints])
    return ScaledProblem(objective, constraints)


def solve(problem: cp.Problem, solver: str | None = None, **options: Any) -> float:
    """Solve any cvxpy problem with robustnet's scaling, so that its units do not matter.

    As with `problem.solve`, the value is returned, and the variables, dual values and status are
    left in the problem. `options` go to the solver.
    """
    if not isinstance(problem, cp.Problem):
        raise InputError(f"solve needs a cvxpy Problem, not {type(problem).__name__}.")
    if isinstance(problem, ScaledProblem) or not problem.variables():
        return float(problem.solve(solver=solver, **options))
    align([problem])
    _run(problem, _settings(Settings(), solver, options), None)
    _warn_if_inaccurate(problem)
    return float(problem.value)


def _settings(own: Settings, solver: str | None, options: dict[str, Any]) -> Settings:
    handled = {"solver", "warm_start", "verbose", *_LEFT_TO_CVXPY}
    return replace(
        own,
        solver=solver_name(solver) or own.solver,
        options={name: value for name, value in options.items() if name not in handled},
        verbose=bool(options.get("verbose")),
    )


def _warn_if_inaccurate(problem: cp.Problem) -> None:
    if problem.status == INACCURATE:
        warnings.warn("Solution may be inaccurate. Try another solver.", stacklevel=3)


def _run(problem: cp.Problem, settings: Settings, key: Hashable) -> tuple[Compiled, Solution]:
    options, started = dict(settings.options), time.perf_counter()
    compiling = {name: options.pop(name) for name in _COMPILE_OPTIONS if name in options}
    compiled, guesses = Compiled(problem, **compiling), None
    if known := getattr(problem, "guesses", None):
        guesses = np.zeros(len(compiled.program.cost))
        for variable, sizes in known:
            if (columns := compiled.columns(variable)).size:
                guesses[columns] = sizes
    starts = getattr(problem, "starts", None) or WarmStarts()
    prepared = starts.prepared(key, compiled.program, replace(settings, options=options), guesses)
    if greatest := getattr(problem, "greatest", None):
        raised = np.concatenate([compiled.columns(each) for each in greatest])
        own = np.concatenate([compiled.columns(each) for each in problem.variables()])
        held = np.setdiff1d(own, raised)
        solution = solve_greatest(prepared, compiled.program.limits, raised, held, starts)
    else:
        solution = prepared.solve()
    if not solution.found and solution.status not in (INFEASIBLE, UNBOUNDED):
        raise SolverError(
            f"{prepared.solver} ended with the status {solution.status!r}; try another `solver=`."
        )
    compiled.unpack(solution, prepared.solver, time.perf_counter() - started)
    return compiled, solution
