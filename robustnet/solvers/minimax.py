"""The least maximum of a few affine functions over the unit box: an LP too small for cvxpy."""

from typing import NamedTuple

import highspy
import numpy as np

from robustnet.array_types import Floats


class SaddlePoint(NamedTuple):
    """The best point of the box, and the functions' multipliers, which add up to 1."""

    point: Floats
    multipliers: Floats


class Minimax:
    """Its answers only guide a search, so they are not checked."""

    def __init__(self) -> None:
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")

    def __call__(self, levels: Floats, slopes: Floats) -> SaddlePoint:
        """Minimise max(levels + slopes @ x) over x in [0, 1]. If HiGHS fails, x is 0."""
        rows, count = slopes.shape
        unit = np.abs(slopes).max() or 1.0
        self._load(slopes / unit, (levels.max() - levels) / unit)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return SaddlePoint(np.zeros(count), np.eye(rows)[levels.argmax()])
        solution = self._highs.getSolution()
        point = np.clip(solution.col_value[:count], 0.0, 1.0)
        multipliers = np.abs(solution.row_dual)
        return SaddlePoint(point, multipliers / multipliers.sum())

    def _load(self, slopes: Floats, limits: Floats) -> None:
        """Minimise t over the columns (x, t), with slopes @ x − t ≤ limits and x in [0, 1]."""
        rows, count = slopes.shape
        columns = count + 1
        matrix = np.column_stack([slopes, -np.ones(rows)])
        self._highs.passModel(
            columns,
            rows,
            matrix.size,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            0.0,  # The objective's constant,
            np.append(np.zeros(count), 1.0),  # and its slopes.
            np.append(np.zeros(count), -np.inf),  # The columns' lower limits,
            np.append(np.ones(count), np.inf),  # and their upper ones.
            np.full(rows, -np.inf),  # The same for the rows.
            limits,
            np.arange(rows + 1, dtype=np.int32) * columns,  # Where each row starts,
            np.tile(np.arange(columns, dtype=np.int32), rows),  # and each entry's column.
            matrix.ravel(),
            np.zeros(columns, dtype=np.int32),  # No column is an integer.
        )
