"""The model as cvxpy problems: DPP, compiled once, and yours to edit."""

from robustnet.duality import dual_of as dual_of
from robustnet.problems.absolute_dual import AbsoluteDualProblem
from robustnet.problems.buffers import (
    DefaultMarginBufferProblem,
    InsolvencyMarginBufferProblem,
    LossBufferProblem,
)
from robustnet.problems.clearing import ClearingProblem
from robustnet.problems.dual import DualProblem
from robustnet.problems.free_payments import FreePaymentsProblem
from robustnet.problems.insolvency_margin import InsolvencyMarginProblem
from robustnet.problems.integer_clearing import IntegerClearingProblem
from robustnet.problems.links import LinkRelaxationProblem, LinkTransportProblem
from robustnet.problems.max_min import MaxMinProblem
from robustnet.problems.multi_period import MultiPeriodProblem
from robustnet.problems.uniqueness import UniquenessProblem
from robustnet.solvers.problem import solve as solve
from robustnet.typesetting import typeset as typeset

# The statements, each of which can be built from a network alone. The functions `solve`, `dual_of`
# and `typeset` are public too.
__all__ = [
    "AbsoluteDualProblem",
    "ClearingProblem",
    "DefaultMarginBufferProblem",
    "DualProblem",
    "FreePaymentsProblem",
    "InsolvencyMarginBufferProblem",
    "InsolvencyMarginProblem",
    "IntegerClearingProblem",
    "LinkRelaxationProblem",
    "LinkTransportProblem",
    "LossBufferProblem",
    "MaxMinProblem",
    "MultiPeriodProblem",
    "UniquenessProblem",
]
