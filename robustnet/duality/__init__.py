"""The Lagrange dual of a convex cvxpy problem, derived on its expression tree.

Each row gets a multiplier y, and y is pushed down the row's expression (`lagrangian`): through an
affine atom by its adjoint (`adjoints`), through a convex one by its conjugate (`conjugates`), and
through any other by way of cones (`cones`). What reaches the constants is the dual's objective,
and what reaches a variable is that variable's row of the dual (`arrangement`).
"""

from robustnet.duality.dual import Dual, dual_of

__all__ = ["Dual", "dual_of"]
