"""The dual of a conic program as cvxpy expressions, with a named multiplier for each row."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from robustnet.inputs import Array
from robustnet.solvers.compiled import Compiled
from robustnet.solvers.conic import ConicProgram
from robustnet.solvers.prepared import Prepared
from robustnet.solvers.restated import within_curved_cones
from robustnet.solvers.rows import all_row_groups


class ConicDual:
    """Maximise `value` subject to `equations` and `cones`.

    Whatever in the primal may depend on a Parameter is a Parameter here, which `follow` fills.
    """

    def __init__(
        self, compiled: Compiled, rows: dict[str, cp.Constraint], variables: dict[str, cp.Variable]
    ) -> None:
        self._first = program = compiled.program
        cones, self._varying = program.cones, compiled.varying_entries().tocoo()
        self._rows = all_row_groups(compiled, rows, list(variables.values()))
        self._columns = {name: compiled.columns(each) for name, each in variables.items()}
        helpers = np.setdiff1d(
            np.arange(len(program.cost)), np.concatenate([*self._columns.values()])
        )
        self._columns = {k: v for k, v in (self._columns | {"helpers": helpers}).items() if v.size}

        self.multipliers = {}
        for name, group in self._rows.items():
            is_scalar = name in rows and rows[name].shape == () and len(group) == 1
            signed = bool(cones.zero <= group[0] < cones.linear)
            self.multipliers[name] = cp.Variable(
                () if is_scalar else len(group), name, nonneg=signed
            )
        y = {
            name: each if each.ndim else each.flatten("F")
            for name, each in self.multipliers.items()
        }
        in_order = cp.hstack([y[name] for name in sorted(y, key=lambda name: self._rows[name][0])])
        self._limits = {name: cp.Parameter(each.size, f"b[{name}]") for name, each in y.items()}
        self._costs = {k: cp.Parameter(len(v), f"q[{k}]") for k, v in self._columns.items()}
        self._offset = cp.Parameter(name="q0")
        self.value = self._offset - sum(self._limits[name] @ y[name] for name in y)

        extra = self._varying_part(in_order) + self._quadratic_part()
        fixed, self.equations = self._fixed(program), []
        for name, columns in self._columns.items():
            side = self._costs[name]
            for row, group in self._rows.items():
                if (block := fixed[group][:, columns].T).nnz:
                    side = side + cp.Constant(block, f"G[{row}, {name}].T") @ y[row]
            for gather, terms in extra:
                if (block := gather[columns]).nnz:
                    is_whole = block.shape[0] == block.shape[1] == block.nnz == block.trace()
                    side = side + (terms if is_whole else cp.Constant(block, "gather") @ terms)
            self.equations.append((-side == 0).set_label(name))

        curved = (
            [] if cones.are_linear else within_curved_cones(in_order[cones.linear :], cones, True)
        )
        self._unlimited = np.isinf(program.limits)
        idle = [in_order[np.flatnonzero(self._unlimited)] == 0] if self._unlimited.any() else []
        self.cones = [each.set_label("dual cone") for each in curved + idle]
        self.guesses: list[tuple[cp.Variable, Array]] = []
        self.follow(program)

    def follow(self, program: ConicProgram) -> bool:
        """Take the numbers of the primal as it is now. False if its form is another."""
        first, quadratic = self._first, program.quadratic
        if program.cones != first.cones or program.rows.shape != first.rows.shape:
            return False
        if (self._fixed(program) != self._fixed(first)).nnz:
            return False
        if (np.isinf(program.limits) != self._unlimited).any() or not self._follow_quadratic(
            quadratic
        ):
            return False
        for name, group in self._rows.items():
            self._limits[name].value = np.where(self._unlimited, 0.0, program.limits)[group]
        for name, columns in self._columns.items():
            self._costs[name].value = program.cost[columns]
        self._offset.value = program.offset
        if self._varying.nnz:
            self._entries.value = program.rows[self._varying.row, self._varying.col]
        if not program.is_linear:  # Such a dual may have no limit that shows its sizes.
            primal = Prepared(program)
            prices = (primal.objective_range or 1.0) / primal.row_sizes
            prices[: program.cones.linear] = 0.0
            self.guesses[:] = [(self.multipliers[k], prices[v]) for k, v in self._rows.items()]
            if first.quadratic is not None:
                self.guesses.append((self._squared, primal.sizes[self._used]))
        return True

    def _fixed(self, program: ConicProgram) -> sparse.csr_array:
        fixed = (program.rows - program.rows.multiply(self._varying)).tocsr()
        fixed.eliminate_zeros()
        return fixed

    def _varying_part(self, multipliers: cp.Expression) -> list[tuple[Any, cp.Expression]]:
        """Gᵀy, for the entries of G that depend on a Parameter."""
        varying, width = self._varying, len(self._first.cost)
        if not varying.nnz:
            return []
        self._entries = cp.Parameter(varying.nnz, "G[varying]")
        gather = sparse.eye_array(width, format="csr")[varying.col].T
        return [(gather.tocsr(), cp.multiply(self._entries, multipliers[varying.row]))]

    def _quadratic_part(self) -> list[tuple[Any, cp.Expression]]:
        """Pz, with −½zᵀPz added to the value."""
        if (quadratic := self._first.quadratic) is None:
            return []
        self._used = used = np.unique(quadratic.indices)
        self._squared = z = cp.Variable(len(used), "z")
        gather = sparse.eye_array(quadratic.shape[0], format="csr")[used].T
        self._diagonal = cp.Parameter(len(used), "P", nonneg=True)
        if quadratic.nnz == len(used):
            self.value -= self._diagonal @ cp.square(z) / 2
            return [(gather.tocsr(), cp.multiply(self._diagonal, z))]
        block = cp.Constant(quadratic[used][:, used], "P")
        self.value -= cp.quad_form(z, block, assume_PSD=True) / 2
        return [(gather.tocsr(), block @ z)]

    def _follow_quadratic(self, quadratic: sparse.csr_array | None) -> bool:
        first = self._first.quadratic
        if first is None:
            return quadratic is None
        quadratic = 0 * first if quadratic is None else quadratic
        if first.nnz > len(self._used):
            return not (quadratic != first).nnz
        self._diagonal.value = quadratic.diagonal()[self._used]
        return bool(np.count_nonzero(self._diagonal.value) == np.count_nonzero(quadratic.data))
