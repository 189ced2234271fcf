"""Slow and plain answers that share no code with the package."""

from itertools import product

import numpy as np
from scipy.optimize import linprog

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def parts(net):
    debts = net.liabilities.toarray()
    owed = debts.sum(axis=1)
    shares = debts / np.where(owed > 0, owed, 1)[:, None]
    return owed, shares, net.net_external.to_numpy(), net.holdings.to_numpy()


def iterate(net, shocks, start="top", settle=True):
    """Payments for each row of shocks, by plain iteration. Cut short, it understates the loss."""
    owed, shares, external, holdings = parts(net)
    external = external + np.atleast_2d(shocks) @ holdings.T
    paid = np.tile(owed * (start == "top"), (len(external), 1))
    rows = np.arange(len(paid))
    for _ in range(200_000 if settle else 2000):
        new = np.clip(external[rows] + paid[rows] @ shares, 0, owed)
        moving = np.abs(new - paid[rows]).max(axis=1) > 1e-14 * owed.sum()
        paid[rows], rows = new, rows[moving]
        if not rows.size:
            return paid
    assert not settle, "plain iteration did not settle"
    return paid


def losses(net, shocks, weights=None, settle=True):
    unpaid = parts(net)[0] - iterate(net, shocks, settle=settle)
    return unpaid.sum(axis=1) if weights is None else unpaid @ weights


def lp_loss(net, shock, weights=None):
    owed, shares, external, holdings = parts(net)
    weights = np.ones(len(owed)) if weights is None else weights
    rows, bounds = np.eye(len(owed)) - shares.T, [(0, each) for each in owed]
    found = linprog(-weights, rows, external + holdings @ shock, bounds=bounds, options=TIGHT)
    assert found.status == 0, found.message
    return weights @ owed + found.fun


def lp_margin(net, drain):
    """The greatest ε at which c̄ − ε·drain leaves all solvent."""
    owed, shares, external, _ = parts(net)
    rows = np.column_stack([np.eye(len(owed)) - shares.T, drain])
    bounds = [*((0, each) for each in owed), (0, None)]
    cost = np.append(0 * owed, -1)
    found = linprog(cost, rows, external, bounds=bounds, options={**TIGHT, "presolve": False})
    return {0: lambda: -found.fun, 2: lambda: 0.0, 3: lambda: np.inf}[found.status]()


def vertices(norm, count):
    if norm == "l1":
        return np.vstack([np.eye(count), -np.eye(count)])
    return np.array(list(product([-1.0, 1.0], repeat=count)))


def insolvency_margin(net, corners):
    return min(lp_margin(net, -parts(net)[3] @ corner) for corner in corners)


def dense_shocks(size_of, count, eps, seed=0, points=3000):
    """Shocks all over a set, most on its edge. `size_of` gives the ε of each row."""
    random = np.random.default_rng(seed)
    drawn = random.normal(size=(points, count)) ** random.choice([1, 3], (points, 1))
    drawn = np.vstack(
        [
            drawn,
            vertices("l1", count),
            vertices("linf", min(count, 8)) @ np.eye(min(count, 8), count),
        ]
    )
    radius = np.minimum(random.uniform(0, 4, len(drawn)), 1)
    return drawn / size_of(drawn)[:, None] * (eps * radius)[:, None]
