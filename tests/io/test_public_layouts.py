"""Made-up numbers, laid out as public sources lay out theirs."""

import pandas as pd
import pytest
from pytest import approx

import robustnet as rn
from robustnet.io.markets.asset_tables import AssetTables

PRICES = pd.Series({"AGG": 1.0, "SPY": 1.0})
RETURNS = {"AGG": approx([0.01, -0.02]), "SPY": approx([0.04, -0.05])}

HISTORIES = {
    "yfinance": """Price,Adj Close,Adj Close,Close,Close,Volume,Volume
Ticker,AGG,SPY,AGG,SPY,AGG,SPY
Date,,,,,,
2031-01-02 00:00:00-05:00,100,40,7,8,500,600
2031-01-03 00:00:00-05:00,101,41.6,7,9,500,600
2031-01-06 00:00:00-05:00,98.98,39.52,8,8,500,600""",
    "yfinance by ticker, with merged cells": """Ticker,AGG,,SPY,
Price,Open,Close,Open,Close
Date,,,,
2031-01-02,7,100,8,40
2031-01-03,7,101,9,41.6
2031-01-06,8,98.98,8,39.52""",
    "quantmod": """Index,AGG.Open,AGG.Close,SPY.Open,SPY.Close
2031-01-02,7,100,8,40
2031-01-03,7,101,9,41.6
2031-01-06,8,98.98,8,39.52""",
    "FRED": """observation_date,AGG,SPY
2031-01-01,.,.
2031-01-02,100,40
2031-01-03,101,41.6
2031-01-04,,77
2031-01-06,98.98,39.52""",
    "ECB reference rates": """Date,AGG,CYP,SPY,
2031-01-06,0.9898,N/A,39.52,
2031-01-03,1.01,N/A,41.6,
2031-01-02,1,N/A,40,""",
    "ECB data portal": """DATE,TIME PERIOD,AGG (FM.D.U2.EUR.AGG),SPY (FM.D.US.USD.SPY)
2031-01-02,02 Jan 2031,100,40
2031-01-03,03 Jan 2031,101,41.6
2031-01-06,06 Jan 2031,98.98,39.52""",
    "ECB data warehouse": """Data Source: made up
,AGG,SPY
,"Bonds, all","Shares, large"
Collection:,End of period (E),End of period (E)
Period\\Unit:,[Euro],[US dollar]
2031Mar,98.98,39.52
2031Feb,101,41.6
2031Jan,100,40""",
    "Stooq": """<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>,<VOL>
AGG,D,20310102,000000,7,100,5
AGG,D,20310103,000000,7,101,5
AGG,D,20310106,000000,7,98.98,5
SPY,D,20310106,000000,8,39.52,5
SPY,D,20310104,000000,8,77,5
SPY,D,20310103,000000,8,41.6,5
SPY,D,20310102,000000,8,40,5""",
    "years across, the newest first": """Series,2031,2030,2029
AGG (2029=100),98.98,101,100
SPY (USD),39.52,41.6,40""",
}

FRENCH = """This file was created from a made-up database.
It contains value- and equal-weighted returns for 3 portfolios.

Missing data are indicated by -99.99 or -999.


  Average Value Weighted Returns -- Monthly
,AGG,SPY ,Other
203101,   1.00,   4.00, -99.99
203102,   3.00, -99.99,   0.25
203103,  -2.00,  -5.00,   1.06


  Average Equal Weighted Returns -- Monthly
,AGG,SPY ,Other
203101,   1.70,   1.50,   1.83

Copyright 2031"""


@pytest.mark.parametrize("source", HISTORIES)
def test_a_history_of_prices(saved, source):
    path = saved(HISTORIES[source])
    assert AssetTables(PRICES, [], moves="levels").returns(path).to_dict("list") == RETURNS
    with pytest.raises(rn.InputError, match="If they are, pass --moves levels"):
        AssetTables(PRICES, []).returns(path)


@pytest.mark.parametrize("name", ["SPY", "spy_us_d", "SPY Historical Data"])
def test_the_quotes_of_one_security_are_named_by_their_file(saved, name):
    text = """Date,Open,High,Low,Close,Adj Close,Volume
2031-01-02,7,9,6,8,40,1000
2031-01-03,7,9,6,7,41.6,1200
2031-01-06,null,null,null,null,null,null
2031-01-07,7,9,6,8,39.52,1100"""
    tables = AssetTables(PRICES, [], moves="levels")
    assert tables.returns(saved(text, name)).to_dict("list") == {"SPY": RETURNS["SPY"]}
    assert "'Adj Close' is read as SPY" in tables.notices[0]


def test_kenneth_frenchs_returns(saved, tmp_path):
    (spaced := tmp_path / "table.txt").write_text(FRENCH.replace(",", " "))
    for path in (saved(FRENCH), spaced):
        assert AssetTables(PRICES, [], moves="percent").returns(path).to_dict("list") == RETURNS
        with pytest.raises(rn.InputError, match="If they are, pass --moves percent"):
            AssetTables(PRICES, []).returns(path)


def test_the_ebas_scenarios(saved):
    text = """Residential real estate prices,,,,,
,,Baseline (%),,Adverse (%),
,,2031,2032,2031,2032
Austria,AT,2.5,3,-5,-8
Australia,AU,1,1,-1,-1
Germany,DE,1.5,2,-4,-9
Note: made up,,,,,"""
    for assets in (["AT", "DE"], ["Austria", "Germany"]):
        table = AssetTables(pd.Series(1.0, assets), []).scenarios(saved(text))
        assert table.T.to_dict("list") == {
            "Baseline 2031": approx([0.025, 0.015]),
            "Baseline 2032": approx([0.03, 0.02]),
            "Adverse 2031": approx([-0.05, -0.04]),
            "Adverse 2032": approx([-0.08, -0.09]),
        }


def test_the_federal_reserves_scenarios(saved):
    text = """Scenario Name,Date,Real GDP growth,AGG (Level),SPY (Level)
Actual,2030 Q4,2,300,50000
Adverse,2031 Q1,-8,270,30000
Adverse,2031 Q2,-7,240,25000"""
    table = AssetTables(PRICES, [], moves="levels").scenarios(saved(text))
    assert table.T.to_dict("list") == {
        "Adverse 2031 Q1": approx([-0.1, -0.4]),
        "Adverse 2031 Q2": approx([-0.2, -0.5]),
    }


def test_the_sheet_is_found_among_others(workbook):
    history, notes = HISTORIES["FRED"], "Made up\nDaily closes"
    for sheets in (
        {"README": notes, "Daily": history},
        {"Returns": history, "Covariance": ",AGG\nAGG,0.01"},
    ):
        table = AssetTables(PRICES, [], moves="levels").returns(workbook(sheets))
        assert table.to_dict("list") == RETURNS
    with pytest.raises(rn.InputError, match="Name the one to read 'returns'"):
        AssetTables(PRICES, []).returns(workbook({"Daily": history, "Weekly": history}))


def test_a_decimal_comma_between_commas_is_refused(tmp_path):
    (path := tmp_path / "table.csv").write_text("date,AGG\n2031-01-31,0,01\n2031-02-28,-0,02")
    with pytest.raises(rn.InputError, match="line 2: the line has more cells than the header"):
        AssetTables(PRICES, []).returns(path)
