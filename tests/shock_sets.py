"""One shock set of each kind."""

import cvxpy as cp
import numpy as np

from robustnet.shocks import Ball, Budget, Custom, Ellipsoid, Factors


def norm(p):
    return lambda shocks: np.linalg.norm(shocks, p, axis=-1)


def sets(count):
    """Each set, with the size of a shock in it."""
    scale = np.arange(1, count + 1) / 2
    root = np.eye(count) + 0.4 * np.tri(count, k=-1)
    unmixed = np.linalg.inv(root).T
    return {
        "l1": ("l1", norm(1)),
        "l2": ("l2", norm(2)),
        "linf": ("linf", norm(np.inf)),
        "l3 scaled": (Ball(3, scale), lambda d: norm(3)(d / scale)),
        "budget": (Budget(1.5), lambda d: np.maximum(norm(np.inf)(d), norm(1)(d) / 1.5)),
        "ellipsoid": (Ellipsoid(root @ root.T), lambda d: norm(2)(d @ unmixed)),
        "factors": (Factors(root, "l1"), lambda d: norm(1)(d @ unmixed)),
        "custom polytope": (
            Custom(lambda d, eps: [cp.norm(d, "inf") <= eps, cp.sum(d) >= -1.2 * eps]),
            lambda d: np.maximum(norm(np.inf)(d), -d.sum(axis=-1) / 1.2),
        ),
        "custom capped": (
            Custom(lambda d, eps: [cp.norm(d, 2) <= eps, d >= -0.8 * eps]),
            lambda d: np.maximum(norm(2)(d), -d.min(axis=-1) / 0.8),
        ),
        "custom round": (
            Custom(lambda d, eps: [cp.norm(d, 2) <= eps, cp.min(d) >= -0.8 * eps]),
            lambda d: np.maximum(norm(2)(d), -d.min(axis=-1) / 0.8),
        ),
    }
