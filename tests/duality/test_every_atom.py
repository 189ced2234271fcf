"""Each of cvxpy's atoms and transforms has a dual, with a constant weight and with a multiplier."""

import cvxpy as cp
import numpy as np
import pytest
from checks import assert_strong_duality, optimum
from problems.test_atoms import TERMS

from robustnet.typesetting import typeset

pytestmark = pytest.mark.filterwarnings("ignore")  # cvxpy warns of much that it accepts.


@pytest.mark.parametrize("name", TERMS)
def test_in_the_objective_and_in_a_row(name):
    x, level = cp.Variable(3, "x"), cp.Variable(name="level")
    rows = [x >= [1, 0.5, 0], x <= 7, cp.sum(x) == 9]
    costs = np.array([0.1, -0.05, 0.02]) @ x
    as_a_loss = cp.Problem(cp.Minimize(costs + TERMS[name](x)), rows)
    try:
        optimum(as_a_loss)
    except (NotImplementedError, ValueError):
        pytest.skip("cvxpy builds this, but cannot compile it")
    as_a_row = cp.Problem(cp.Maximize(-costs - level), [TERMS[name](x) <= level, *rows])
    for problem in as_a_loss, as_a_row:
        dual = assert_strong_duality(problem, twice=False)
        assert str(typeset(dual)).startswith(("min", "max"))
