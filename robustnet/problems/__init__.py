"""The model as cvxpy problems: DPP, compiled once, and yours to edit."""

from robustnet.problems.buffers import (
    DefaultMarginBufferProblem,
    InsolvencyMarginBufferProblem,
    LossBufferProblem,
)
from robustnet.problems.clearing import ClearingProblem
from robustnet.problems.dual import DualProblem
from robustnet.problems.max_min import MaxMinProblem

__all__ = [
    "ClearingProblem",
    "DefaultMarginBufferProblem",
    "DualProblem",
    "InsolvencyMarginBufferProblem",
    "LossBufferProblem",
    "MaxMinProblem",
]
