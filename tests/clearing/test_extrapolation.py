import numpy as np
from pytest import approx

from robustnet.clearing.extrapolation import remaining_steps, steady_ratio


def test_geometric_steps_are_summed_for_a_vector_and_for_each_column():
    last_step = np.array([[1.0, 2.0, 0.0, 1.0], [3.0, -1.0, 0.0, 1.0]])
    step = last_step * [0.5, 0.99, 0.5, -0.5]
    assert remaining_steps(step, last_step, 0.9) == approx(step * [1, 9, 0, 0])
    assert remaining_steps(step[:, 0], last_step[:, 0], 0.9) == approx(step[:, 0])


def test_a_ratio_that_the_entries_do_not_share_is_not_steady():
    step = np.array([[0.5, 0.9], [0.5, 0.1]])
    assert steady_ratio(step, np.ones((2, 2)), 0.9) == approx([0.5, 0])
