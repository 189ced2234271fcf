"""What is typeset has the numbers of the cvxpy problem, at a random point."""

import re

import cvxpy as cp
import numpy as np
import pytest
from random_problems import Trees
from reader import Reader, as_matrix, problems_in

from robustnet.duality import dual_of
from robustnet.solvers.expressions.trees import nodes
from robustnet.typesetting import typeset

pytestmark = pytest.mark.filterwarnings("ignore")


def random_problem(seed, **options):
    return Trees(seed, lengths=[3] if seed % 2 else [1, 3, 3], **options).problem()


def values_in(problem):
    named = (node for node in nodes([problem]) if getattr(node, "_name", None))
    return {leaf.name(): leaf.value for leaf in named}


def assert_says(lines, problem, values):
    """The objective is the same, and each row of the problem is among those read."""
    objective, *rows = lines
    assert Reader(objective, values).sum().item() == pytest.approx(problem.objective.value)
    read = [each for row in rows for each in Reader(row, values).slacks()]
    for row in problem.constraints:
        is_equation, slack = isinstance(row, cp.constraints.Equality), -as_matrix(row.expr.value)
        assert any(
            kind == is_equation and each.shape in (slack.shape, (1, 1)) and np.allclose(each, one)
            for kind, each in read
            for one in ([slack, -slack] if is_equation else [slack])
        ), row


@pytest.mark.parametrize("seed", sorted(set(range(200)) - {42}))  # cvxpy cannot evaluate that one.
def test_a_random_problem(seed):
    problem = random_problem(seed)
    (lines,) = problems_in(typeset(problem, key=False).latex)
    assert_says(lines, problem, values_in(problem))


@pytest.mark.parametrize("seed", range(100))
def test_the_dual_of_a_random_problem(seed):
    """By itself, where no rows are joined or taken apart."""
    primal, random = random_problem(seed, cones=False), np.random.default_rng(seed)
    dual = dual_of(primal).problem
    values, symbols = values_in(primal), {}
    for y in dual.variables():
        y.value = random.uniform(0.5, 1.5, y.shape)
        symbols[y.name()] = "dual" + re.sub(r"\W", "", y.name())
        values[symbols[y.name()]] = y.value
    (lines,) = problems_in(typeset(dual, symbols, key=False).latex)
    assert_says(lines, dual, values)
