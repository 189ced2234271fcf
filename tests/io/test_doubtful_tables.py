"""Tables that could be misread without any number looking wrong."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import robustnet as rn
from robustnet.io.markets.asset_tables import AssetTables
from robustnet.shocks import Ellipsoid

pytestmark = pytest.mark.filterwarnings("error::robustnet.InputNotice")

DAYS = pd.bdate_range("2031-01-02", periods=61, name="date")
STEPS = np.random.default_rng(0).normal(0, [0.002, 0.003], (61, 2))
PRICES = pd.DataFrame([100, 40] * np.cumprod(1 + STEPS, axis=0), DAYS, ["bonds", "shares"])
RETURNS = PRICES.pct_change().dropna()
TODAY = pd.Series({"bonds": 100.0, "shares": 40.0})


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


SMALL = "scenario,bonds,shares\nMild,-0.6,-0.8"
IN_PERCENT = approx(np.array([[-0.006, -0.008]]))


@pytest.mark.parametrize(
    "text",
    [
        f"In per cent and rounded to two decimals\n{SMALL}",
        f"Per cent and not in real terms\n{SMALL}",
        f"Table 3 Percentage changes\n{SMALL}",
        f"Shocks for 2031 %\n{SMALL}",
        f"Variations en pourcentage\n{SMALL}",
        "Shocks to bonds and shares and gold (%)\ns,bonds,shares,gold\nMild,-0.6,-0.8,1",
        "s,bonds (p.p.),shares (b.p.)\nMild,-0.6,-80",
        "s,bonds (%-pts),shares (‱)\nMild,-0.6,-80",
        "s,bonds (decimal),shares (fraction)\nMild,-0.006,-0.008",
        "s,bonds,shares\nSpreads +2000 bp,-0.006,-0.008",
        "s,bonds,shares\nMild,–0.6%,–0.008",
        "Multiply by 100 to get per cent\ns,bonds,shares\nMild,-0.006,-0.008",
    ],
)
def test_other_words_do_not_hide_a_unit(read, text):
    assert read("scenarios", text).to_numpy() == IN_PERCENT


@pytest.mark.parametrize(
    ("kind", "text", "notice"),
    [
        ("covariance", "Covariance x 10^4\na,bonds\nbonds,0.2", "10^4', but its numbers are read"),
        ("scenarios", f"Moves × 100\n{SMALL}", "read as fractions"),
        ("scenarios", "Gold and others (%)\ns,bonds,gold\nMild,-0.6,1", "read as fractions"),
        ("scenarios", "Haircuts (%)\ns,bonds,shares\nMild,2,5", "needs its minus sign"),
    ],
)
def test_a_title_that_is_not_followed_is_quoted(read, kind, text, notice):
    read(kind, text)
    assert notice in read.notices[-1]


def test_bonds_are_quoted_in_per_cent_of_par(read):
    history = PRICES.rename(columns={"bonds": "bonds (% of par)"}).to_csv()
    assert read("returns", history, moves="levels").to_numpy() == approx(RETURNS.to_numpy())


@pytest.mark.parametrize(
    ("shape", "stored"),
    [('0.0"%"', -0.6), (r"0.0\%", -0.6), ('0" bp"', -60), ("0.0%", -0.006), ("0.000_%", -0.006)],
)
def test_a_cell_is_read_as_the_workbook_shows_it(workbook, shape, stored):
    path = workbook({"moves": f"s,bonds\nMild,{stored}"})
    book = openpyxl.load_workbook(path)
    book.active["B2"].number_format = shape
    book.save(path)
    assert AssetTables(pd.Series({"bonds": 1.0}), []).scenarios(path).iloc[0, 0] == approx(-0.006)


@pytest.mark.parametrize("rows", ["Today,100,100\nMild,98,95", "Mild,49,19\nCurrent prices,50,20"])
def test_the_row_that_is_named_today_shows_levels_wherever_it_stands(read, rows):
    text = f"s,bonds,shares\n{rows}"
    with pytest.raises(rn.InputError, match="--moves levels"):
        read("scenarios", text, TODAY)
    moves = read("scenarios", text, TODAY, moves="levels")
    assert moves.T.to_dict("list") == {"Mild": approx([-2, -2])}


@pytest.mark.parametrize(
    ("row", "options", "is_told"),
    [
        ("-0.06,-0.2", {}, True),
        ("-6,-8", {"moves": "fractions"}, True),
        ("-6,-8", {}, False),
        ("-0.06%,-0.2%", {}, False),
        ("-0.06,-0.2", {"relative": True}, False),
    ],
)
def test_fractions_are_not_taken_for_amounts_in_silence(read, row, options, is_told):
    read("scenarios", f"s,bonds,shares\nMild,{row}", TODAY, **options)
    assert any("pass --relative" in notice for notice in read.notices) == is_told


def test_an_asset_under_another_name_is_said_to_stay_still(read):
    read("scenarios", "s,bonds,equities\nMild,-0.06,-0.2")
    assert "no moves for shares" in read.notices[-1]


def test_dates_that_a_spreadsheet_half_converted_are_not_sorted(read):
    dates = [f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%d/%m/%Y}" for day in DAYS]
    with pytest.raises(rn.InputError, match="day and month seem to be swapped"):
        read("returns", PRICES.set_axis(dates).to_csv(), moves="levels")


@pytest.mark.parametrize(
    ("step", "spell"),
    [
        ("MS", lambda day: day.year + day.month / 100),
        ("QS", lambda day: f"{day.quarter}Q{day:%y}"),
        ("QS", lambda day: f"T{day.quarter} {day.year}"),
    ],
)
def test_months_as_numbers_and_short_quarters_go_by_their_dates(read, step, spell):
    dates = pd.date_range("1995-01-01", periods=len(PRICES), freq=step).map(spell)
    history = PRICES.set_axis(dates.rename("date"))[::-1].to_csv(float_format="%.12g")
    assert read("returns", history, moves="levels").to_numpy() == approx(RETURNS.to_numpy(), 1e-5)
    assert not read.notices


def test_the_record_has_the_dates_of_returns_and_the_unit_of_their_cells(saved):
    tables = AssetTables(TODAY, [])
    tables.returns(saved("date,bonds\n2031-03-31,1%\n2031-02-28,-2%\n2031-01-31,3%"))
    assert tables.read[0].endswith(
        "3 returns, from 2031-01-31 to 2031-03-31, for 1 asset. Read as per cent, where a cell "
        "says so"
    )


def test_a_column_that_was_left_out_is_named_before_the_error_that_follows(run, saved):
    history = saved(RETURNS.rename(columns={"shares": "equities"}).to_csv())
    status, out, err = run("analyze", Path(__file__).parent / "published/net", "--returns", history)
    assert status == 1 and "'equities'" in out and "no entry for 'shares'" in err
