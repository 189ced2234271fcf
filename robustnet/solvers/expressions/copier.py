"""Copy what a user has written, with other leaves in place of some."""

from collections.abc import Iterable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import cvxpy as cp
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.lin_ops.lin_utils import get_id
from cvxpy.reductions.dcp2cone.canonicalizers.perspective_canon import perspective_canon
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem
from cvxpy.utilities.solver_context import SolverInfo

from robustnet.solvers.expressions.forms import is_symmetric_unknown_to_cvxpy
from robustnet.solvers.expressions.trees import Node, nodes

_TRANSFORMS = indicator, PartialProblem, cp.perspective
_plain_forms = WeakKeyDictionary[cp.Problem, cp.Problem | None]()


class _Copy(NamedTuple):
    original: Node  # It is kept alive, since Python gives the id of a dead object to the next.
    twin: Node


class Copier:
    """Copies rows and expressions. Leaves are replaced as given, and other variables are renewed.

    cvxpy's transforms hold rows of their own, and bounds may hold Parameters. The copy has plain
    rows for both, which `implied` gathers. That is how cvxpy itself compiles them.

    The names of new variables and the labels of rows get the `suffix`.
    A ValueError means that a variable was put where cvxpy takes only a constant.
    """

    def __init__(
        self, replacements: Iterable[tuple[cp.Expression, cp.Expression]], suffix: str = ""
    ) -> None:
        self._copies = {id(old): _Copy(old, new) for old, new in replacements}
        self._suffix = suffix
        self.implied: list[cp.Constraint] = []

    def __call__(self, node: Node) -> Node:
        """The copy of a row or an expression. What stands twice is copied once."""
        if not isinstance(node, cp.Expression | cp.Constraint):
            return node
        if id(node) not in self._copies:
            self._copies[id(node)] = _Copy(node, self._copy(node))
        return self._copies[id(node)].twin

    def each(self, items: Iterable[Node]) -> list[Node]:
        return [self(item) for item in items]

    def _copy(self, node: Node) -> Node:
        if isinstance(node, cp.Variable):
            return self._variable(node)
        if isinstance(node, cp.Constant | cp.Parameter):
            return node
        if isinstance(node, cp.Constraint):
            return self._row(node, node.label)
        if isinstance(node, indicator):
            self._imply(node.args, "indicator")
            return cp.Constant(0.0)
        if isinstance(node, PartialProblem):
            self._imply(node.args[0].constraints, "partial_optimize")
            return self(node.args[0].objective.expr)
        if isinstance(node, SuppFuncAtom):
            return node._parent(self(node.args[0]))
        if isinstance(node, cp.perspective):
            return self._perspective(node)
        if isinstance(node, cp.huber):
            return cp.huber(self(node.args[0]), self(node.M))
        if _needs_its_symmetry_stated(node):
            return node.copy([cp.symmetric_wrap(self(node.args[0]))])
        return node.copy(self.each(node.args))

    def _row(self, row: cp.Constraint, label: str | None) -> cp.Constraint:
        twin = row.copy(self.each(row.args))
        twin.id = get_id()
        twin.label = label and label + self._suffix
        return twin

    def _imply(self, rows: list[cp.Constraint], label: str) -> None:
        for row in rows:
            self.implied.append(self._row(row, row.label or label))

    def _variable(self, variable: cp.Variable) -> cp.Variable:
        name = variable.name() + self._suffix
        if not any(isinstance(end, cp.Expression) for end in variable.bounds or ()):
            return cp.Variable(variable.shape, name, **_attributes_of(variable))
        # Bounds that are expressions become rows. Those hold the variable, so it is filed first.
        twin = _without_bounds(variable, name)
        self._copies[id(variable)] = _Copy(variable, twin)
        rows: list[cp.Constraint] = []
        variable._bound_domain(variable, rows)
        self._imply(rows, f"bounds of {variable.name()}")
        return twin

    def _perspective(self, atom: cp.perspective) -> cp.Expression:
        """s·f(x/s), in cones. cvxpy scales every variable of f, and would scale its bounds too.

        So f is given variables of its own, without bounds, which equations tie to the copies.
        """
        s, *variables = atom.args
        inside = [(variable, _without_bounds(variable)) for variable in variables]
        scale = cp.Variable(nonneg=True)
        plain = cp.perspective(Copier(inside)(atom.f), scale)
        bound, cones = perspective_canon(plain, plain.args, SolverInfo(solver=cp.CLARABEL))
        ties = [own == self(theirs) for theirs, own in [*inside, (s, scale)]]
        self.implied += [row.set_label("perspective") for row in (*ties, *cones)]
        return bound


def _attributes_of(variable: cp.Variable) -> dict[str, object]:
    return {kind: value for kind, value in variable.attributes.items() if value}


def _without_bounds(variable: cp.Variable, name: str | None = None) -> cp.Variable:
    """A new variable with all the other attributes of this one."""
    attributes = _attributes_of(variable)
    attributes.pop("bounds", None)
    return cp.Variable(variable.shape, name, **attributes)


def _needs_its_symmetry_stated(node: Node) -> bool:
    return isinstance(node, cp.lambda_max) and is_symmetric_unknown_to_cvxpy(node.args[0])


def without_transforms(problem: cp.Problem) -> cp.Problem:
    """The same problem in plain rows, which keep their ids. It is made once, and so compiled once.

    cvxpy compiles a perspective only for its own solvers, and cones within an indicator wrongly.
    """
    if problem not in _plain_forms:
        has_any = any(
            isinstance(node, _TRANSFORMS) or _needs_its_symmetry_stated(node)
            for node in nodes([problem])
        )
        _plain_forms[problem] = _plain_form(problem) if has_any else None
    return _plain_forms[problem] or problem


def _plain_form(problem: cp.Problem) -> cp.Problem:
    copy = Copier((variable, variable) for variable in problem.variables())
    objective = type(problem.objective)(copy(problem.objective.expr))
    rows = copy.each(problem.constraints)
    for row, original in zip(rows, problem.constraints, strict=True):
        row.id = original.id
    return cp.Problem(objective, [*rows, *copy.implied])


class UnseenParameter(NamedTuple):
    parameter: cp.Parameter
    atom: str


def unseen_parameter(item: Node) -> UnseenParameter | None:
    """The first Parameter within an atom that does not report it.

    cvxpy reads such a Parameter once, and does not follow its later values.
    """
    for node in nodes([item]):
        if isinstance(node, cp.perspective | SuppFuncAtom):
            atom = "suppfunc" if isinstance(node, SuppFuncAtom) else "perspective"
            for each in nodes([node]):
                if isinstance(each, cp.Parameter):
                    return UnseenParameter(each, atom)
    return None
