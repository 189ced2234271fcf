"""Random conic programs that are built around a known optimum, and a plain test of each cone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from robustnet.solvers.programs.conic import Cones, ConicProgram

POWER = 0.3
LINEAR = Cones(zero=1, nonneg=6)
EVERY_CONE = Cones(1, 6, soc=(3, 4), psd=(2,), exp=1, p3d=(POWER,), rotated=(False, True))
# For the curved cones of EVERY_CONE: each one's axis, and how far a point is inside it.
AXES = [[1, 0, 0], [0.5, 0.5, 0, 0], [1, 0, 1], [-1, 1, 1], [1, 1, 0]]
DEPTHS = [
    lambda t, *x: t - np.hypot(*x),
    lambda u, v, *x: min(u, v, 4 * u * v - np.hypot(*x) ** 2),
    lambda a, b, c: min(a, c, a * c - b**2 / 2),
    lambda x, y, z: y * np.log(z / y) - x if min(y, z) > 0 else -1,
    lambda u, v, x: u**POWER * v ** (1 - POWER) - abs(x) if min(u, v) >= 0 else -1,
]


def curved_parts(vector):
    return np.split(vector[len(vector) - 16 :], [3, 7, 10, 13])


def are_inside(vector):
    """For each curved cone of EVERY_CONE, whose rows end the vector."""
    return [depth(*part) >= 0 for depth, part in zip(DEPTHS, curved_parts(vector), strict=True)]


def touching_pair(random, cones):
    """A slack on the edge of K, and multipliers in the dual cone that price it at 0."""
    binds = random.random(cones.nonneg) < 0.4
    amounts = random.uniform(0.5, 2, cones.nonneg)
    slack = [np.zeros(cones.zero), np.where(binds, 0, amounts)]
    prices = [random.normal(size=cones.zero), np.where(binds, amounts, 0)]
    if not cones.are_linear:
        x, w = random.normal(size=2)
        u, v = random.uniform(0.5, 2, 2)
        length = np.hypot(x, w)
        tail = 2 * np.sqrt(u * v) * np.array([x, w]) / length
        mean = u**POWER * v ** (1 - POWER)
        slack += [[length, x, w], [u, v, *tail], [x * x, 2**0.5 * x * w, w * w]]
        prices += [[length, -x, -w], [2 * v, 2 * u, *-tail], [w * w, -(2**0.5) * x * w, x * x]]
        slack += [[x, 1, np.exp(x)], [u, v, mean]]
        prices += [[-1, x - 1, np.exp(-x)], [POWER * mean / u, (1 - POWER) * mean / v, -1]]
    return np.concatenate(slack), np.concatenate(prices)


class Known(NamedTuple):
    program: ConicProgram
    point: np.ndarray
    optimum: float


def with_known_optimum(random, cones, width=9):
    """Its variables are in very different units. Each lies within ±3 of them, by two bounds."""
    units = 10.0 ** random.integers(-6, 7, width)
    point = random.uniform(-1, 1, width) * units
    slack, prices = touching_pair(random, cones)
    rows = random.normal(size=(len(slack), width)) / units
    root = random.normal(size=(2, width)) / units
    quadratic = sparse.csr_array(root.T @ root) if random.random() < 0.3 else None
    limits = rows @ point + slack
    program = ConicProgram(-prices @ rows, sparse.csr_array(rows), limits, cones, 5.0, quadratic)
    if quadratic is not None:
        program = replace(program, cost=program.cost - quadratic @ point)
    program = program.with_bounds(np.arange(width), -3 * units, 3 * units)
    return Known(program, point, program.value(point))


def linear_program(rows, limits, cost, equations=0):
    cones = Cones(equations, len(limits) - equations)
    matrix = sparse.csr_array(np.array(rows, dtype=float))
    return ConicProgram(np.array(cost, dtype=float), matrix, np.array(limits, dtype=float), cones)
