"""What there is to typeset: one problem, or a primal and its dual."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import cvxpy as cp

from robustnet.solvers.expressions.attributes import attribute_rows, limited_variable


@dataclass(frozen=True, eq=False)
class Row:
    """A constraint.

    Attributes:
        partners: The variables that it is paired with: its multiplier, or in a dual the primal's
            variable.
        is_derived: Whether its sides may change places, since nobody chose them.
    """

    constraint: cp.Constraint
    partners: tuple[cp.Variable, ...] = ()
    is_derived: bool = False


@dataclass(frozen=True, eq=False)
class Column:
    """A problem. Its `rows` include those that its variables' attributes stand for."""

    objective: cp.Minimize | cp.Maximize
    rows: list[Row]
    unknowns: list[cp.Expression]

    @classmethod
    def of(
        cls,
        objective: cp.Minimize | cp.Maximize,
        rows: list[Row],
        first: Sequence[cp.Variable] = (),
    ) -> Column:
        """The problem with these rows, and with those that the attributes add.

        The variables in `first` lead the list of unknowns.
        """
        limits = defaultdict(list)
        for row in rows:
            x = limited_variable(row.constraint)
            if x is not None:
                limits[x.id].append(row.constraint)
        everywhere = (*first, objective, *(row.constraint for row in rows))
        unknowns = list({x.id: x for each in everywhere for x in each.variables()}.values())
        implied = [Row(each) for x in unknowns for each in attribute_rows(x, limits[x.id])]
        return cls(objective, rows + implied, unknowns)


@dataclass(frozen=True, eq=False)
class Sheet:
    """Problems side by side.

    Attributes:
        multipliers, helpers: A dual's variables. They get Greek letters, and Latin ones.
        priced: The primal's rows, with those multipliers. Where the primal is not among the
            `columns`, the key gives the rows that have no label to be called by.
    """

    columns: list[Column]
    multipliers: list[cp.Variable] = field(default_factory=list)
    helpers: list[cp.Variable] = field(default_factory=list)
    priced: list[Row] = field(default_factory=list)
