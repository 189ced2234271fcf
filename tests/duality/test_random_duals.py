"""Strong duality on random expression trees, and the dual of the dual has the primal's value."""

import cvxpy as cp
import pytest
from checks import assert_strong_duality, optimum
from random_problems import Trees

pytestmark = pytest.mark.filterwarnings("ignore")

# cvxpy itself cannot solve the primal from the other seeds.
SEEDS = sorted(set(range(60)) - {7, 44, 49})


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_problem(seed):
    problem = Trees(seed, cones=seed % 3 > 0).problem()
    _, shown = assert_strong_duality(problem)._sheet().columns
    # The page joins some rows and takes others apart, which must leave the optimum as it is.
    as_shown = cp.Problem(shown.objective, [row.constraint for row in shown.rows])
    assert optimum(as_shown) == pytest.approx(problem.value, rel=1e-4, abs=1e-4)
