"""A cvxpy problem as a conic program, and a solution of that as values of its variables."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from scipy import sparse

from robustnet.array_types import Floats, Indices
from robustnet.errors import InputError
from robustnet.progress import check_time, time_in_hand
from robustnet.solvers.expressions.copier import without_transforms
from robustnet.solvers.expressions.trees import nodes, written
from robustnet.solvers.programs.conic import INFEASIBLE, UNBOUNDED, Cones, ConicProgram, Solution


class _Target(CLARABEL):
    """A target for cvxpy that takes every cone and integers too, so one compilation serves all."""

    MIP_CAPABLE = True
    # Clarabel is less accurate on a many-sided power cone than on the plain ones that make it up.
    SUPPORTED_CONSTRAINTS = tuple(
        cone for cone in CLARABEL.SUPPORTED_CONSTRAINTS if cone is not cp.PowConeND
    )
    MI_SUPPORTED_CONSTRAINTS = SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "ROBUSTNET"

    def invert(self, solution: CvxpySolution, inverse_data: object) -> CvxpySolution:
        return solution


_TARGET = _Target()
_FAULTS = NotImplementedError, TypeError, ValueError, AssertionError  # From within cvxpy.
_SECONDS_PER_ENTRY = 2e-6  # To compile, scale and load a problem, with room for a slow machine.
_ENTRIES_PER_ROW = 4  # Beside those of sparse constants: a variable, its helpers and their bounds.


class _ProblemData(NamedTuple):
    """What cvxpy's `get_problem_data` returns."""

    data: dict[str, Any]
    chain: SolvingChain
    inverse: list[Any]


class Compiled:
    """The `program` at today's values of the Parameters. A DPP problem is compiled only once."""

    def __init__(self, problem: cp.Problem, **options: object) -> None:
        self._problem = problem
        plain = without_transforms(problem)
        for parameter in plain.parameters():
            if parameter.value is None:
                raise cp.error.ParameterError(f"The Parameter {parameter.name()} has no value.")
        if time_in_hand().left() < np.inf and plain._cache.param_prog is None:
            # Compiling cannot be broken off, so it must not begin unless it can end.
            check_time(needed=_SECONDS_PER_ENTRY * _entries(plain))
        with np.errstate(invalid="ignore"), _without_values(plain.variables()):
            compiled = _problem_data(plain, options)
        self._chain = compiled.chain
        self._inverse = compiled.inverse
        self._stuffed = compiled.data["param_prob"]
        self._new_ids = self._chain.compose_var_id_map()
        self.program = _program_of(compiled)

    @classmethod
    def quietly(cls, problem: cp.Problem) -> "Compiled":
        """For a problem of our own making: no warning if it is not DPP, and errors of ours."""
        try:
            return cls(problem, ignore_dpp=not _is_dpp(without_transforms(problem)))
        except cp.error.ParameterError as error:
            raise InputError(str(error)) from None

    def columns(self, variable: cp.Variable) -> Indices:
        """Where a variable stands in z: nowhere, if the problem lacks it."""
        stuffed = self._stuffed
        for each in self._new_ids.get(variable.id, [variable.id]):
            if each in stuffed.var_id_to_col:
                return stuffed.var_id_to_col[each] + np.arange(stuffed.id_to_var[each].size)
        return np.empty(0, dtype=int)

    def row_groups(self) -> dict[int, Indices]:
        """The rows of each constraint, by its id. cvxpy's helper constraints are among them."""
        constraints = self._stuffed.constraints
        edges = np.cumsum([0, *(each.size for each in constraints)])
        return {each.id: np.arange(*edges[k : k + 2]) for k, each in enumerate(constraints)}

    def slope(self, parameter: cp.Parameter, solution: Solution) -> Floats | None:
        """How the optimum changes with a Parameter: None unless the problem is DPP in it.

        It is the slope of the Lagrangian qᵀz + offset − yᵀ(b − Gz), at this z and y.
        (docs/proofs.md#the-slope-in-a-parameter)
        """
        stuffed = self._stuffed
        if parameter.id not in stuffed.param_id_to_col:
            return None
        first = stuffed.param_id_to_col[parameter.id]
        own = slice(first, first + parameter.size)
        point = np.append(solution.point, 1.0)
        multipliers = self._multipliers(solution)
        # For each entry of the Parameter, cvxpy has the slope of [−G b] as one long column.
        slopes = stuffed.A.tocsc()[:, own].tocoo()
        columns, rows = np.divmod(slopes.row, len(multipliers))
        terms = slopes.data * multipliers[rows] * point[columns]
        return point @ stuffed.q.tocsc()[:, own] - np.bincount(slopes.col, terms, parameter.size)

    def inverted(self, solution: Solution) -> CvxpySolution:
        """The values of the problem's own variables and multipliers, by their ids."""
        value = {INFEASIBLE: np.inf, UNBOUNDED: -np.inf}.get(solution.status, solution.value)
        primal = {self._stuffed.x.id: solution.point} if solution.found else {}
        dual = {}
        if solution.found and not self.program.has_integers:
            multipliers = self._multipliers(solution)
            for key, rows in self.row_groups().items():
                dual[key] = multipliers[rows] if len(rows) != 1 else float(multipliers[rows[0]])
        # cvxpy 1.9.0 fails on an empty dict of multipliers.
        raw = CvxpySolution(solution.status, value, primal, dual or None, {})
        return self._chain.invert(raw, self._inverse)

    def unpack(self, solution: Solution, solver: str, seconds: float) -> None:
        """Leave the solution in the problem, as cvxpy's own solve would."""
        problem = self._problem
        for constraint in problem.constraints:
            for each in constraint.dual_variables:
                each.save_value(None)
        plain = without_transforms(problem)
        found = self.inverted(solution)
        if plain is problem:
            problem.unpack(found)
        else:
            # cvxpy would evaluate a transform by a solve of its own, or to a fixed tolerance.
            cp.Problem(plain.objective, problem.constraints + plain.constraints).unpack(found)
            problem._value = plain.objective.value if solution.found else found.opt_val
            problem._status = found.status
            problem._solution = found
        if solution.found and not np.isfinite(problem._value):
            # At the edge of a logarithm's domain, rounding can leave the point just outside.
            problem._value = found.opt_val
        problem._solver_stats = cp.problems.problem.SolverStats(solver, seconds)

    def _multipliers(self, solution: Solution) -> Floats:
        """For the cones as cvxpy has them, none of them rotated."""
        if not any(self.program.cones.rotated):
            return solution.multipliers
        return _inverse_rotation(self.program.cones) @ solution.multipliers


class ConicForm(NamedTuple):
    program: ConicProgram
    columns: Indices


def conic_form(constraints: list[cp.Constraint], variable: cp.Variable) -> ConicForm:
    """The rows that these constraints compile to, and where `variable` stands among the columns."""
    compiled = Compiled(cp.Problem(cp.Minimize(cp.sum(variable)), constraints), ignore_dpp=True)
    return ConicForm(compiled.program, compiled.columns(variable))


def _program_of(compiled: _ProblemData) -> ConicProgram:
    data = compiled.data
    rows = sparse.csr_array(data["A"])
    limits = data["b"]
    if np.isnan(limits).any() or not np.isfinite(rows.data.sum() + data["c"].sum()):
        raise InputError("The problem holds a NaN, or a coefficient that is infinite.")

    dims = data["dims"]
    curved = tuple(dims.soc), tuple(dims.psd), dims.exp, tuple(dims.p3d)
    cones = Cones(dims.zero, dims.nonneg, *curved)
    cones = replace(cones, rotated=_find_rotated(rows, cones))
    if any(cones.rotated):
        undo = _inverse_rotation(cones)
        rows = (undo @ rows).tocsr()
        limits = undo @ limits
    rows.eliminate_zeros()

    quadratic = None
    if "P" in data and data["P"].count_nonzero():
        quadratic = sparse.csr_array(data["P"])
        quadratic.eliminate_zeros()
    offset = float(compiled.inverse[-1][cp.settings.OFFSET])

    stacked = data["param_prob"].x
    binary = np.array([each[0] for each in stacked.boolean_idx], dtype=int)
    integer = np.append(binary, [each[0] for each in stacked.integer_idx]).astype(int)
    program = ConicProgram(data["c"], rows, limits, cones, offset, quadratic, integer)
    if not binary.size:
        return program
    return program.with_bounds(binary, np.zeros(len(binary)), np.ones(len(binary)))


def _inverse_rotation(cones: Cones) -> sparse.csr_array:
    rotation = cones.rotation()
    return sparse.diags_array(1 / (rotation @ rotation).diagonal()) @ rotation


@contextmanager
def _without_values(variables: list[cp.Variable]) -> Iterator[None]:
    """cvxpy derives starting points from them, and for some atoms, such as cvar, fails at that."""
    values = [each._value for each in variables]
    for each in variables:
        each._value = None
    try:
        yield
    finally:
        for each, value in zip(variables, values, strict=True):
            each._value = value


def _problem_data(problem: cp.Problem, options: dict[str, object]) -> _ProblemData:
    try:
        return _by_any_backend(problem, options)
    except _FAULTS as error:
        # cvxpy lets some atoms be built on arguments that it then cannot compile.
        atom = _first_that_fails(problem)
        if atom is None:
            raise
        words = f"cvxpy cannot compile {written(atom)} ({type(error).__name__}: {error})."
        raise InputError(f"{words} Write it another way.") from error


def _by_any_backend(problem: cp.Problem, options: dict[str, object]) -> _ProblemData:
    try:
        return _ProblemData(*problem.get_problem_data(_TARGET, **options))
    except ValueError:
        # With many Parameters cvxpy picks a backend that fails on a product with an empty slice.
        problem._cache.invalidate()
        options = {"canon_backend": "SCIPY", **options}
        return _ProblemData(*problem.get_problem_data(_TARGET, **options))


def _first_that_fails(problem: cp.Problem) -> cp.Expression | None:
    """The innermost expression that does not compile on its own."""
    expressions = [each for each in nodes([problem]) if isinstance(each, cp.Expression)]
    for each in sorted(expressions, key=lambda each: len(nodes([each]))):
        if each.is_constant() or each.is_complex():
            continue
        sense = cp.Minimize if each.is_convex() else cp.Maximize
        try:
            _by_any_backend(cp.Problem(sense(cp.sum(each))), {"ignore_dpp": True})
        except _FAULTS:
            return each
    return None


def _entries(problem: cp.Problem) -> int:
    """Roughly how many nonzeros it compiles to."""
    values = (each.value for row in problem.constraints for each in row.constants())
    sparse_entries = sum(each.nnz for each in values if sparse.issparse(each))
    return sparse_entries + _ENTRIES_PER_ROW * sum(row.size for row in problem.constraints)


def _is_dpp(problem: cp.Problem) -> bool:
    """Remembered in the problem, since the answer takes a walk over all of it."""
    if "_is_dpp" not in vars(problem):
        vars(problem)["_is_dpp"] = problem.is_dpp(quad_form_dpp="qp")
    return bool(vars(problem)["_is_dpp"])


def _find_rotated(rows: sparse.csr_array, cones: Cones) -> tuple[bool, ...]:
    """cvxpy writes (u, v) as (u + v, u − v), so two rows that differ only in signs are those.

    Every second-order cone can be rotated, so a wrong guess affects only the scaling.
    """
    if not cones.soc:
        return ()
    first = cones.edges[: len(cones.soc)]
    is_wide = np.array(cones.soc) > 2
    second = np.where(is_wide, first + 1, first)
    difference = abs(abs(rows[first]) - abs(rows[second])).sum(axis=1)
    same = is_wide & (difference == 0) & (np.diff(rows.indptr)[first] > 0)
    return tuple(same.tolist())
