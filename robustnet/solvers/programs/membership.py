"""How far a vector lies outside the cone K, and how it is moved into the dual cone K*.

Each curved cone has an axis e in its interior. The distance of s is the least θ ≥ 0 for which
s + θ·e lies in the cone. The rows are taken to be scaled, so that e weighs them alike.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from robustnet.array_types import Floats, Mask
from robustnet.solvers.programs.conic import Cones

_EXPONENTIAL_AXIS = (-1.0, 1.0, 1.0)
_POWER_AXIS = (1.0, 1.0, 0.0)
# Where θ has no formula, these parts of the largest entry are tried. The last is always enough.
_TRIALS = np.append(0.0, 2.0 ** np.arange(-52, 3))


def distances(cones: Cones, slack: Floats) -> Floats:
    """θ for each curved cone: exact, or for exponential and power cones up to twice too large.

    (docs/proofs.md#moving-into-a-cone)
    """
    triples = slack[cones.edges[len(cones.soc) + len(cones.psd)] :].reshape(-1, 3)
    in_power_cones = partial(_in_power_cones, np.array(cones.p3d))
    parts = [
        _from_second_order_cones(cones, slack),
        _from_semidefinite_cones(cones, slack),
        _by_trial(triples[: cones.exp], _EXPONENTIAL_AXIS, _in_exponential_cones),
        _by_trial(triples[cones.exp :], _POWER_AXIS, in_power_cones),
    ]
    return np.maximum(np.concatenate(parts), 0.0)


def into_dual_cone(cones: Cones, multipliers: Floats) -> Floats:
    """Multipliers that lie in K*: the same ones, if they do already.

    A linear map T takes K* onto K, so y is moved by θ·T⁻¹e, where θ is the distance of Ty.
    (docs/proofs.md#moving-into-a-cone)
    """
    moved = multipliers.copy()
    moved[cones.inequalities] = np.maximum(moved[cones.inequalities], 0.0)
    if not cones.are_linear:
        outside = distances(cones, _dual_to_primal(cones, moved))
        moved[cones.linear :] += cones.for_each_row(outside) * _dual_axes(cones)[cones.linear :]
    return moved


def _dual_to_primal(cones: Cones, multipliers: Floats) -> Floats:
    """Ty. The plain second-order cones and the semidefinite ones are their own duals."""
    image = multipliers.copy()
    u = cones.rotated_starts
    image[u] /= 2
    image[u + 1] /= 2

    x = cones.exponential
    image[x] = multipliers[x] - multipliers[x + 1]
    image[x + 1] = -multipliers[x]

    powers = np.array(cones.p3d)
    u = cones.power
    image[u] /= powers
    image[u + 1] /= 1 - powers
    return image


def _dual_axes(cones: Cones) -> Floats:
    """T⁻¹e for all curved cones."""
    axes = np.zeros(cones.edges[-1])
    axes[cones.heads] = 1.0
    for start, side in zip(cones.edges[len(cones.soc) :], cones.psd, strict=False):
        axes[start + np.cumsum(np.arange(1, side + 1)) - 1] = 1.0  # The diagonal.
    triples = [(-1.0, 0.0, 1.0)] * cones.exp + [(power, 1 - power, 0.0) for power in cones.p3d]
    axes[len(axes) - 3 * len(triples) :] = np.ravel(triples)
    return axes


def _from_second_order_cones(cones: Cones, slack: Floats) -> Floats:
    """‖x‖ − t. The axis is (1, 0, …), which for a rotated cone is (½, ½, 0, …)."""
    plain = slack[: cones.edges[len(cones.soc)]].copy()
    u = cones.rotated_starts
    plain[u] = slack[u] + slack[u + 1]
    plain[u + 1] = slack[u] - slack[u + 1]

    starts = cones.edges[: len(cones.soc)]
    heads = plain[starts]
    plain[starts] = 0.0
    # A solver that has diverged gives numbers whose squares would overflow.
    return np.hypot.reduceat(plain, starts) - heads


def _from_semidefinite_cones(cones: Cones, slack: Floats) -> Floats:
    """Minus the least eigenvalue. The axis is the identity matrix."""
    least = []
    for start, side in zip(cones.edges[len(cones.soc) :], cones.psd, strict=False):
        rows, columns = np.tril_indices(side)
        triangle = np.zeros((side, side))
        # The entries off the diagonal are listed times √2.
        factors = np.where(rows == columns, 1.0, np.sqrt(0.5))
        triangle[rows, columns] = factors * slack[start : start + len(rows)]
        least.append(np.linalg.eigvalsh(triangle)[0])
    return -np.array(least)


def _by_trial(
    triples: Floats, axis: tuple[float, ...], contains: Callable[[Floats, Floats, Floats], Mask]
) -> Floats:
    """For each triple, the first of the trials that takes it into its cone."""
    if not len(triples):
        return np.empty(0)
    largest = np.abs(triples).max(axis=1)
    steps = np.outer(_TRIALS, largest)
    moved = (entry + steps * part for entry, part in zip(triples.T, axis, strict=True))
    with np.errstate(invalid="ignore", divide="ignore"):
        is_inside = contains(*moved)
    return _TRIALS[is_inside.argmax(axis=0)] * largest


def _in_exponential_cones(x: Floats, y: Floats, z: Floats) -> Mask:
    return (y > 0) & (z > 0) & (x <= y * np.log(z / y))


def _in_power_cones(powers: Floats, u: Floats, v: Floats, x: Floats) -> Mask:
    return (u >= 0) & (v >= 0) & (np.abs(x) <= u**powers * v ** (1 - powers))
