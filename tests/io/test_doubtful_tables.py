"""Tables that could be misread without any number looking wrong."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import robustnet as rn
from robustnet.shocks import Ellipsoid

pytestmark = pytest.mark.filterwarnings("error::robustnet.InputNotice")

DAYS = pd.bdate_range("2031-01-02", periods=61, name="date")
STEPS = np.random.default_rng(0).normal(0, [0.002, 0.003], (61, 2))
PRICES = pd.DataFrame([100, 40] * np.cumprod(1 + STEPS, axis=0), DAYS, ["bonds", "shares"])
RETURNS = PRICES.pct_change().dropna()


@pytest.mark.parametrize(
    "table",
    [PRICES / PRICES.iloc[0] - 1, PRICES / 1000, (PRICES / 30).add_suffix(" (%)")],
    ids=["cumulative returns", "small prices", "yields"],
)
def test_a_series_that_drifts_is_not_taken_for_returns_in_silence(read, table):
    read("returns", table.to_csv())
    assert "'bonds' changes little from row to row" in read.notices[0]


def test_drift_draws_a_notice_in_python():
    with pytest.warns(rn.InputNotice, match="cumulative returns"):
        Ellipsoid.from_returns(PRICES / PRICES.iloc[0] - 1)


@pytest.mark.parametrize(
    ("history", "notice"),
    [
        (1 + RETURNS, "gross returns"),
        (PRICES.mask(PRICES.index.to_series() > "2031-02-02", PRICES / 2), "jump.* at 2031-02-03"),
    ],
)
def test_a_history_that_is_not_one_of_prices_draws_a_notice(history, notice):
    with pytest.warns(rn.InputNotice, match=notice):
        Ellipsoid.from_prices(history)


def test_ordinary_histories_draw_no_notice():
    generator = np.random.default_rng(1)
    for rows in [20, 30, 60, 250] * 10:
        returns = 0.01 * generator.standard_t(4, (rows, 3))
        expected = approx(np.cov(returns.T))
        assert Ellipsoid.from_returns(returns).covariance == expected
        index = np.cumprod(np.vstack([np.ones(3), 1 + returns]), axis=0)
        assert Ellipsoid.from_prices(index).covariance == expected
