"""Tables of returns, covariances and scenarios, as they are published."""

import json
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import robustnet as rn
from robustnet.io.markets.asset_tables import AssetTables

PUBLISHED = Path(__file__).parent / "published"
NET = PUBLISHED / "net"
MARGIN, LOSSES = 2.713502, [0, 14.4]
RETURNS = pd.read_csv(PUBLISHED / "returns.csv", index_col=0)
SCENARIOS = pd.read_csv(PUBLISHED / "scenarios.csv", index_col=0)
AT_PAR = pd.Series({"bonds": 1.0, "shares": 1.0})
PRICED = pd.Series({"bonds": 100.0, "shares": 40.0})


@pytest.fixture
def published(saved):
    return lambda name: saved((PUBLISHED / f"{name}.csv").read_text(), Path(name).name)


def answer(run, *words):
    status, out, err = run(*words, "--json")
    assert status == 0, err
    found = json.loads(out)
    return found, "\n".join(found["notices"])


def margin_of(run, *words):
    found, notices = answer(run, "analyze", NET, *words, "--eps", "0", "--no-cross-check")
    return found["tests"][0]["default_margin"]["value"], notices


def losses_of(run, *words):
    found, notices = answer(run, "scenarios", NET, *words)
    return [each["loss"] for each in found["scenarios"]], notices


@pytest.mark.parametrize(
    ("name", "flags", "notice"),
    [
        ("returns", "--returns", "^$"),
        ("returns_in_percent", "--returns", "^$"),
        ("returns_in_unmarked_percent", "--moves percent --returns", "^$"),
        ("returns_blank_first_row", "--returns", "^$"),
        ("returns_two_tables", "--returns", "(line|row) 8: the first table ends here"),
        ("prices", "--moves levels --returns", "^$"),
        ("prices_newest_first", "--moves levels --returns", "^$"),
        ("covariance", "--covariance", "^$"),
        ("covariance_triangle", "--covariance", "^$"),
    ],
)
def test_a_published_file_gives_the_margin_of_its_clean_twin(run, published, name, flags, notice):
    margin, notices = margin_of(run, *flags.split(), published(name))
    assert margin == approx(MARGIN) and re.search(notice, notices)


@pytest.mark.parametrize(
    ("name", "flags", "notice"),
    [
        ("scenarios", "", "^$"),
        ("scenarios_in_percent", "", "^$"),
        ("scenarios_as_levels", "--moves levels", "^$"),
        ("scenarios_with_other_columns", "", "left out.*'description'; 'unemployment'"),
    ],
)
def test_a_published_file_gives_the_losses_of_its_clean_twin(run, published, name, flags, notice):
    losses, notices = losses_of(run, published(name), *flags.split())
    assert losses == approx(LOSSES) and re.search(notice, notices)


@pytest.mark.parametrize(
    ("name", "words", "flag"),
    [
        ("scenarios_as_levels", "scenarios --scenarios", "levels"),
        ("scenarios_as_levels", "analyze --baseline", "levels"),
        ("returns_in_unmarked_percent", "analyze --returns", "percent"),
        ("prices", "analyze --returns", "levels"),
        ("prices_newest_first", "analyze --returns", "levels"),
    ],
)
def test_a_published_file_is_refused_with_the_flag_it_needs(run, published, name, words, flag):
    command, option = words.split()
    status, _, err = run(command, NET, option, published(name))
    assert status == 1 and f"If they are, pass --moves {flag}" in err


def test_correlations_draw_one_notice(run, published):
    margin, notices = margin_of(run, "--covariance", published("correlation"))
    assert margin == approx(0.057045, abs=1e-6)
    assert notices.count("every standard deviation 100%") == 1


def test_a_covariance_of_percentages_draws_one_notice(run, saved):
    _, notices = margin_of(run, "--covariance", saved((100 * RETURNS).cov().to_csv()))
    assert notices.count("standard deviation of 466%") == 1


def test_a_scenario_that_takes_a_price_below_zero_is_named(run, saved):
    losses, notices = losses_of(run, saved("s,bonds (%),shares (%)\nMild,-2,-5\nDeep,0,-120"))
    assert losses[1] > 0 and "below zero in the scenario Deep: that of shares" in notices


@pytest.mark.parametrize(
    ("name", "kind"),
    [("scenarios_as_levels", "index levels"), ("scenarios_in_percent", "percentages")],
)
def test_scenarios_in_python_draw_a_notice(name, kind):
    table = pd.read_csv(PUBLISHED / f"{name}.csv", index_col=0).set_axis(AT_PAR.index, axis=1)
    with pytest.warns(rn.InputNotice) as notices:
        rn.StressTest(rn.read_network(NET)).clear_scenarios(table)
    assert re.match(f"The scenarios look like .*{kind}", str(notices[0].message))


def test_moves_fractions_reads_numbers_as_they_stand(run, published):
    flag = "--moves", "fractions"
    for name, value in (("returns_in_unmarked_percent", 0.027135), ("prices", 0.068981)):
        assert margin_of(run, "--returns", published(name), *flag)[0] == approx(value, abs=1e-6)
    assert losses_of(run, published("scenarios_as_levels"), *flag)[0] == [0, 0, 0]
    losses, notices = losses_of(run, published("scenarios_in_percent"), *flag)
    assert losses == [80, 80] and "which --moves fractions overrules" in notices


@pytest.mark.parametrize(
    "text",
    [
        "s,bonds [%],Shares in per cent\nMild,-2,-5\nSevere,-6,-20",
        "s,bonds_pct,shares (% change)\nMild,-2,-5\nSevere,-6,-20",
        's,bonds (bp),"shares, basis points"\nMild,-200,-500\nSevere,-600,-2000',
        "s,bonds (bps),shares %\nMild,-200,-5\nSevere,-600,-20",
        "Price changes (per cent)\n\ns,bonds,shares\nMild,-2,-5\nSevere,-6,-20",
        "For bonds, shares\nIn basis points\ns,bonds,shares\nMild,-200,-500\nSevere,-600,-2000",
        "In %\ns,bonds (bp),shares\nMild,-200,-5\nSevere,-600,-20",
        "s,bonds,shares\nMild,-2,-5\nSevere,-6,-20\n\nNote: all figures in percent",
        "Change in %,bonds,shares\nMild,-2,-5\nSevere,-6,-20",
        "s,bonds,shares\n,bp,%\nMild,-200,-5\nSevere,-600,-20",
        "s,bonds,shares\nMild (%),-2,-5\nSevere (bp),-600,-2000",
        "asset,Mild (%),Severe (%)\nbonds,-2,-6\nshares,-5,-20",
        "asset,Mild,Severe\nbonds (%),-2,-6\nshares (bp),-500,-2000",
        "asset,unit,Mild,Severe\nbonds,bp,-200,-600\nshares,%,-5,-20",
        "In %\nasset,Mild,Severe\nbonds,-2,-6\nshares,-5,-20\n\nasset,Other\nbonds,-9\nshares,-9",
        "s,% bonds,shares (% deviation from baseline)\nMild,-2,-5\nSevere,-6,-20",
        "s,bonds (pp),shares (%)\nMild,-2,-5\nSevere,-6,-20",
        "s,bonds_PCH,shares (% y/y)\nMild,-2,-5\nSevere,-6,-20",
        ",Change in %,Change in bp\ns,bonds,shares\nMild,-2,-500\nSevere,-6,-2000",
        "s,bonds,shares\nUnit:,[Percent],Basis points\nMild,-2,-500\nSevere,-6,-2000",
        "s,asset,move (%)\nMild,bonds,-2\nMild,shares,-5\nSevere,shares,-20\nSevere,bonds,-6",
        "In bp\nasset,scenario,x\nbonds,Mild,-200\nbonds,Severe,-600\nshares,Mild,-5%\n"
        "shares,Severe,-2000",
        "s,asset,unit,value\nMild,bonds,bp,-200\nMild,shares,%,-5\nSevere,bonds,bp,-600\n"
        "Severe,shares,%,-20",
        # A cell's own sign is not applied on top of the header's.
        "s,bonds (%),shares (%)\nMild,-2%,-5\nSevere,-6%,-20%",
        "s,bonds,shares\nMild,-200 bp,-5%\nSevere,-600bps,-20%",
    ],
)
def test_a_stated_unit_is_applied_wherever_it_stands(read, text):
    table = read("scenarios", text, PRICED)
    assert list(table.index) == ["Mild", "Severe"]
    assert table.to_numpy() == approx((SCENARIOS * PRICED).to_numpy())


@pytest.mark.parametrize(
    "text",
    [
        "Losses at 99% confidence, and rates +200 bp\ns,bonds,shares\nA,-0.02,-0.05",
        "As fractions and not in per cent\ns,bonds,shares\nA,-0.02,-0.05",
        "The 1st percentile, for BP\ns,bonds,shares\nA,-0.02,-0.05",
        "s,bonds,shares\nRates up 2%,-0.02,-0.05",
        "s,bonds,shares,GDP (%)\nA,-0.02,-0.05,-3",
        ",,,Growth in %\ns,bonds,shares,GDP\nA,-0.02,-0.05,3",
        "s,bonds,shares\n,-,-\nA,-0.02,-0.05\n```",
        "Unemployment in %\ns,bonds,shares,unemployment\nA,-0.02,-0.05,8",
    ],
)
def test_a_percentage_that_is_no_unit_is_not_applied(read, text):
    assert read("scenarios", text).to_numpy().tolist() == [[-0.02, -0.05]]


def test_an_assets_own_name_states_no_unit(read):
    prices = pd.Series(1.0, ["Bund 2.5%", "BP", "Loans (%)"])
    text = "s,Bund 2.5%,BP,Loans (%)\nA,-0.1,-0.2,-0.3"
    assert read("scenarios", text, prices).to_numpy().tolist() == [[-0.1, -0.2, -0.3]]
    text = "s,Bund 2.5% (%),BP (bp)\nA,-10,-2000"
    assert read("scenarios", text, prices).to_numpy().tolist() == [[-0.1, -0.2]]


def test_units_apply_to_small_returns_a_baseline_and_a_covariance(read):
    small = read("returns", "day,bonds (%)\n1,0.1\n2,-0.6")
    assert small["bonds"].tolist() == approx([0.001, -0.006])
    assert read("baseline", "asset,move (%)\nshares,-20", PRICED).to_dict() == {"shares": -8}
    for text in (
        ",bonds (%),shares (%)\nbonds (%),2.125,1.125\nshares (%),1.125,21.7",
        "Of returns in per cent\n,bonds,shares\nshares,1.125,21.7\nbonds,2.125,1.125",
        ",bonds (bp),shares (%)\nbonds,21250,112.5\nshares,,21.7",
    ):
        assert read("covariance", text).to_numpy() == approx(RETURNS.cov().to_numpy())
    read("covariance", ",bonds,shares\nbonds,2.125,1.125\nshares,1.125,21.7")
    assert "'shares' has a standard deviation of 466%" in read.notices[0]


@pytest.mark.parametrize(
    ("kind", "text", "options", "notice"),
    [
        ("scenarios", "In %\ns,bonds\nA,-2", {}, "per cent, as the text 'In %' states"),
        ("scenarios", "s,bonds (%),shares\nA,-2,-0.5", {}, "only some numbers.*'shares'"),
        ("scenarios", "s,bonds\nA,-0.06", {"moves": "percent"}, "no move.*exceeds 0.06%"),
        ("scenarios", "s,bonds,shares\nA,98,38\nB,90,30", {"moves": "levels"}, "'A', is taken"),
        ("scenarios", "s,bonds\nA,-0.1\n\nSource: ours, 2031", {}, "as a note: 'Source: ours"),
        ("returns", "bonds,bonds change (%)\n0.1,7\n0,8", {}, "left out.*'bonds change"),
        ("returns", "d,bonds\n2031-01,0.1\n2031-02,0\nVolatility,0.2", {}, "no period: Volatility"),
        (
            "returns",
            "d,bonds\n2031-01,0.1\n2031-02,0\n\nYearly\n2031,0.2",
            {},
            "3: the first table",
        ),
        ("returns", "d,bonds\n2031-01,0.1\n2031-02,0\n2031-02,0", {}, "each counts: 2031-02"),
        ("depths", "asset,depth\nbonds,5\n\nSource: ours", {}, "left out, as a note"),
        ("returns", "bonds\n100\n101\n99", {"moves": "levels"}, "no dates"),
        ("returns", "t,bonds (%)\n1,2\n2,-99.99\n3,N/A\n4,-1", {}, "2 of 4 rows for gaps"),
        ("returns", "t,bonds\n1,0.1\n2,0.2\n\nt,oil\n1,5\n2,6", {}, "first table ends"),
        ("baseline", "bonds,shares\n0.98,0.95", {}, "may be prices or index levels"),
        ("covariance", "In %\n,bonds,shares\nbonds,100,17\nshares,17,100", {}, "correlations"),
    ],
)
def test_what_is_assumed_is_told(read, kind, text, options, notice):
    read(kind, text, **options)
    assert re.search(notice, "\n".join(read.notices))


@pytest.mark.parametrize(
    ("kind", "text", "options", "message"),
    [
        ("scenarios", "s,bonds,shares\nMild,-2,-5", {}, "are, pass --moves percent"),
        ("scenarios", "s,bonds,shares\nA,-0.5,-0.9\nB,-0.8,-20", {}, "are, pass --moves percent"),
        ("scenarios", "s,bonds (%),shares\nMild,-2,-5", {}, "are, pass --moves percent"),
        ("scenarios", "s,bonds,shares\nNow,1,1\nA,0.98,0.95", {}, "are, pass --moves levels"),
        ("scenarios", "s,bonds (%)\nNow,100\nA,98", {}, "are, pass --moves levels"),
        ("scenarios", "s,bonds,shares\nNow,100,40\nA,98,38", {"prices": PRICED}, "--moves levels"),
        ("scenarios", "s,bonds\nA,-20", {"prices": PRICED, "relative": True}, "--moves percent"),
        ("scenarios", "s,bonds,sharse\nA,-0.1,-0.2", {}, "closest is 'shares'"),
        ("scenarios", "s,bonds,shares (EUR)\nA,-0.1,-0.2", {}, "closest is 'shares'"),
        ("scenarios", "s,bonds,shares,share (%)\nA,-0.1,-0.2,-3", {}, "closest is 'shares'"),
        ("scenarios", "s,bonds,shares\nA,-0.1,N/A", {}, "'N/A' in column 'shares'"),
        ("scenarios", "s,bonds,shares\nA,tbd,tbd\nB,-0.1,0", {}, "'tbd' in column 'bonds'"),
        ("scenarios", "s,bonds (yield in %),shares\nA,2,-0.1", {}, "'bonds .yield in %.' is not"),
        ("scenarios", "s,asset,move\nA,bonds,-0.1\nA,bonds,-0.2", {}, "3: 'bonds' stands twice"),
        ("scenarios", "s,asset,move\nA,bonds,0\nB,bonds,0\nB,sharse,0.1", {}, "is 'shares'"),
        ("scenarios", "asset,note,A\nbonds,x,-0.1\nbonds,y,-0.2", {}, "no column of scenarios"),
        ("scenarios", "asset,A,B\nbonds,0,0.1\nbonds,0,0.2", {}, "one column named move"),
        ("scenarios", "", {}, "It is empty"),
        ("scenarios", "A,-0.1,-0.2", {}, "Is its header missing"),
        ("returns", "t,gilts,stocks\n1,0.1,0.2", {}, "Its header has 't'; 'gilts'; 'stocks'"),
        ("returns", "Date,Open,Close\n2031-01-31,5,6", {}, "Name the file, or its column 'Close'"),
        (
            "returns",
            "d,bonds,d,shares\n2031-01,0,2031-01,0\n2031-02,0,2031-03,0",
            {},
            "3: the assets",
        ),
        ("scenarios", "In % or in bp\ns,bonds\nA,-2", {}, "basis points and of per cent"),
        ("scenarios", "s,bonds\nA,98", {"moves": "levels"}, "today's levels in its first row"),
        ("scenarios", "s,bonds\nA,\nB,98\nC,97", {"moves": "levels"}, "must be above zero"),
        ("scenarios", "s,bonds\nA,0.1\nB,-0.1", {"moves": "levels"}, "no other below zero"),
        ("returns", "t,bonds\n1,0.85\n2,0.86\n3,0.84", {}, "are, pass --moves levels"),
        ("returns", "t,bonds,shares\n1,0.01,40\n2,-0.01,41", {}, "are, pass --moves levels"),
        ("returns", "t,bonds\n1,0.1\n2,-0.1\n3,0.2", {"moves": "levels"}, "3' and asset 'bonds'"),
        ("returns", "d,bonds\n1/3/31,5\n2/2/31,6\n3/1/31,7", {"moves": "levels"}, "day and month"),
        ("covariance", ",bonds,shares\nbonds,0.1,\nshares,,0.2", {}, "is blank"),
        ("depths", "asset,market (%)\nbonds,5", {}, "no amount of money"),
    ],
)
def test_what_is_ambiguous_is_refused(read, kind, text, options, message):
    with pytest.raises(rn.InputError, match=message):
        read(kind, text, **options)


def test_daily_percentages_are_known_by_their_dates(read):
    """No fall reaches 1%, so only the days show that these cannot be fractions."""
    returns = pd.DataFrame({"bonds": np.random.default_rng(0).uniform(-0.9, 0.9, 60)})
    with pytest.raises(rn.InputError, match=r"a day.*--moves percent"):
        read("returns", returns.set_axis(pd.bdate_range("2031", periods=60)).to_csv())


def test_a_history_with_gaps_and_columns_that_are_not_used(read):
    lines = (PUBLISHED / "prices_newest_first.csv").read_text().splitlines()
    rows = [f"Oslo,{line},N/A" for line in lines[1:]]
    rows.insert(3, "Oslo,2031-03-14,#N/A,77,5")
    table = read("returns", "\n".join(["place,Day,bonds,shares,gold", *rows]), moves="levels")
    assert table.to_numpy() == approx(RETURNS.to_numpy())
    assert "'gold'" in read.notices[0] and "1 of 7 rows for gaps: 1 in 'bonds'." in read.notices[1]


def test_levels_are_changes_from_the_first_row_at_todays_prices(read):
    text = "s,bonds (%),shares\nToday,50,2000\nA,45,\nB,50,0"
    table = read("scenarios", text, PRICED, moves="levels")
    assert table.T.to_dict("list") == {"A": approx([-10, 0]), "B": approx([0, -40])}
    assert read("baseline", "bonds\n100\n80", moves="levels").to_dict() == {"bonds": -0.2}


def test_one_flag_serves_a_history_and_scenarios_together(run):
    for name in ("scenarios", "scenarios_in_percent", "scenarios_as_levels"):
        history = "--returns", PUBLISHED / "prices.csv", "--moves", "levels"
        losses, notices = losses_of(run, PUBLISHED / f"{name}.csv", *history)
        assert losses == approx(LOSSES)
        assert ("holds no levels" in notices) == ("levels" not in name)


def test_moves_fractions_for_one_file_leaves_the_percentages_of_another(run):
    returns = "--returns", PUBLISHED / "returns.csv", "--moves", "fractions"
    losses, notices = losses_of(run, PUBLISHED / "scenarios_in_percent.csv", *returns)
    assert losses == approx(LOSSES) and "is read in the unit that it states" in notices


def test_the_flag_is_never_ignored(run):
    found, _ = answer(
        run, "reverse", NET, "--loss", 1, "--baseline", "bonds=-2", "--moves", "percent"
    )
    assert found["settings"]["baseline"] == {"bonds": -0.02}
    assert "below zero" in margin_of(run, "--baseline", "bonds=-2")[1]
    for words in ([], ["--covariance", PUBLISHED / "covariance.csv"]):
        status, _, err = run("analyze", NET, "--moves", "percent", *words)
        assert status == 1 and "--moves percent is for" in err


def ordinary_returns(random):
    """Each kind with the step between its dates."""
    shape = random.choice([2, 3, 5, 12, 30, 120]), 2
    yield "B", random.normal(0, 0.01, shape)
    yield "D", random.normal(0, 0.12, shape)
    yield "D", np.expm1(0.07 * random.standard_t(3, shape).clip(-30, 30))
    yield "D", np.where(random.random(shape) < 0.9, 0, random.normal(0, 0.05, shape))
    yield "ME", random.normal(0.01, 0.2, shape).clip(-0.95)
    yield "ME", 0.004 + random.normal(0, 1e-4, shape)
    yield "ME", random.uniform(0.001, 0.15, shape)
    yield "YE", random.uniform(0.02, 0.45, shape)
    yield "YE", np.expm1(random.normal(0.05, 0.25, shape))


def ordinary_scenarios(random):
    """Each kind with today's prices."""
    shape = random.choice([1, 1, 2, 8]), random.choice([1, 2])
    yield AT_PAR, -random.uniform(0, 1, shape)
    yield AT_PAR, random.uniform(0, 2, shape)
    yield AT_PAR, random.choice([-1, -0.5, 0], shape)
    yield AT_PAR, random.normal(0, 0.2, shape)
    yield PRICED, -random.uniform(0, 150, shape)
    yield PRICED, random.uniform(0, 60, shape)


def test_no_ordinary_table_is_refused_or_changed(tmp_path):
    path, random = tmp_path / "table.csv", np.random.default_rng(2031)
    for _ in range(20):
        for step, values in ordinary_returns(random):
            dates = pd.date_range("1990", periods=len(values), freq=step)
            pd.DataFrame(values, dates, AT_PAR.index).to_csv(path)
            assert np.array_equal(AssetTables(AT_PAR, []).returns(path), values)
        for prices, values in ordinary_scenarios(random):
            pd.DataFrame(values, columns=prices.index[: values.shape[1]]).to_csv(path)
            assert np.array_equal(AssetTables(prices, []).scenarios(path), values)


def test_the_report_records_how_each_table_was_understood(run, saved, tmp_path):
    words = "--returns", PUBLISHED / "prices_newest_first.csv", "--moves", "levels", "--eps", 1
    words += "--scenarios", PUBLISHED / "scenarios_in_percent.csv", "--no-cross-check"
    words += "--baseline", saved("bonds\n-1%")
    assert run("report", NET, *words, "-o", tmp_path / "report.xlsx")[0] == 0
    record = dict(openpyxl.load_workbook(tmp_path / "report.xlsx")["Inputs"].values)
    for line in (
        "banks.csv: 3 banks, with equity",
        "liabilities.csv: 2 liabilities, as a list",
        "the baseline, for 1 asset",
        "5 returns between 6 rows of prices, from 2030-12-31 to 2031-05-31",
        "scenarios_in_percent.csv: 2 scenarios, for 2 assets. Read as per cent",
    ):
        assert line in record["How the tables were read"]


def test_a_report_from_python_records_the_history_of_its_set(tmp_path):
    history = pd.read_csv(PUBLISHED / "prices_newest_first.csv").assign(gold=[1, None, 2, 3, 4, 5])
    with pytest.warns(rn.InputNotice):
        shocks = rn.shocks.Bounded(rn.shocks.Ellipsoid.from_prices(history), upper=0)
        test = rn.StressTest(rn.read_network(NET), shocks)
        rn.write_report({"past": test}, tmp_path / "report.xlsx", eps=[1], cross_check=False)
    record = dict(openpyxl.load_workbook(tmp_path / "report.xlsx")["Inputs"].values)
    account = "5 returns between 6 rows of prices, from 2030-12-31 to 2031-05-31, for bonds; shares"
    assert account in record["Test past"]


@pytest.fixture
def tables_of(published):
    names = "banks", "liabilities", "holdings"
    return lambda folder: {name: published(f"{folder}/{name}") for name in names}


def test_a_ratio_is_neither_proposed_nor_read_as_equity(tables_of):
    tables = tables_of("ratio_as_equity")
    with pytest.raises(rn.InputError, match=r"'CET1 ratio \(%\)', is no amount") as refusal:
        rn.read_network(**tables)
    assert "columns={" not in str(refusal.value)
    with pytest.raises(rn.InputError, match=r"'CET1 ratio \(%\)' is in per cent"):
        rn.read_network(**tables, columns={"CET1 ratio (%)": "equity"})


@pytest.mark.parametrize(
    ("table", "text", "options"),
    [
        ("banks", "bank,Tier 1 %\nAsh,5\nBeech,5\nCherry,15", {"columns": {"Tier 1 %": "equity"}}),
        ("banks", "bank,equity\nAsh,5%\nBeech,5%\nCherry,15%", {}),
        ("liabilities", "debtor,creditor,x (bp)\nAsh,Beech,5", {"columns": {"x (bp)": "amount"}}),
        ("liabilities", "debtor,Ash (%),Beech (%)\nAsh,0,100\nBeech,100,0", {}),
        ("holdings", "bank,bonds,shares (% of assets)\nAsh,100,20", {}),
        ("holdings", "bank,bonds\nAsh,80%", {}),
        ("holdings", "bank,asset,amount\nAsh,bonds,100\nAsh,NPL ratio (%),4", {}),
    ],
)
def test_no_column_in_percent_is_taken_for_money(saved, table, text, options):
    with pytest.raises(rn.InputError, match=r"no amount of money|%' in column .* is not a finite"):
        rn.read_network(NET, **{table: saved(text)}, **options)


def test_names_and_details_may_hold_percent_signs(saved, tmp_path):
    banks = saved("bank,equity,CET1 (%)\nAsh,6,5\nBeech,8,5\nCherry,30,15", "banks")
    holdings = saved("bank,Bund 2.5%,RW 100 %,BP\nAsh,1,2,3\nBeech,,,\nCherry,,,")
    net = rn.read_network(NET, banks=banks, holdings=holdings)
    assert net.assets == ("Bund 2.5%", "RW 100 %", "BP") and list(net.details) == ["CET1 (%)"]
    rn.Network([[0]], [1], [[5]], assets=["Loans (%)"]).write(tmp_path / "stored")
    assert rn.read_network(tmp_path / "stored").assets == ("Loans (%)",)
    with pytest.warns(rn.InputNotice, match="says 'In % of assets', but its amounts are read"):
        rn.read_network(NET, banks=saved("In % of assets\nbank,equity\nAsh,6\nBeech,8\nCherry,3"))


def test_a_network_in_one_table(published, saved):
    table, clean = published("one_table/network"), rn.read_network(NET)
    frame = pd.read_csv(PUBLISHED / "one_table" / "network.csv", index_col=0)
    wide = frame.assign(**{f"x{number}": 1 for number in range(9)}).rename_axis("bank")
    for given, options in (
        (table, {}),
        (table, {"holdings": table}),
        (frame, {}),
        (wide, {"rows": "debtor"}),
    ):
        net = rn.read_network(
            banks=given, liabilities=given, asset_columns=["bonds", "shares"], **options
        )
        assert (net.liabilities != clean.liabilities).nnz == 0
        assert net.holdings.equals(clean.holdings) and net.equity.equals(clean.equity)
        assert not set(net.details) & set(net.banks)
    with pytest.raises(rn.InputError, match="Say which of its columns are assets"):
        rn.read_network(banks=table, liabilities=table, holdings=table)
    slip = frame.rename(columns={"Beech": "Beach"})
    with pytest.raises(rn.InputError, match=r"none for 'Beech'. The closest is 'Beach'"):
        rn.read_network(banks=slip, liabilities=slip, asset_columns=["bonds"])


def test_one_table_beside_a_sheet_of_notes(workbook):
    book = workbook({"Notes": "Made up", "Data": (PUBLISHED / "one_table/network.csv").read_text()})
    with pytest.warns(rn.InputNotice, match="only 'Data' is read"):
        net = rn.read_network(banks=book, liabilities=book, asset_columns=["bonds", "shares"])
    assert net.equity.equals(rn.read_network(NET).equity)


@pytest.mark.parametrize(
    ("table", "expected"),
    [("banks", "bank, and"), ("liabilities", "debtor, creditor"), ("holdings", "bank and then")],
)
def test_a_missing_header_is_called_missing(tables_of, table, expected):
    with pytest.raises(rn.InputError, match=f"header is missing.*must have {expected}") as refusal:
        rn.read_network(NET, **{table: tables_of("no_headers")[table]})
    assert "columns" not in str(refusal.value)


@pytest.mark.parametrize(
    ("table", "text", "hint"),
    [
        ("banks", "bank,loans,deposits\nAsh,1,2", None),
        ("banks", "bank,Capital ratio\nAsh,0.1", None),
        ("banks", "bank,Total assets,Own funds\nAsh,9,2", {"Own funds": "equity"}),
        (
            "banks",
            "Date,Name,Bank capital\n2031-01-31,Ash,2",
            {"Name": "bank", "Bank capital": "equity"},
        ),
        (
            "liabilities",
            "lender_id,borrower_id,value,rate (%)\nBeech,Ash,50,2",
            {"lender_id": "creditor", "borrower_id": "debtor", "value": "amount"},
        ),
        (
            "liabilities",
            "period,from,to,sum\n2031Q1,Ash,Beech,50",
            {"from": "debtor", "to": "creditor", "sum": "amount"},
        ),
        (
            "liabilities",
            "debtor,creditor,amount,year\nAsh,Beech,5,2030\nAsh,Beech,6,2031",
            None,
        ),
    ],
)
def test_only_a_plausible_meaning_is_proposed(saved, table, text, hint):
    with pytest.raises(rn.InputError) as refusal:
        rn.read_network(NET, **{table: saved(text)})
    proposed = re.search(r"columns=(\{.*?\})", str(refusal.value))
    assert (proposed and proposed[1]) == (hint and repr(hint))
