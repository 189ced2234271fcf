"""The worst case of any convex model as one problem.

At each shock the loss is the maximum of its dual. So the worst loss is the maximum over the shock
and the multipliers together. The two multiply each other, so that problem is not convex: it is
shown, and a `StressTest` finds its optimum.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import cvxpy as cp

from robustnet import inputs
from robustnet.argument_types import VectorLike
from robustnet.network import arrays_of
from robustnet.problems.shared.notation import Typeset
from robustnet.shocks.as_rows import rows_of
from robustnet.shocks.sets import ShocksLike, as_shock_set, geometry_of
from robustnet.typesetting.sheet import Column, Row, Sheet

if TYPE_CHECKING:
    from robustnet.problems.edits.derived_dual import DerivedDual

_LETTERS = {"baseline": r"\delta_0", "covariance's root": "R", "loadings": "L"}


class DualOverShocks(Typeset):
    """A dual in which the shock is one more unknown, within the set's `rows` at the size `eps`."""

    def __init__(self, dual: DerivedDual, shocks: ShocksLike, baseline: VectorLike | None) -> None:
        assets = arrays_of(dual.network).assets
        geometry_of(shocks, assets)  # It refuses a set that does not fit.
        move = dual.shock
        if baseline is not None:
            centre = inputs.vector(baseline, assets, "baseline", fill=0.0)
            move = dual.shock - cp.Constant(centre, "baseline")
        self._dual = dual
        self.eps = cp.Parameter(name="eps", nonneg=True, value=1.0)
        self.rows = rows_of(as_shock_set(shocks), move, self.eps, assets)

    @property
    def default_symbols(self) -> Mapping[str, str]:  # type: ignore[override]
        return {**_LETTERS, **self._dual.default_symbols}

    def _sheet(self) -> Sheet:
        sheet = self._dual._sheet()
        _, dual = sheet.columns
        rows = [*dual.rows, *map(Row, self.rows)]
        column = Column.of(dual.objective, rows, first=dual.unknowns)
        column = replace(column, unknowns=[self._dual.shock, *column.unknowns])
        return replace(sheet, columns=[column])
