import pandas as pd
import pytest

import robustnet as rn
from robustnet.io.markets.asset_tables import AssetTables

PRICES = pd.Series({"bonds": 2.0, "loans": 1.0, "gold": 10.0})


@pytest.fixture
def read(tmp_path):
    def read(kind, text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return getattr(AssetTables(PRICES, read.notices), kind)(tmp_path / "table.csv")

    read.notices = []
    return read


@pytest.mark.parametrize(
    "text",
    [
        "scenario,bonds,loans\nA,-0.1,\nB,0,-0.25",
        "Our scenarios\n\nName;BONDS;Loans\nA;-5 %;-\nB;0;-0,25\n",
        ",bonds,loans\nA,(0.1),0\nB,0,−25%",
        "loans,name,bonds,Remarks\n0,A,-0.1,mild\n-0.25,B,0,",
        "asset,A,B\nbonds,-5%,\nloans,,-0.25",
    ],
)
def test_scenarios_as_people_write_them(read, text):
    assert read("scenarios", text)[["bonds", "loans"]].T.to_dict("list") == {
        "A": [-0.1, 0],
        "B": [0, -0.25],
    }


def test_scenarios_in_a_workbook_or_without_names(read, tmp_path):
    pd.DataFrame({"gold": [-1.0, -2.0]}, [2020, 2021]).to_excel(tmp_path / "book.xlsx")
    table = AssetTables(PRICES, [], relative=True).scenarios(tmp_path / "book.xlsx")
    assert table["gold"].to_dict() == {"2020": -10, "2021": -20}
    assert read("scenarios", "gold\n-1")["gold"].to_dict() == {"Scenario 1": -1}
    assert read("baseline", "asset,move\ngold,-10%\nloans,-0.5").to_dict() == {
        "gold": -1,
        "loans": -0.5,
    }


def test_a_covariance_is_aligned_and_may_have_further_assets(read):
    table = read("covariance", "asset,loans,oil,bonds\nbonds,1,7,9\noil,7,7,7\nloans,4,7,1")
    assert table.to_dict("index") == {
        "bonds": {"loans": 1, "bonds": 9},
        "loans": {"loans": 4, "bonds": 1},
    }
    assert "'oil'" in read.notices[0]
    assert read("covariance", "loans,bonds\n4,1\n1,9").loc["bonds", "bonds"] == 9


def test_returns_and_depths(read):
    table = read("returns", "gold,date\n1.5,May\n-0.1,June\n0,July\n1.4,Total")
    assert table["gold"].tolist() == [1.5, -0.1, 0]
    assert "Total" in read.notices[0] and "150%" in read.notices[1]
    assert read("returns", "date,gold\n2020-01-01,1%\n2020-01-02,-0.02")["gold"].tolist() == [
        0.01,
        -0.02,
    ]
    for text in ("asset,volume,Depth\ngold,1,500", "name,market\ngold,500", "gold,500"):
        assert read("depths", text).to_dict() == {"gold": 500}


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        (
            "scenarios",
            "name,bonds,lones\nA,1,2",
            "'lones' is not in the network. The closest is 'loans'",
        ),
        ("scenarios", "bondz,loans\n-0.1,2", "'bondz' is not in the network"),
        ("scenarios", "name,bonds\nA,much", "line 2: 'much'"),
        ("scenarios", "name,bonds\nA,1\nA,2", "stands twice"),
        ("scenarios", "name,bonds,bonds\nA,1,2", "stands twice"),
        ("scenarios", "name,oil\nA,1", "none of the network's assets"),
        ("scenarios", "name,bonds", "no rows"),
        ("scenarios", "", "none of the network's assets"),
        ("returns", "date,gold\n1,0.1\n2,", "gaps are: 1 in 'gold'"),
        ("covariance", "asset,bonds,loans\nbonds,1,0", "one row for each"),
        ("depths", "asset,a,b\ngold,1,2", "one column named 'depth'"),
        ("depths", "asset,depth\ngolt,1\nbonds,2", "'golt' is not in the network"),
        ("depths", "asset,depth\ngold,1\ngold,2", "second row"),
    ],
)
def test_faults_are_named(read, kind, text, message):
    with pytest.raises(rn.InputError, match=message):
        read(kind, text)


def test_a_scenario_named_like_a_total_is_kept_and_told(read):
    table = read("scenarios", "name,bonds,loans\nA,-0.1,\nB,,-0.2\nTotal,-0.1,-0.2")
    assert table.loc["Total"].tolist() == [-0.1, -0.2]
    assert read.notices == ["table.csv: named like a total, and read as a scenario: Total."]
