"""Any solver that cvxpy has, other than HiGHS and Clarabel."""

import signal
import time
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution as CvxpySolution

from robustnet.array_types import Floats
from robustnet.errors import SolverError
from robustnet.progress import Deadline
from robustnet.solvers.backends.base import Claim, Options
from robustnet.solvers.backends.uninterruptible import Uninterruptible
from robustnet.solvers.programs.conic import FAILED, ITERATION_LIMIT, OPTIMAL, STOPPED
from robustnet.solvers.programs.restated import within_cones

_SPARE_SECONDS = 1e-3  # Added to each time limit, since to some solvers 0 means no limit.


class _TimeOption(NamedTuple):
    """A solver's time limit: its name, the dict of options that holds it if any, and its unit."""

    name: str
    group: str | None = None
    is_in_milliseconds: bool = False

    def seconds_in(self, options: Options) -> float:
        held = options if self.group is None else options.get(self.group, {})
        limit = held.get(self.name) or np.inf
        return limit / 1000 if self.is_in_milliseconds else limit

    def added_to(self, options: Options, seconds: float) -> Options:
        seconds += _SPARE_SECONDS
        limit = {self.name: int(1000 * seconds) + 1 if self.is_in_milliseconds else seconds}
        if self.group is None:
            return options | limit
        return options | {self.group: options.get(self.group, {}) | limit}


# By default these stop far short of what the check accepts.
_OPTIONS: dict[str, Options] = {
    "SCS": {"eps_abs": 1e-10, "eps_rel": 1e-10},
    "OSQP": {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 200_000},
}
_TIME_OPTIONS = {
    "CBC": _TimeOption("maximumSeconds"),
    "COPT": _TimeOption("TimeLimit"),
    "CPLEX": _TimeOption("timelimit", "cplex_params"),
    "GLOP": _TimeOption("time_limit_sec"),
    "GLPK": _TimeOption("tm_lim", "glpk", is_in_milliseconds=True),
    "GLPK_MI": _TimeOption("tm_lim", is_in_milliseconds=True),
    "GUROBI": _TimeOption("TimeLimit"),
    "MOSEK": _TimeOption("MSK_DPAR_OPTIMIZER_MAX_TIME", "mosek_params"),
    "OSQP": _TimeOption("time_limit"),
    "SCIP": _TimeOption("limits/time", "scip_params"),
    "SCIPY": _TimeOption("time_limit", "scipy_options"),
    "SCS": _TimeOption("time_limit_secs"),
}
# These catch Ctrl-C themselves, and cvxpy reports that as a failure. Only the raw answer tells.
_CAUGHT_CTRL_C: dict[str, Callable[[Any], bool]] = {
    "ECOS": lambda raw: raw["info"]["exitFlag"] == -4,
    "GUROBI": lambda raw: raw["model"].Status == 11,
    "OSQP": lambda raw: raw.info.status == "interrupted",
    "SCIP": lambda raw: raw.get("scip_status") == "userinterrupt",
    "SCS": lambda raw: raw["info"]["status_val"] == -5,
}
_USUAL_GAP = 1e-4  # At which solvers call an integer solution optimal. cvxpy passes on no bound.


class _Restated(NamedTuple):
    """The equations b − Gx = slack, if there is any row, have the program's multipliers."""

    problem: cp.Problem
    point: cp.Variable
    equations: cp.Constraint | None


class AnySolver(Uninterruptible):
    """Whatever else cvxpy has. The scaled numbers make a new problem at each solve."""

    @property
    def _name(self) -> str:
        return str(self.settings.solver)

    @property
    def may_lack_multipliers(self) -> bool:
        return not self.program.has_integers  # With integers none are needed.

    @property
    def own_seconds(self) -> float:
        option = _TIME_OPTIONS.get(self._name)
        return np.inf if option is None else option.seconds_in(self.settings.options)

    @cached_property
    def stops_soon(self) -> bool:
        """Without a time limit, a continuous solver still has one on its iterations."""
        has_an_end = self._name in _TIME_OPTIONS or not self.program.has_integers
        return has_an_end and super().stops_soon

    def solve(self, limits: Floats, lower: Floats, upper: Floats, deadline: Deadline) -> Claim:
        return self.stoppably(partial(self._run, limits, lower, upper), deadline) or Claim(STOPPED)

    def _run(self, limits: Floats, lower: Floats, upper: Floats, seconds: float) -> Claim | None:
        problem, point, equations = self._restated(limits, lower, upper)
        started = time.perf_counter()
        solution = self._solution(problem, seconds)
        status = solution.status
        # cvxpy has no status that means a time limit and nothing else.
        is_settled = status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)
        if not is_settled and time.perf_counter() - started >= seconds:
            return None
        if status not in cp.settings.SOLUTION_PRESENT or not solution.primal_vars:
            known = status.removesuffix("_inaccurate")
            return Claim(known if known in (cp.INFEASIBLE, cp.UNBOUNDED) else FAILED)

        solution.dual_vars = solution.dual_vars or {}  # Some solvers give no multipliers.
        problem.unpack(solution)
        multipliers = None if equations is None else equations.dual_value
        if multipliers is None:
            multipliers = np.zeros(len(limits))
        bound = self._bound_at(point.value) if status == cp.OPTIMAL else -np.inf
        ended = ITERATION_LIMIT if status == cp.USER_LIMIT else OPTIMAL
        return Claim(ended, point.value, multipliers, bound)

    def _bound_at(self, optimum: Floats) -> float:
        """The solver's gap is a part of the objective that it sees, which lacks the offset.

        (docs/proofs.md#the-bound-of-an-integer-program)
        """
        value = self.program.value(optimum)
        return value - _USUAL_GAP * abs(value - self.program.offset)

    def _restated(self, limits: Floats, lower: Floats, upper: Floats) -> _Restated:
        program = self.program
        integer = [tuple(program.integer)] if program.has_integers else False
        point = cp.Variable(len(lower), bounds=[lower, upper], integer=integer)
        objective = program.cost @ point
        if program.quadratic is not None:
            objective += cp.quad_form(point, program.quadratic, assume_PSD=True) / 2
        if not len(limits):
            return _Restated(cp.Problem(cp.Minimize(objective)), point, None)
        slack = cp.Variable(len(limits))
        has_limit = np.isfinite(limits)
        reached = cp.multiply(has_limit, program.rows @ point + slack)
        equations = reached == np.where(has_limit, limits, 0.0)
        constraints = [equations, *within_cones(slack, program.cones)]
        return _Restated(cp.Problem(cp.Minimize(objective), constraints), point, equations)

    def _solution(self, problem: cp.Problem, seconds: float) -> CvxpySolution:
        name = self._name
        options = _OPTIONS.get(name, {}) | self.settings.options
        if name in _TIME_OPTIONS and seconds < np.inf:
            options = _TIME_OPTIONS[name].added_to(options, seconds)
        try:
            data, chain, inverse = problem.get_problem_data(name, solver_opts=options)
            raw = chain.solve_via_data(problem, data, False, self.settings.verbose, options)
        except cp.SolverError as error:
            raise SolverError(f"{name} failed; try another `solver=`. {error}") from None
        if name in _CAUGHT_CTRL_C and _CAUGHT_CTRL_C[name](raw):
            signal.raise_signal(signal.SIGINT)
        return chain.invert(raw, inverse)
