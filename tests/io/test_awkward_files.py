"""Files as they are published: each is read right, or refused for the right cause."""

import json
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import robustnet as rn
from robustnet.cli import main

AWKWARD = Path(__file__).parent / "awkward"
DEBTS = [[0, 10, 0], [0, 0, 6], [2, 0, 0]]
BANKS = pd.DataFrame({"bank": ["Ash", "Elm", "Oak"], "equity": [4, 3, 5]})
WIDE = pd.DataFrame({"bank": BANKS["bank"], "bonds": [20, 5, 10], "loans": [20, 10, 15]})
LONG = WIDE.melt("bank", var_name="asset", value_name="amount")


def read(path="reference", **options):
    """The network, and its notices as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        net = rn.read_network(AWKWARD / path, **options)
    return net, "\n".join(str(each.message) for each in caught)


def assert_reference(net):
    assert net.liabilities.toarray().tolist() == DEBTS and list(net.equity) == [4, 3, 5]
    assert rn.StressTest(net).default_margin().value == approx(0.1)


@pytest.mark.parametrize(
    ("folder", "options", "notice"),
    [
        ("reference", {}, "^$"),
        ("total_as_asset_in_list", {}, "'Total': left out as a total"),
        ("period_column_as_asset", {}, "'Period' holds dates"),
        ("two_periods_summed", {"where": {"period": "2031Q4"}}, "^$"),
        ("row_numbers_with_gaps", {}, "^$"),
        ("excel_pivot", {}, "left out as a total"),
        ("matrix_without_row_names", {"rows": "debtor"}, "^$"),
        ("space_separated", {"rows": "debtor"}, "^$"),
        ("r_na_diagonal", {"rows": "debtor"}, "^$"),
        ("bare_holdings", {"rows": "debtor"}, "^$"),
        ("own_column_names", {"columns": {"bank_id": "bank", "CET1": "equity"}}, "^$"),
        ("external_assets_no_holdings", {"asset_columns": ["external_assets"]}, "^$"),
    ],
)
def test_a_folder_gives_the_reference_network(folder, options, notice):
    net, notices = read(folder, **options)
    assert_reference(net)
    assert re.search(notice, notices)


@pytest.mark.parametrize(
    ("path", "options", "message"),
    [
        (
            "two_periods_summed",
            {},
            "differ in 'period': 2030Q4; 2031Q4.*where={'period': '2031Q4'}",
        ),
        ("two_periods_summed", {"where": {"period": 2032}}, "no row whose.*2030Q4; 2031Q4"),
        ("reference", {"where": {"period": 1}}, "no table has that header"),
        ("reference", {"columns": {"equty": "equity"}}, "The closest is 'equity'"),
        ("reference", {"asset_columns": ["bond"]}, "The closest is 'bonds'"),
        ("reference", {"balance": "rest"}, "pass reconstruct"),
        ("reference", {"seniority": "equal"}, "needs external_liabilities or total_assets"),
        ("reference", {"holdings": [1]}, "a DataFrame or the path"),
        ("uncomputed_formulas.xlsx", {}, "row 2: '=4.6' in column 'amount' was never computed"),
        ("error_cells_as_assets.xlsx", {}, "row 2: '#N/A' is an error"),
        ("edge_list_source_target", {}, "'source': 'debtor'.*who owes whom"),
        ("edge_list_source_target", {"rows": "debtor"}, "who owes whom"),
        ("own_column_names", {}, "--column bank_id=bank --column CET1=equity"),
        ("unbalanced_totals", {"reconstruct": "max_entropy"}, "balance='scale'"),
    ],
)
def test_a_refusal_names_its_cause(path, options, message):
    with pytest.raises(rn.InputError, match=message):
        read(path, **options)


@pytest.mark.parametrize(
    "folder", ["two_periods_summed", "own_column_names", "edge_list_source_target"]
)
def test_the_flags_that_a_refusal_prints_settle_it(folder, capsys):
    assert main(["check", str(AWKWARD / folder)]) == 1
    flags = shlex.split(re.search(r"\((--.*?)\)", capsys.readouterr().out)[1])
    assert main(["check", str(AWKWARD / folder), *flags]) == 0


def test_an_edge_list_with_numbered_banks():
    columns = {"source": "debtor", "target": "creditor", "weight": "amount"}
    debts = read("edge_list_source_target", columns=columns)[0].liabilities
    assert (debts[0, 1], debts[3, 1], debts.sum()) == (10.5, 1.5, 25.5)


def test_workbooks():
    net, notices = read("hidden_rows.xlsx")
    assert net.liabilities.sum() == 20 and "liabilities has hidden rows" in notices
    assert read("merged_names.xlsx")[0].liabilities.toarray()[0].tolist() == [0, 10, 10]
    assert read("strict_open_xml.xlsx")[0].holdings.to_numpy().sum() == 50


def test_what_is_implausible_is_told(capsys):
    assert "units may differ" in read("holdings_exceed_assets")[1]
    assert "asset_columns=['external_assets']" in read("external_assets_no_holdings")[1]
    folder = str(AWKWARD / "already_in_default")
    for command in ("check", "analyze"):
        main([command, folder])
        printed = capsys.readouterr().out
        assert "With no shock, 5 is lost" in printed
        assert command == "analyze" or re.search(r"bonds +35 +3", printed)
    assert "with no shock    in default: Ash" in printed
    main(["analyze", folder, "--json"])
    assert json.loads(capsys.readouterr().out)["network"]["unshocked_loss"] == 5


def test_totals_that_do_not_match():
    scaled, notices = read("unbalanced_totals", reconstruct="max_entropy", balance="scale")
    assert list(scaled.to_frame()["interbank_liabilities"]) == approx([7.2, 4.8, 6])
    assert list(scaled.equity) == approx([4, 3, 5]) and "scaled by 1.2" in notices
    net, _ = read("unbalanced_totals", reconstruct="min_density", balance="rest")
    assert net.banks[-1] == "Rest of the world" and list(net.equity[:3]) == approx([4, 3, 5])
    assert list(net.to_frame()["interbank_liabilities"]) == approx([6, 4, 5, 3])
    assert net.banks[-1] not in net.clear([-1, -1]).defaulted
    hub = rn.reconstruct([10, 1], [10, 1], balance="rest")
    assert hub.sum(axis=0)[:2] == approx([10, 1]) and hub.sum(axis=1)[:2] == approx([10, 1])
    assert rn.reconstruct([1, 1], [1, 1], balance="rest").shape == (2, 2)


TOTALS = ["TOTAL", "Total / No breakdown", "All countries", "Sub-total", "_T", "Insgesamt", "合计"]


@pytest.mark.parametrize("name", [*TOTALS, "TotalAssets", "Total bonds", "bonds_total"])
def test_a_total_is_no_asset_even_above_its_parts(name):
    wide = WIDE.assign(**{name: [55, 17, 31]})
    for table in (wide, wide.melt("bank", var_name="asset", value_name="amount")):
        net, notices = read(holdings=table)
        assert net.assets == ("bonds", "loans") and "left out as a total" in notices
        assert name in read(holdings=table, totals="none")[0].assets
        assert read(holdings=table, asset_columns=[name])[0].assets == (name,)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Year", 2020),
        ("Stand", 202306),
        ("FY", [2019, 2020, 2020]),
        ("reference_date", "2023-12-31"),
        ("when", pd.Timestamp("2023-12-31")),
        ("Bank code", [1001, 1002, 1007]),
        ("LEI", ["0W2PZJM8XOY22M4GG883", "2138009Y59EAR7H1UO97", "529900HNOAA1KXQJUQ27"]),
        ("BLZ", ["0101", "0202", "0303"]),
        ("Unnamed: 0", [3, 7, 8]),
    ],
)
def test_dates_codes_and_row_numbers_are_no_assets(name, values, tmp_path):
    wide = WIDE.copy()
    wide.insert(0, name, values)
    wide.to_csv(tmp_path / "wide.csv", index=False)
    for table in (wide, tmp_path / "wide.csv"):
        net, notices = read(holdings=table)
        assert net.assets == ("bonds", "loans") and repr(name) in notices


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("10 year bonds", [1, 2, 3]),
        ("TotalEnergies", [50, 50, 50]),
        ("Total return swaps", [50, 50, 50]),
        ("index", [2000, 2000, 2000]),
        ("Equity (EUR m)", [1, 2, 3]),
    ],
)
def test_an_asset_with_a_suspicious_name_stays(name, values):
    assert read(holdings=WIDE.assign(**{name: values}))[0].holdings[name].tolist() == values


def test_country_codes_are_assets():
    wide = WIDE[["bank"]].assign(DE=[9, 8, 7], ID=[1, 5, 6], NO=[1, 2, 3])
    assert read(holdings=wide)[0].assets == ("DE", "ID", "NO")
    assert read(holdings=WIDE.assign(No=[1, 2, 3]))[0].assets == ("bonds", "loans")


def test_a_guess_can_be_overruled():
    wide = WIDE.assign(year=[1, 2, 3])
    assert read(holdings=wide, asset_columns=["bonds", "year"])[0].assets == ("bonds", "year")
    assert read(holdings=wide, columns={"bonds": "ignore", "year": "bills"})[0].assets == (
        "loans",
        "bills",
    )


@pytest.mark.filterwarnings("error::robustnet.InputNotice")
@pytest.mark.parametrize("target", ["folder", "book.xlsx"])
def test_what_we_wrote_is_not_second_guessed(target, tmp_path):
    assets = ["year", "Bank code", "All", "amount (EUR m)", "Insgesamt", "a b", "a\xa0b"]
    details = pd.DataFrame(
        {"total_assets": [50, 60], "external_liabilities": "n/k"}, ["Razem", "x"]
    )
    held = np.full((2, 7), 2020.0)
    for outside in ([1, 0.1], None):
        net = rn.Network.from_equity(
            None, [1, 2], held, details.index, assets, external_liabilities=outside, details=details
        )
        net.write(tmp_path / target, overwrite=True)
        with warnings.catch_warnings(action="ignore" if outside is None else "error"):
            back = rn.read_network(tmp_path / target)
        assert back.holdings.equals(net.holdings) and list(back.details) == list(details)
        kept = back.external_liabilities
        assert (kept if kept is None else list(kept)) == outside


def test_subtotals_are_no_banks():
    rows = [("Ash", 4), ("Elm", 3), ("Total north", 7), ("Oak", 5), ("Subtotal", 5), ("All", 12)]
    assert_reference(read(banks=pd.DataFrame(rows, columns=["bank", "equity"]))[0])
    all_banks = LONG.groupby("asset", as_index=False)["amount"].sum().assign(bank="All banks")
    assert_reference(read(holdings=pd.concat([all_banks, LONG]))[0])


@pytest.mark.parametrize(
    ("name", "table"), [("banks", BANKS), ("holdings", WIDE), ("holdings", LONG)]
)
def test_several_dates_in_any_table(name, table):
    earlier = table.assign(**{table.columns[-1]: 99}, Period=202306)
    both = {name: pd.concat([earlier, table.assign(Period=202312)])}
    with pytest.raises(rn.InputError, match="differ in 'Period': 202306; 202312"):
        read(**both)
    for period in (202312, "202312", [202312.0]):
        assert_reference(read(**both, where={"Period": period})[0])


def test_classes_are_added_up_only_when_asked():
    halves = pd.concat([LONG.assign(amount=LONG["amount"] / 2, kind=kind) for kind in "ab"])
    with pytest.raises(rn.InputError, match=r"columns={'kind': 'ignore'}"):
        read(holdings=halves)
    assert_reference(read(holdings=halves, columns={"kind": "ignore"})[0])
    assert_reference(read(holdings=halves, where={"kind": ["a", "b"]})[0])
    assert "different 'currency'" in read(holdings=LONG.assign(currency=["EUR", "USD"] * 3))[1]


@pytest.mark.parametrize(
    "unit", [" (EUR m)", " [mEUR]", ", € million", "_eur_m", " in millions", "（EUR m）"]
)
def test_units_in_headers(unit):
    banks = BANKS.rename(columns={"equity": "Equity" + unit})
    assert_reference(
        read(banks=banks, holdings=LONG.rename(columns={"amount": "Amount" + unit}))[0]
    )
    own = BANKS.rename(columns={"equity": "CET1" + unit})
    assert_reference(read(banks=own, columns={"CET1": "equity"})[0])
    with pytest.raises(rn.InputError, match="different units"):
        read(banks=banks, holdings=LONG.rename(columns={"amount": "Amount (EUR bn)"}))
    with pytest.raises(rn.InputError, match="the header must have"):
        read(banks=BANKS.rename(columns={"equity": "Equity (%)"}))


def test_a_no_break_space_is_a_space():
    names = {"Ash": "Ash\xa0Bank"}
    net, _ = read(
        banks=BANKS.replace("Ash", "Ash Bank"),
        liabilities=pd.read_csv(AWKWARD / "reference/liabilities.csv").replace(names),
        holdings=LONG.replace(names),
    )
    assert_reference(net)
    assert rn.StressTest(net, weights={"Ash\xa0Bank": 2}).weights["Ash Bank"] == 2


def test_columns_and_rows_serve_as_vectors():
    for shape in ((3, 1), (1, 3)):
        net = rn.Network.from_equity(
            DEBTS, np.reshape([4, 3, 5], shape), np.reshape([40, 15, 25], shape)
        )
        assert_reference(net)


def test_outside_debts_are_kept_or_worked_out():
    net = rn.Network.from_equity(DEBTS, [4, 3, 5], total_assets=[42, 25, 31])
    sheets = rn.Network.from_balance_sheets(DEBTS, [40, 15, 25], [28, 16, 24])
    from_file = read(banks=BANKS.assign(total_assets=[42, 25, 31]))[0]
    for each in (net, sheets, from_file, rn.Network.from_networkx(net.to_networkx())):
        assert list(each.external_liabilities) == [28, 16, 24] and list(each.equity) == [4, 3, 5]
    assert read()[0].external_liabilities is None
    with pytest.raises(rn.InputError, match="at least equity plus interbank debts"):
        rn.Network.from_equity(DEBTS, [4, 3, 5], total_assets=[13, 25, 31])


@pytest.mark.filterwarnings("error::robustnet.InputNotice")
def test_the_eba_data_with_equal_seniority(eba_folder, eba):
    net = rn.read_network(eba_folder, seniority="equal")
    assert list(net.equity[:-1]) == approx(list(eba.equity))
    owed = net.to_frame()["interbank_liabilities"][:-1]
    assert list(owed + eba.equity) == approx(list(eba.details["total_assets"]))
