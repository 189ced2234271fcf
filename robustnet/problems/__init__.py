"""The model as cvxpy problems: DPP, compiled once, and yours to edit."""

from robustnet.problems.buffers import (
    DefaultMarginBufferProblem,
    InsolvencyMarginBufferProblem,
    LossBufferProblem,
)
from robustnet.problems.clearing import ClearingProblem
from robustnet.problems.dual import DualProblem
from robustnet.problems.max_min import MaxMinProblem
from robustnet.solvers.problem import solve as solve

# The statements, each of which can be built from a network alone. `solve` is public too.
__all__ = [
    "ClearingProblem",
    "DefaultMarginBufferProblem",
    "DualProblem",
    "InsolvencyMarginBufferProblem",
    "LossBufferProblem",
    "MaxMinProblem",
]
