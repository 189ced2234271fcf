"""What the statements over a whole shock set share: its vertices, and a clearing at each."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.argument_types import TableLike, VectorLike
from robustnet.array_types import Floats, Indices
from robustnet.errors import InputError
from robustnet.network import Network
from robustnet.problems.edits import assumptions
from robustnet.problems.edits.written import Block, Copyable, WrittenModel
from robustnet.problems.shared.editable import EditableProblem
from robustnet.problems.shared.statement import Statement
from robustnet.shocks.adverse import AdverseShocks
from robustnet.shocks.from_rows.source import Source
from robustnet.shocks.geometry import Geometry
from robustnet.shocks.sets import ShocksLike, geometry_of

PAST_MARGIN = "This eps is past the insolvency margin (`StressTest.worst_case` handles that)"


class _Taken(NamedTuple):
    """The user's model, with the w and c̄ that it had when the statement was built."""

    model: WrittenModel
    weights: Floats
    net_external: Floats

    @property
    def is_current(self) -> bool:
        return (
            self.model.is_current
            and np.array_equal(self.weights, self.model.weights.value)
            and np.array_equal(self.net_external, self.model.net_external.value)
        )


class OverShocks(Statement):
    """A statement about all shocks δ = εv, with v among the `directions`.

    Most have a *block* for each v: a copy of the clearing problem, with payments of its own.
    """

    def __init__(self, network: Network, shocks: ShocksLike, solver: str | None) -> None:
        super().__init__(network, solver)
        self.shocks = shocks
        self._model: Copyable | None = None
        self._taken: _Taken | None = None
        self._source: Source | None = None
        # A stress test passes its geometry, which may be centred on a scenario.
        self._baseline = shocks.centre if isinstance(shocks, Geometry) else 0 * self._arrays.prices

    # The shock set

    def _geometry(self) -> Geometry:
        geometry = geometry_of(self.shocks, self._arrays.assets)
        if geometry is not self.shocks:  # A stress test watches its own for changes.
            self._source = geometry.source
        return geometry

    def _directions_from(self, given: TableLike | None) -> Floats:
        """The given directions, or the set's vertices: a row for each, a column for each asset."""
        if given is None:
            return self._vertices()
        if isinstance(given, pd.DataFrame):
            rows = pd.Index(given.index, name="direction")
        else:
            given = np.atleast_2d(inputs.floats(given, "directions"))
            rows = pd.RangeIndex(len(given), name="direction")
        return inputs.matrix(given, rows, self._arrays.assets, "directions")

    def _vertices(self) -> Floats:
        """Those of the set at ε = 1, but for any that another is sure to match in its loss."""
        geometry = self._geometry()
        exposure = geometry.exposure(self._arrays.holdings)
        if self._model is not None:  # In a model of one's own, any move may do harm.
            exposure = np.outer([1.0, -1.0], np.ones(exposure.shape[1]))
        vertices = AdverseShocks(geometry, exposure).block_vertices
        if vertices is None:
            raise InputError(
                "This shock set has no short list of vertices. Pass `directions=`, such as the "
                "worst shocks of a StressTest divided by their eps, or let it generate them."
            )
        return geometry.move(vertices)

    def _most_lost(self) -> cp.Constant:
        """s: the most that each bank can lose on its holdings at ε = 1."""
        geometry = self._geometry()
        if not geometry.scales:
            raise InputError("This set does not scale with eps: use the methods of a StressTest.")
        return cp.Constant(geometry.unit.support(-geometry.exposure(self._arrays.holdings)), "s")

    @property
    def _external(self) -> cp.Expression:
        """c̄, after the baseline scenario if there is one."""
        return self.net_external + self._arrays.holdings @ self._baseline

    def _shock(self, move: Floats) -> pd.Series:
        return self._arrays.by_asset(self._baseline + move, "shock")

    # The blocks

    def _block(
        self,
        number: int,
        eps: cp.Expression,
        v: Floats | cp.Expression,
        buffers: cp.Expression | int = 0,
        at_risk: Indices | None = None,
    ) -> Block:
        """The clearing at the shock εv, with the buffers added to c̄."""
        suffix = f"[{number}]"
        if self._model is None:
            v = v if isinstance(v, cp.Expression) else cp.Constant(v, f"v{suffix}")
            c = self._external + buffers + eps * self._moved(v)
            return self._plain_block(c, at_risk, suffix)
        # A Variable stands in for δ, so that the user's Parameters may multiply it.
        shock = cp.Variable(len(self._baseline), f"shock{suffix}")
        block = self._model.block(shock, self.net_external + buffers, self._weights_if_any, suffix)
        block.rows["shock"] = (shock == self._baseline + eps * v).set_label(f"shock{suffix}")
        return block

    def _plain_block(self, c: cp.Expression, at_risk: Indices | None, suffix: str) -> Block:
        """Payments p with 0 ≤ p ≤ p̄ and p ≤ c + Aᵀp.

        With `at_risk`, only those banks have a row, and all others pay in full. That is a
        relaxation, and exact if no other bank defaults without buffers
        (docs/proofs.md#a-block-needs-only-the-banks-at-risk).
        """
        owed = self._symbols.owed
        received = self._symbols.received
        weights = self._weights_if_any
        if at_risk is not None:
            others = np.delete(np.arange(len(self.owed)), at_risk)
            c = (c + self.owed[others] @ self.shares[others])[at_risk]
            owed = owed[at_risk]
            received = cp.Constant(self.shares[at_risk][:, at_risk].T, "shares.T[at risk]")
            weights = None if weights is None else weights[at_risk]
        p = cp.Variable(owed.size, f"payments{suffix}", bounds=[0 * owed.value, owed.value])
        means = (p <= c + received @ p).set_label(f"means{suffix}")
        loss = cp.Constant(0.0) if weights is None else weights @ (owed - p)
        return Block(p, loss, rows={"means": means}, variables={})

    # A model of the user's own

    def _take_model(self, model: EditableProblem | Copyable | None) -> None:
        """Have the blocks copy this model in place of the plain clearing, and start from its c̄."""
        if not isinstance(model, EditableProblem):
            if model is not None and not hasattr(model, "block"):
                raise InputError(
                    f"model must be a ClearingProblem or its like, not {type(model).__name__}."
                )
            self._model = model
            return
        written = model.written()
        reason = assumptions.why_not_provable(written)
        if reason:
            raise InputError(reason)
        self.net_external.value = written.net_external_for(self._arrays)
        self._model = written
        self._taken = _Taken(written, model.weights.value.copy(), model.net_external.value.copy())

    def _weigh(self, weights: VectorLike | None) -> None:
        """Without weights of its own, it starts from those of the model that it has taken."""
        if weights is None and self._taken is not None:
            weights = self._taken.weights
        super()._weigh(weights)

    def _before_solve(self) -> None:
        """Refuse blocks that were made for a set or a model that has changed since."""
        remedy = f"since: build a new {type(self).__name__}."
        if self._source is not None and self._source.has_changed():
            raise InputError(f"The custom shock set has changed {remedy}")
        if self._taken is None:
            return
        if not self._taken.is_current:
            raise InputError(f"The model was edited {remedy}")
        model = self._taken.model
        if (self.net_external.value != model.arrays.net_external).any():
            reason = assumptions.why_capital_is_fixed(model)
            if reason:
                raise InputError(f"Another net_external would change nothing. {reason}")
