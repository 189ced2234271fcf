"""Sets from histories of prices and of returns, with their dates and their gaps."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import robustnet as rn
from robustnet.shocks import Ellipsoid, sets

pytestmark = pytest.mark.filterwarnings("error::robustnet.InputNotice")

NET = rn.Network.from_equity(
    [[0, 50, 0], [0, 0, 30], [0, 0, 0]],
    [6, 8, 30],
    [[100, 20], [40, 60], [50, 0]],
    assets=["bonds", "shares"],
)
RETURNS = pd.DataFrame(
    {"bonds": [0.01, -0.02, 0.005, 0.015, -0.01], "shares": [0.04, -0.05, 0.02, -0.03, 0.06]}
)
MONTHS = pd.date_range("2030-12-31", periods=6, freq="ME")
LEVELS = np.cumprod(np.vstack([[100, 40], 1 + RETURNS]), axis=0)
PRICES = pd.DataFrame(LEVELS, MONTHS, RETURNS.columns)
MARGIN = 2.713502


def margin(shocks):
    return rn.StressTest(NET, shocks).default_margin().value


def assert_from(shocks, returns):
    assert np.asarray(shocks.covariance) == approx(returns.cov().to_numpy(), rel=1e-9)


def test_prices_give_the_set_of_their_returns():
    assert margin(Ellipsoid.from_prices(PRICES)) == approx(MARGIN)
    assert margin(Ellipsoid.from_prices(LEVELS)) == approx(MARGIN)
    assert margin(Ellipsoid.from_prices(PRICES[::-1].reset_index())) == approx(MARGIN)
    assert margin(Ellipsoid.from_prices(PRICES, [2, 2])) == approx(MARGIN / 2)
    part = Ellipsoid.from_prices(PRICES[["shares"]], NET.prices, hold_others=True)
    assert margin(part) == approx(8 / 60 / RETURNS["shares"].std())


FORMATS = (
    "%Y-%m-%d|%Y/%m/%d|%Y%m%d|%Y%m|%Y-%m|%YM%m|%m/%Y|%d.%m.%Y|%d/%m/%Y|%m/%d/%Y|%m/%d/%y|%d-%b-%y"
    "|%d %B %Y|%b %d, %Y|%B %Y|%A, %B %d, %Y|%d%b%Y|%Y-%m-%d 16:00:00|%Y-%m-%dT09:30:00+01:00"
    "|%m/%d/%Y 4:00 PM|%Y年%m月%d日|%G-W%V"
)
SPELLINGS = [
    *(list(MONTHS.strftime(each)) for each in FORMATS.split("|")),
    MONTHS.tz_localize("Europe/Rome"),
    MONTHS.to_period("M"),
    MONTHS.date,
    (MONTHS - pd.Timestamp("1899-12-30")).days,
    MONTHS.as_unit("s").astype("int64"),
    MONTHS.strftime("%Y%m%d").astype(int),
    range(2026, 2032),
    ["2030Q3", "2030-Q4", "Q1 2031", "2Q2031", "2031 Q3", "Q4/31"],
    ["Dez 2030", "janv. 2031", "Février 2031", "März 2031", "abril de 2031", "Mai 2031"],
    [
        f"2031-01-02 {time}"
        for time in ("9:30", "11:00 am", "12:15 pm", "1:00 pm", "14:00", "15:00")
    ],
]


@pytest.mark.parametrize("dates", SPELLINGS, ids=lambda dates: str(dates[1]))
def test_rows_go_by_their_dates_in_any_spelling(dates):
    history = PRICES.set_axis(pd.Index(dates, name="Date"))
    for rows in (history, history[::-1], history[::-1].reset_index()):
        assert_from(Ellipsoid.from_prices(rows), RETURNS)


def test_dates_in_several_columns_or_in_no_order():
    split = PRICES.assign(Year=MONTHS.year, Month=MONTHS.month)[::-1].reset_index(drop=True)
    assert_from(Ellipsoid.from_prices(split), RETURNS)
    with pytest.warns(rn.InputNotice, match="were sorted"):
        assert_from(Ellipsoid.from_prices(PRICES.iloc[[3, 0, 5, 1, 4, 2]]), RETURNS)
    with pytest.warns(rn.InputNotice, match="no dates.* so its first row"):
        assert_from(Ellipsoid.from_prices(PRICES.set_axis(list("fedcba"))), RETURNS)


def test_day_and_month_are_questioned_only_where_it_matters():
    firsts = [f"01/0{month}/2031" for month in range(1, 7)]
    assert_from(Ellipsoid.from_prices(PRICES.set_axis(firsts)[::-1]), RETURNS)

    pairs = [(10, 1), (11, 1), (12, 1), (1, 2), (2, 2), (3, 2)]
    for spelling in ("{0}/{1}/2031", "{1}/{0}/2031"):
        history = PRICES.set_axis([spelling.format(*pair) for pair in pairs])
        with pytest.warns(rn.InputNotice, match=r"cannot be told apart.*as 03 February 2031"):
            assert_from(Ellipsoid.from_prices(history[::-1]), RETURNS)
        with pytest.raises(rn.InputError, match=r"cannot be told apart.*2031-01-31"):
            Ellipsoid.from_prices(history.iloc[[3, 0, 5, 1, 4, 2]])
    with pytest.raises(rn.InputError, match="cannot be told apart"):  # One is the other reversed.
        Ellipsoid.from_prices(PRICES[:3].set_axis(["1/3/2031", "2/2/2031", "3/1/2031"]))


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA, "", "N/A", "#N/A", "."])
def test_a_holiday_in_one_market_is_left_out_and_counted(gap):
    history = PRICES.astype(object)
    history.loc[pd.Timestamp("2031-02-14")] = [gap, 77.0]
    with pytest.warns(rn.InputNotice, match="1 of 7 rows for gaps: 1 in 'bonds'"):
        assert_from(Ellipsoid.from_prices(history.sort_index()), RETURNS)


@pytest.mark.parametrize("gold", [[5, np.nan, 6, 7, np.nan, 6], [np.nan] * 5 + [3], [np.nan] * 6])
def test_gaps_in_a_column_that_is_not_used_do_not_matter(gold):
    with pytest.warns(rn.InputNotice) as notices:
        shocks = Ellipsoid.from_prices(PRICES.assign(gold=gold))
        for each in (shocks, copy.deepcopy(shocks), pickle.loads(pickle.dumps(shocks))):
            assert margin(each) == approx(MARGIN)
    assert "as no asset of the network: 'gold'" in str(notices[-1].message)


def test_a_column_that_is_used_is_never_dropped_for_its_gaps():
    with pytest.warns(rn.InputNotice, match="too many gaps: 'bonds'"):
        shocks = Ellipsoid.from_prices(PRICES.assign(bonds=np.nan), hold_others=True)
    with pytest.raises(rn.InputError, match="6 in 'bonds'"):
        margin(shocks)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (PRICES[:2], "at least 3 rows"),
        (PRICES[:0], "at least 3 rows"),
        ([1, 2, 3], "a column for each asset"),
        (RETURNS, "asset 'shares' is -0.05|asset 'bonds' is -0.02; it must be above zero"),
        (PRICES.replace(100, np.inf), "row '2030-12-31' and asset 'bonds' is inf"),
        (PRICES.astype(object).replace(100, "much"), "'much', which is not a real number"),
        (PRICES.iloc[[0, 1, 1, 2]], "two rows for the date 2031-01-31"),
        (PRICES.set_axis([*MONTHS[:5], "2031-02-30"]), "'2031-02-30' among its dates"),
        (PRICES[:3].set_axis(["13/1/2031", "1/14/2031", "15/1/2031"]), "some with the month"),
    ],
)
def test_a_history_that_cannot_be_used_is_refused(history, message):
    with pytest.raises(rn.InputError, match=message):
        Ellipsoid.from_prices(history)


def test_returns_as_pandas_works_them_out():
    for returns in (PRICES.pct_change(), PRICES.pct_change()[::-1].reset_index()):
        assert margin(Ellipsoid.from_returns(returns)) == approx(MARGIN)


def test_what_looks_like_something_else_draws_a_notice():
    with pytest.warns(rn.InputNotice, match=r"look like prices.*Ellipsoid\.from_prices"):
        Ellipsoid.from_returns(PRICES)
    with pytest.warns(rn.InputNotice, match="look like percentages"):
        assert_from(Ellipsoid.from_returns(100 * RETURNS), 100 * RETURNS)
    with pytest.warns(rn.InputNotice, match="every standard deviation 100%"):
        Ellipsoid(RETURNS.corr())
    assert margin(Ellipsoid(RETURNS.cov())) == approx(MARGIN)
    assert margin(Ellipsoid(np.eye(2))) == approx(margin("l2"))


def test_a_covariance_is_judged_against_todays_prices():
    in_percent = (100 * RETURNS).cov().iloc[::-1]
    for shocks in (Ellipsoid(in_percent), rn.shocks.Bounded(Ellipsoid(in_percent), upper=0)):
        with pytest.warns(rn.InputNotice, match="'shares' has a standard deviation of 466%"):
            sets.review_set(shocks, NET.prices)
        sets.review_set(shocks, 100 * NET.prices)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("assets", [["bonds", "shares"], ["bonds (%)", "shares"]])
def test_a_header_states_a_unit_unless_it_is_an_assets_name(assets):
    net = rn.Network([[0, 10], [0, 0]], [11, 1], [[3, 2], [0, 0]], assets=assets, prices=[20, 50])
    fractions = pd.DataFrame([[0.001, -0.02], [-0.003, 0.01], [0.002, -0.03]], columns=assets)
    in_units = fractions * [100 if assets[0] == "bonds" else 1, 10_000]
    in_units.columns = ["bonds (%)", "shares (bp)"]
    for prices in (None, net.prices):
        given, twin = (Ellipsoid.from_returns(each, prices) for each in (in_units, fractions))
        margins = (rn.StressTest(net, each).default_margin().value for each in (given, twin))
        assert next(margins) == approx(next(margins))
    bonds_move = -0.003 * (20 if assets[0] == "bonds" else 1)
    losses = rn.StressTest(net).clear_scenarios(in_units * [1, -2])["loss"]
    assert losses[1] == approx(-(3 * bonds_move + 2 * 50 * -0.02) - 1)


@pytest.mark.parametrize(
    ("assets", "headers"),
    [
        (["Oil price", "Oil"], ["Oil price (%)", "Oil (%)"]),
        (["Total return", "FTSE 100"], ["Total return (%)", "FTSE 100 %"]),
        (["bonds", "shares"], ["bonds, change in %", "shares return (per cent)"]),
    ],
)
def test_the_assets_names_tell_where_a_unit_begins(assets, headers):
    net = rn.Network([[0, 10], [0, 0]], [11, 1], [[30, 5], [0, 0]], assets=assets)
    percent = pd.DataFrame([[-10.0, 0], [2, -1], [1, 3]], columns=headers)
    assert rn.StressTest(net).clear_scenarios(percent)["loss"][0] == approx(2)
    margin = rn.StressTest(net, Ellipsoid.from_returns(percent)).default_margin()
    assert margin.value == approx(1 / np.std(percent.to_numpy() @ [0.3, 0.05], ddof=1))
