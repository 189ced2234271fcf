"""Results print, tabulate, plot and pickle."""

import io
import pickle
import re

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from networks import hostile_network

import robustnet as rn


def results_of(net, eps):
    test = rn.StressTest(net, "l1")
    case = test.worst_case(eps)
    return [
        net,
        case,
        case.clearing,
        case.attribution(),
        test.default_margin(),
        test.insolvency_margin(),
        test.cross_check([0, eps]),
        test.loss_curve(),
        test.sample_losses([0, eps], runs=9),
        test.allocate_buffers(1, eps=eps),
        test.buffer_frontier([0, 1], "insolvency_margin"),
        rn.reconstruction_spread(net, eps, runs=2, method="min_density"),
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("make", "eps"),
    [
        (hostile_network, 8),
        (hostile_network, 0),
        (lambda: rn.examples.random_sparse(40, 14), 0.1),
        (lambda: rn.Network([[0]], [1]), 1),
    ],
)
def test_every_result_prints_tabulates_plots_and_pickles(make, eps):
    for result in results_of(make(), eps):
        assert 1 < len(repr(result).splitlines()) < 22
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
        assert "<table" in result._repr_html_() and not re.search(
            "<script|<b>", result._repr_html_()
        )
        assert isinstance(result.to_frame(), pd.DataFrame)
        for name in ("plot", "plot_assets"):
            if hasattr(result, name):
                figure, ax = plt.subplots()
                assert getattr(result, name)(ax=ax) is ax
                figure.savefig(io.BytesIO(), dpi=30)
                plt.close(figure)
