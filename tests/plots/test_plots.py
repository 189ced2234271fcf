import matplotlib.pyplot as plt
import numpy as np
import pytest
from networks import chain, twins
from pytest import approx

import robustnet as rn


def test_plots_draw_the_results():
    test = rn.StressTest(rn.examples.four_banks())
    lines = {line.get_label(): line.get_xydata() for line in test.loss_curve().plot().lines}
    assert lines["kink"] == approx(np.array([[0.2, 0], [37 / 35, 10 / 7]]))
    assert (lines["default margin"][0, 0], lines["insolvency margin"][0, 0]) == approx((0.2, 2.2))
    bars = rn.StressTest(chain(), "l1").worst_case(8).attribution().plot().patches
    assert sorted(bar.get_width() for bar in bars) == [0, 6, 6, 7, 7]
    lines = {
        line.get_label(): line.get_xydata()
        for line in rn.StressTest(twins(), "l2").plot_plane(1.5).lines
    }
    assert np.linalg.norm(lines["shocks of size 1.5"], axis=1) == approx(1.5)
    assert lines["worst: loss 1.12132"][0] == approx([-1.5 / 2**0.5] * 2)
    with pytest.raises(rn.InputError, match="exactly two assets"):
        test.plot_plane(1)
    plt.close("all")


def test_the_plane_draws_the_true_border_of_default():
    lines = {
        line.get_label(): line.get_xydata()
        for line in rn.StressTest(twins(), "l2").plot_plane(1.5).lines
    }
    assert lines["first default"].min(axis=1) == approx(-0.5, abs=5e-4)
    plt.close("all")
