"""Strong duality on random expression trees, and the dual of the dual has the primal's value."""

import pytest
from checks import assert_strong_duality
from random_problems import Trees

pytestmark = pytest.mark.filterwarnings("ignore")

# cvxpy itself cannot solve the primal from the other seeds.
SEEDS = sorted(set(range(60)) - {7, 44, 49})


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_problem(seed):
    assert_strong_duality(Trees(seed, cones=seed % 3 > 0).problem())
