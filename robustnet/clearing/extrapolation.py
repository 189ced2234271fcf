"""Aitken's extrapolation: where the steps of an iteration shrink by a ratio ρ, add up the rest.

It only guides. The extrapolated state may lie on either side of the limit, so each caller checks
the state that it ends on. A step is a vector, or has a column for each of several iterations.
"""

import numpy as np

from robustnet.array_types import Floats
from robustnet.tolerances import TINY

# A step is steady if it is ρ times the last, to within this part of what it has shrunk by.
_STEADY_MISFIT = 0.2


def remaining_steps(step: Floats, last_step: Floats, most_ratio: float) -> Floats:
    """The sum of all steps after `step`, if each shrinks as it did, with ρ ≤ `most_ratio` < 1."""
    ratio = np.minimum(np.maximum(_fitted_ratio(step, last_step), 0.0), most_ratio)
    return geometric_tail(step, ratio)


def steady_ratio(step: Floats, last_step: Floats, most_ratio: float) -> Floats:
    """ρ ≤ `most_ratio` < 1 for each column in which all entries share it, and 0 for the others."""
    ratio = _fitted_ratio(step, last_step)
    misfit = np.abs(step - ratio * last_step).sum(axis=0)
    is_steady = misfit < _STEADY_MISFIT * (1 - ratio) * np.abs(step).sum(axis=0)
    return np.where(is_steady, np.clip(ratio, 0.0, most_ratio), 0.0)


def geometric_tail(step: Floats, ratio: Floats) -> Floats:
    """(ρ + ρ² + …)·step."""
    return step * (ratio / (1 - ratio))


def _fitted_ratio(step: Floats, last_step: Floats) -> Floats:
    """For each column, the ρ that makes ‖step − ρ·last_step‖₂ least."""
    overlap = np.einsum("i...,i...->...", step, last_step)
    return overlap / (np.einsum("i...,i...->...", last_step, last_step) + TINY)
