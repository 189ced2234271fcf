"""Random convex problems, grown as expression trees around a point that is strictly feasible."""

from itertools import product
from string import ascii_lowercase

import cvxpy as cp
import numpy as np
from scipy import sparse


class Trees:
    """Every leaf has a name and a value. With `lengths=[1, 3]`, no axis has another length."""

    def __init__(self, seed, lengths=(1, 2, 3), cones=True):
        self.random, self.lengths, self.has_cones = np.random.default_rng(seed), lengths, cones
        self.is_mixed = 2 in lengths
        self.variables = []
        self.names = ("q" + "".join(each) for each in product(ascii_lowercase, repeat=2))

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def shape(self, ndim=None):
        ndim = self.pick(0, 1, 1, 2) if ndim is None else ndim
        return tuple(self.pick(*self.lengths) for _ in range(ndim))

    def data(self, shape, positive=False):
        value = self.random.uniform(0.5, 1.5, shape)
        if not positive:
            value = value * self.random.choice([-1, 1], shape)
        kind = self.pick("dense", "dense", "parameter", "plain")
        if kind == "parameter":
            return cp.Parameter(shape, next(self.names), value, nonneg=positive)
        if kind == "plain" and len(shape) == 2 and not positive:
            value = sparse.csr_array(value * (self.random.random(shape) < 0.7))
        elif kind == "plain" and not shape:
            return cp.Constant(self.pick(0.5, 1, 2, 3) * np.sign(value))
        return cp.Constant(value, next(self.names))

    def variable(self, shape):
        known = [x for x in self.variables if x.shape == shape]
        if known and self.random.random() < 0.75:
            return self.pick(*known)
        options = [{}, {}, {"nonneg": True}, {"nonpos": True}, {"bounds": [-1, 2]}]
        attributes = self.pick(*options)
        x = cp.Variable(shape, next(self.names), **attributes)
        x.value = self.random.uniform(0.2, 1, shape) * (-1 if "nonpos" in attributes else 1)
        self.variables.append(x)
        return x

    def affine(self, shape, depth):
        if depth <= 0:
            return self.variable(shape)

        def u(shape=shape):
            return self.affine(shape, depth - self.pick(1, 1, 2))

        rules = [
            lambda: u() + u(),
            lambda: u() - u(),
            lambda: self.data(shape) - u(),
            lambda: u() + self.data(()),
            lambda: u() - u(()),
            lambda: -u(),
            lambda: self.data(()) * u(),
            lambda: cp.multiply(self.data(shape), u()),
            lambda: cp.multiply(u(()), self.data(shape)),
            lambda: u() / self.data(shape, positive=True),
            lambda: u() + (self.data(shape) - cp.multiply(self.data(shape), self.data(shape))),
        ]
        rules += 2 * (self.scalars, self.vectors, self.matrices)[len(shape)](u, *shape)
        return self.pick(*rules)()

    def scalars(self, u):
        k, m = self.shape(2)
        return [
            lambda: cp.sum(u((k,))),
            lambda: cp.sum(u((k, m))),
            lambda: cp.mean(u((k,))),
            lambda: self.data((k,)) @ u((k,)),
            lambda: u((k,)) @ self.data((k,)),
            lambda: cp.sum(cp.multiply(self.data((k, m)), u((k, m)))),
            lambda: cp.trace(u((k, k))),
            lambda: u((k,))[-1],
            lambda: u((k, m))[k - 1, 0],
        ]

    def vectors(self, u, n):
        (k,) = self.shape(1)
        rules = [
            lambda: self.data((n, k)) @ u((k,)),
            lambda: u((k,)) @ self.data((k, n)),
            lambda: self.data((k, n)).T @ u((k,)),
            lambda: u((n, k)) @ self.data((k,)),
            lambda: self.data((k,)) @ u((k, n)),
            lambda: (x := self.variable((n,))) - self.data((n, n)) @ x,
            lambda: cp.sum(u((n, k)), axis=1),
            lambda: cp.sum(u((k, n)), axis=0),
            lambda: cp.cumsum(u((n,))),
            lambda: cp.reshape(cp.diag(u((n, n))), (n,), "F"),
            lambda: u((k,))[self.random.integers(k, size=n)],
            lambda: u((n,))[::-1],
            lambda: u((k, n))[0],
            lambda: u((n, k))[:, -1],
            lambda: cp.hstack([u(()) for _ in range(n)]),
        ]
        if self.is_mixed:
            rules += [lambda: u((n + 1,))[1:], lambda: cp.diff(u((n + 1,)))]
            rules += [lambda: cp.hstack([u((n,)), u((k,))])[-n:]]
            rules += [lambda: cp.vec(u((n, k)), self.pick("F", "C"))[:n]]
        return rules

    def matrices(self, u, n, m):
        (k,) = self.shape(1)
        axis = self.pick(0, 1)
        rules = [
            lambda: self.data((n, k)) @ u((k, m)),
            lambda: u((n, k)) @ self.data((k, m)),
            lambda: (x := self.variable((n, m))) - x @ self.data((m, m)),
            lambda: u((m, n)).T,
            lambda: cp.outer(self.data((n,)), u((m,))),
            lambda: cp.outer(u((n,)), self.data((m,))),
            lambda: u((n, m)) + u((m,)),
            lambda: u((n, m)) - cp.sum(u((n, k)), axis=1, keepdims=True),
            lambda: cp.multiply(self.data((m,)), u((n, m))),
            lambda: cp.cumsum(u((n, m)), axis=axis),
            lambda: cp.vstack([u((m,)) for _ in range(n)]),
            lambda: u((n, m))[::-1],
        ]
        if n == m:
            rules += [lambda: cp.diag(u((n,)))]
        if self.is_mixed:
            rules += [lambda: cp.reshape(u((m, n)), (n, m), self.pick("F", "C"))]
            rules += [lambda: (x := u((n + 1, m)))[1:] - x[:-1], lambda: u((n, m + 1))[:, 1:]]
            rules += [lambda: cp.hstack([u((n, k)), u((n, m))])[:, :m]]
            rules += [lambda: cp.kron(np.array([[1.0, -2.0]]), u((n, m)))[:, -m:]]
        return rules

    def positive(self, expression):
        """Moved into the domain of a logarithm, at today's point."""
        return expression + cp.Constant(1 + np.abs(expression.value), next(self.names))

    def convex(self, shape, depth):
        if depth <= 0:
            return self.affine(shape, 1)

        def u(shape=shape):
            return self.affine(shape, depth - 1)

        def f(shape=shape):
            return self.convex(shape, depth - 1)

        rules = [
            u,
            lambda: f() + f(),
            lambda: cp.multiply(self.data(shape, positive=True), f()),
            lambda: cp.abs(u()),
            lambda: cp.pos(f()),
            lambda: cp.neg(-f()),
            lambda: cp.maximum(f(), f(()), self.data(shape)),
            lambda: -cp.minimum(u(), -f()),
        ]
        if self.has_cones:
            rules += [
                lambda: cp.square(u()),
                lambda: cp.square(cp.pos(f())),
                lambda: cp.huber(u(), self.pick(0.5, 2)),
                lambda: cp.exp(f() / 8),
                lambda: -cp.log(self.positive(-f())),
                lambda: -cp.entr(self.positive(u())),
                lambda: -cp.sqrt(self.positive(-f())),
                lambda: cp.inv_pos(self.positive(u())),
                lambda: cp.logistic(f()),
                lambda: cp.kl_div(self.positive(u()), self.data(shape, positive=True)),
            ]
        if len(shape) < 2:
            rules += 2 * self.reductions(u, f, shape)
        return self.pick(*rules)()

    def reductions(self, u, f, shape):
        (k,) = self.shape(1)
        axis = self.pick(0, 1) if shape else None
        whole = {0: (k, *shape), 1: (*shape, k), None: self.shape(self.pick(1, 1, 2))}[axis]
        rules = [
            lambda: cp.sum(f(whole), axis=axis),
            lambda: cp.max(f(whole), axis=axis),
            lambda: -cp.min(-f(whole), axis=axis),
            lambda: cp.norm1(u(whole), axis=axis),
            lambda: cp.norm_inf(u(whole), axis=axis),
        ]
        if self.has_cones:
            rules += [
                lambda: cp.pnorm(u(whole), 2, axis=axis),
                lambda: cp.sum_squares(u(whole), axis=axis),
                lambda: cp.log_sum_exp(f(whole), axis=axis),
            ]
        if not shape:
            rules += [lambda: cp.sum_largest(f((3,)), 2), lambda: -cp.sum_smallest(u((3,)), 2)]
        if not shape and self.has_cones:
            rules += [
                lambda: cp.quad_form(u((k,)), self.semidefinite(k)),
                lambda: cp.pnorm(u((k,)), 3),
                lambda: cp.norm(cp.pos(f((k,)))),
                lambda: cp.quad_over_lin(u((k,)), self.positive(u(()))),
                lambda: cp.lambda_max((x := u((k, k))) + x.T),
            ]
        return rules

    def semidefinite(self, n):
        root = self.random.normal(size=(n, n))
        return cp.Constant(root @ root.T, next(self.names))

    def row(self, depth):
        shape = self.shape()
        kind = self.pick("at most", "at most", "at least", "equal")
        side = (self.affine if kind == "equal" else self.convex)(shape, depth)
        limit = cp.Constant(side.value + (kind != "equal") * 0.3, next(self.names))
        row = {"at most": side <= limit, "at least": -side >= -limit, "equal": side == limit}[kind]
        return row.set_label(next(self.names))

    def problem(self, depth=3):
        """It has an optimum, since every variable is within a box, and so has its dual."""
        loss = self.convex((), depth)
        rows = [self.row(depth - 1) for _ in range(self.pick(0, 1, 2))]
        used = cp.Problem(cp.Minimize(loss), rows).variables()
        for x in used:
            box = self.pick([cp.abs(x) <= 2], [x <= 2, x >= -2], [x <= 2, x >= -2])
            rows += [row.set_label(next(self.names)) for row in box]
        return cp.Problem(self.pick(cp.Minimize(loss), cp.Maximize(-loss)), rows)
