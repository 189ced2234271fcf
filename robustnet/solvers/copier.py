"""Copy what a user has written, with other leaves in place of some."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.lin_ops.lin_utils import get_id
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from robustnet.solvers.trees import nodes


class Copier:
    """Copies rows and expressions. Leaves are replaced as given, and other variables are renewed.

    cvxpy's transforms hold rows of their own, and bounds may hold Parameters. The copy has plain
    rows for both, which `implied` gathers. That is how cvxpy itself compiles them.

    A ValueError means that a variable was put where cvxpy takes only a constant.
    """

    def __init__(self, replacements: Iterable[tuple[Any, Any]], suffix: str = "") -> None:
        # Each original is kept too, since Python gives the id of a dead object to the next.
        self._copies = {id(old): (old, new) for old, new in replacements}
        self._suffix = suffix
        self.implied: list[cp.Constraint] = []

    def __call__(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self(each) for each in node]
        if not isinstance(node, cp.Expression | cp.Constraint):
            return node
        if id(node) not in self._copies:
            self._copies[id(node)] = node, self._copy(node)
        return self._copies[id(node)][1]

    def _copy(self, node: Any) -> Any:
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
        return node.copy(self(node.args))

    def _row(self, row: cp.Constraint, label: str | None) -> cp.Constraint:
        twin = row.copy(self(list(row.args)))
        twin.id = get_id()
        twin.label = label and label + self._suffix
        return twin

    def _imply(self, rows: list[cp.Constraint], label: str) -> None:
        for row in rows:
            self.implied.append(self._row(row, row.label or label))

    def _variable(self, variable: cp.Variable) -> cp.Variable:
        kinds = {kind: value for kind, value in variable.attributes.items() if value}
        bounds_vary = any(isinstance(end, cp.Expression) for end in variable.bounds or ())
        if bounds_vary:
            del kinds["bounds"]
        twin = cp.Variable(variable.shape, variable.name() + self._suffix, **kinds)
        if bounds_vary:
            self._copies[id(variable)] = variable, twin
            rows: list[cp.Constraint] = []
            variable._bound_domain(variable, rows)
            self._imply(rows, f"bounds of {variable.name()}")
        return twin

    def _perspective(self, atom: cp.perspective) -> cp.Expression:
        """s·f(x/s) scales the variables of f and their bounds, and so must see them as they were.

        So f gets plain renewals, which equations tie to the copies.
        """
        inside = Copier([], self._suffix)
        for variable in atom.args[1:]:
            self.implied.append((inside(variable) == self(variable)).set_label("perspective"))
        return cp.perspective(inside(atom.f), self(atom.args[0]), inside(atom.f_recession))


def unseen_parameter(item: Any) -> tuple[cp.Parameter, str] | None:
    """A Parameter within an atom that does not report it, and the atom's name.

    cvxpy reads such a Parameter once, and does not follow its later values.
    """
    for node in nodes([item]):
        if isinstance(node, cp.perspective | SuppFuncAtom):
            for each in nodes([node]):
                if isinstance(each, cp.Parameter):
                    return each, "suppfunc" if isinstance(node, SuppFuncAtom) else "perspective"
    return None
