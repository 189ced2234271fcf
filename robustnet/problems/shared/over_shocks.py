"""What the statements over a whole shock set share: its vertices, and a clearing at each."""

from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from robustnet import inputs
from robustnet.errors import InputError
from robustnet.inputs import Array
from robustnet.network import Network, arrays_of
from robustnet.problems.edits import assumptions
from robustnet.problems.edits.written import Block, Copyable
from robustnet.problems.shared.editable import EditableProblem
from robustnet.problems.shared.statement import Statement
from robustnet.shocks import ShockSet
from robustnet.shocks.adverse import AdverseShocks
from robustnet.shocks.from_rows.source import Source
from robustnet.shocks.geometry import Geometry
from robustnet.shocks.sets import geometry_of

PAST_MARGIN = "This eps is past the insolvency margin (`StressTest.worst_case` handles that)"


class OverShocks(Statement):
    """A statement about all shocks δ = εv, with v among the `directions`."""

    def __init__(self, network: Network, shocks: ShockSet | str, solver: str | None) -> None:
        super().__init__(network, solver)
        self.shocks = shocks
        self._model: Copyable | None = None
        self._source: Source | None = None
        # A stress test passes its geometry, which may be centred on a scenario.
        self._baseline = shocks.centre if isinstance(shocks, Geometry) else 0 * self._arrays.prices

    def _geometry(self) -> Geometry:
        geometry = geometry_of(self.shocks, self._arrays.assets)
        if geometry is not self.shocks:  # A stress test watches its own.
            self._source = geometry.source
        return geometry

    def _vertices(self, given: Any) -> Array:
        """The given directions, or the set's vertices: a row for each, a column for each asset."""
        if given is not None:
            if not isinstance(given, pd.DataFrame):
                given = np.atleast_2d(inputs.floats(given, "directions"))
            rows = pd.Index(getattr(given, "index", range(len(given))), name="direction")
            return inputs.matrix(given, rows, self._arrays.assets, "directions")
        geometry = self._geometry()
        exposure = geometry.exposure(self._arrays.holdings)
        if self._model is not None:  # In a model of one's own, any move may do harm.
            exposure = np.vstack([np.ones(exposure.shape[1]), -np.ones(exposure.shape[1])])
        if (vertices := AdverseShocks(geometry, exposure).block_vertices) is None:
            raise InputError(
                "This shock set has no short list of vertices. Pass `directions=`, such as the "
                "worst shocks of a StressTest divided by their eps, or let it generate them."
            )
        return geometry.move(vertices)

    def _drain(self) -> cp.Constant:
        """s: the most that each bank can lose at ε = 1."""
        geometry = self._geometry()
        if not geometry.scales:
            raise InputError("This set does not scale with eps: use the methods of a StressTest.")
        return cp.Constant(geometry.unit.support(-geometry.exposure(self._arrays.holdings)), "s")

    @property
    def _external(self) -> cp.Expression:
        """c̄, after the baseline scenario if there is one."""
        return self.net_external + self._arrays.holdings @ self._baseline

    def _shock(self, move: Array) -> pd.Series:
        return self._arrays.by_asset(self._baseline + move, "shock")

    def _clearing(
        self, size: cp.Expression, v: Any, added: Any, number: int, at_risk: Array | None = None
    ) -> Block:
        """Payments p with 0 ≤ p ≤ p̄ and p ≤ c̄ + added + size·Sv + Aᵀp, or the user's own model.

        With `at_risk`, only those banks have a row, and all others pay in full.
        """
        suffix = f"[{number}]"
        if self._model is not None:
            # A Variable stands in for δ, so that the user's Parameters may multiply it.
            shock = cp.Variable(len(self._baseline), f"shock{suffix}")
            block = self._model.block(
                shock, self.net_external + added, vars(self).get("weights"), suffix
            )
            block.rows["shock"] = (shock == self._baseline + size * v).set_label(f"shock{suffix}")
            return block
        owed, _, received, _ = self._symbols
        v = v if isinstance(v, cp.Expression) else cp.Constant(v, f"v{suffix}")
        external = self._external + added + size * self._moved(v)
        weights = vars(self).get("weights")
        if at_risk is not None:
            from_the_rest = (
                np.delete(self.owed, at_risk)
                @ self.shares[np.delete(np.arange(len(self.owed)), at_risk)]
            )
            external = (external + from_the_rest)[at_risk]
            owed = owed[at_risk]
            received = cp.Constant(self.shares[at_risk][:, at_risk].T, "shares.T[at risk]")
            weights = None if weights is None else weights[at_risk]
        p = cp.Variable(owed.size, f"payments{suffix}", bounds=[0 * owed.value, owed.value])
        within_means = (p <= external + received @ p).set_label(f"means{suffix}")
        return Block(
            p, None if weights is None else weights @ (owed - p), {"means": within_means}, {}
        )

    def _take_model(self, model: EditableProblem | Copyable | None, weights: Any) -> Any:
        """Use the user's clearing in place of the plain one. Returns the weights to start from."""
        if not isinstance(model, EditableProblem):
            if model is not None and not hasattr(model, "block"):
                raise InputError(
                    f"model must be a ClearingProblem or its like, not {type(model).__name__}."
                )
            self._model = model
            return weights
        self._model = written = model.written()
        if reason := assumptions.why_not_provable(written):
            raise InputError(reason)
        self.net_external.value = written.net_external_for(self._arrays)
        self._taken = written, model.weights.value.copy(), model.net_external.value.copy()
        return model.weights.value if weights is None else weights

    def _before_solve(self) -> None:
        remedy = f"since: build a new {type(self).__name__}."
        if self._source is not None and self._source.has_changed():
            raise InputError(f"The custom shock set has changed {remedy}")
        if taken := vars(self).get("_taken"):
            written, *values = taken
            now = written.weights.value, written.net_external.value
            if not (written.is_current and np.array_equal(values, now)):
                raise InputError(f"The model was edited {remedy}")
            has_moved = self.net_external.value != arrays_of(written.source.network).net_external
            if has_moved.any() and (reason := assumptions.why_capital_is_fixed(written)):
                raise InputError(f"Another net_external would change nothing. {reason}")
