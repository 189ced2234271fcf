"""The least maximum of a few affine functions over the unit box: an LP too small for cvxpy."""

import highspy
import numpy as np

from robustnet.inputs import Array


class Minimax:
    """Its answers only guide a search, so they are not checked."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")

    def __call__(self, levels: Array, slopes: Array) -> tuple[Array, Array]:
        """The x in [0, 1] that minimises max(levels + slopes @ x), and the rows' multipliers."""
        (rows, count), unit = slopes.shape, np.abs(slopes).max() or 1.0
        matrix = np.column_stack([slopes / unit, -np.ones(rows)])
        layout = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
        cost = np.append(np.zeros(count), 1.0)
        columns = np.append(np.zeros(count), -np.inf), np.append(np.ones(count), np.inf)
        limits = np.full(rows, -np.inf), (levels.max() - levels) / unit
        starts = np.arange(rows + 1, dtype=np.int32) * (count + 1)
        entries = starts, np.tile(np.arange(count + 1, dtype=np.int32), rows), matrix.ravel()
        sizes, integer = (count + 1, rows, matrix.size), np.zeros(count + 1, dtype=np.int32)
        self._highs.passModel(*sizes, *layout, 0.0, cost, *columns, *limits, *entries, integer)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return np.zeros(count), 1.0 * (np.arange(rows) == levels.argmax())
        solution = self._highs.getSolution()
        multipliers = np.abs(solution.row_dual)
        return np.clip(solution.col_value[:count], 0.0, 1.0), multipliers / multipliers.sum()
