"""Each form of file gives the clean network, or a message that says what to do."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from pytest import approx

import robustnet as rn
from robustnet.io import vocabulary
from robustnet.io.tables import limits

pytestmark = pytest.mark.filterwarnings("ignore::robustnet.InputNotice")

NAMES = ("NA", "007", "Crédit, S.A.")
NA, BOND, CREDIT = NAMES
CLEAN = {
    "banks": [["bank", "net_external"], [NA, 1500.5], [BOND, -1200.25], [CREDIT, 30.0]],
    "liabilities": [
        ["debtor", "creditor", "amount"],
        [NA, BOND, 1234.5],
        [BOND, CREDIT, 10.25],
        [CREDIT, NA, 3.0],
    ],
    "holdings": [
        ["bank", "bonds", "shares"],
        [NA, 2000.5, 0.0],
        [BOND, 0.0, -4.5],
        [CREDIT, 1.0, 2.0],
    ],
}
MATRIX = [
    ["debtor", *NAMES],
    [NA, "-", 1234.5, ""],
    [BOND, 0.0, "", 10.25],
    [CREDIT, 3.0, " - ", 0.0],
]
BY_LENDER = [
    ["Lender", CREDIT, NA, BOND],
    [NA, 3.0, 0.0, 0.0],
    [BOND, 0.0, 1234.5, 0.0],
    [CREDIT, 0.0, 0.0, 10.25],
]
EQUITY = [269.0, 24.0, 37.25]


def save(folder, tables, delimiter=",", encoding="utf-8", number=str, end="\n", **options):
    folder.mkdir(exist_ok=True)
    for name, rows in tables.items():
        if not isinstance(rows, str):
            buffer = io.StringIO()
            cells = (
                [number(cell) if isinstance(cell, float) else cell for cell in row] for row in rows
            )
            csv.writer(buffer, delimiter=delimiter, lineterminator=end, **options).writerows(cells)
            rows = buffer.getvalue()
        (folder / (name if "." in name else f"{name}.csv")).write_bytes(rows.encode(encoding))
    return folder


def save_workbook(folder, tables):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(folder / "network.xlsx")
    return folder / "network.xlsx"


def assert_clean(net):
    assert (net.banks, net.assets) == (NAMES, ("bonds", "shares"))
    assert net.liabilities.toarray().tolist() == [[0, 1234.5, 0], [0, 0, 10.25], [3, 0, 0]]
    assert list(net.net_external) == [1500.5, -1200.25, 30]
    assert net.holdings.to_numpy().tolist() == [[2000.5, 0], [0, -4.5], [1, 2]]


def european(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def accounting(value):
    return f" €({-value:,.2f}) " if value < 0 else f" €{value:,.2f} "


@pytest.mark.parametrize(
    "style",
    [
        {},
        {"encoding": "utf-8-sig"},
        {"encoding": "utf-16", "delimiter": "\t", "end": "\r\n"},
        {"encoding": "utf-16-le"},
        {"encoding": "cp1252"},
        {"end": "\r"},
        {"quoting": csv.QUOTE_ALL},
        {"delimiter": ";"},
        {"delimiter": ";", "number": european},
        {"delimiter": ";", "number": lambda value: european(value).replace(".", "\u202f")},
        {"delimiter": ";", "number": lambda value: f"{value:,}".replace(",", "'")},
        {"number": european},
        {"number": "{:,}".format},
        {"number": accounting},
        {"number": lambda value: f"{value:E}".replace("-", "−")},
    ],
)
@pytest.mark.parametrize("liabilities", [CLEAN["liabilities"], MATRIX], ids=["list", "matrix"])
def test_text_styles(tmp_path, style, liabilities):
    assert_clean(rn.read_network(save(tmp_path, CLEAN | {"liabilities": liabilities}, **style)))


def with_column(rows, name, values):
    return [[*row, value] for row, value in zip(rows, [name, *values], strict=True)]


def everywhere(change):
    return {name: change(rows) for name, rows in CLEAN.items()}


LAYOUTS = {
    "clean": {},
    "matrix": {"liabilities": MATRIX},
    "matrix in capitals": {"liabilities": [[cell.upper() for cell in MATRIX[0]], *MATRIX[1:]]},
    "matrix reversed": {"liabilities": [row[::-1] for row in MATRIX]},
    "remarks": everywhere(lambda rows: with_column(rows, "Remarks", ["checked", "", "new"])),
    "matrix by lender": {"liabilities": BY_LENDER},
    "matrix with both sides named": {"liabilities": [["Debtor \\ Creditor", *NAMES], *MATRIX[1:]]},
    "lender first": {
        "liabilities": [
            ["Lender", "Borrower", "Amount"],
            *([b, a, x] for a, b, x in CLEAN["liabilities"][1:]),
        ]
    },
    "holdings as a list": {
        "holdings": [
            ["bank", "asset", "amount"],
            [NA, "bonds", 2000.5],
            [BOND, "shares", -4.5],
            [CREDIT, "bonds", 1.0],
            [CREDIT, "shares", 2.0],
        ]
    },
    "blank corner": {"holdings": [["", "bonds", "shares"], *CLEAN["holdings"][:0:-1]]},
    "equity": {"banks": with_column([row[:1] for row in CLEAN["banks"]], "Equity", EQUITY)},
    "two sides": {
        "banks": [
            ["Bank", "External Assets", "external-liabilities"],
            [NA, 1501.5, 1.0],
            [BOND, 0.0, 1200.25],
            [CREDIT, 40.0, 10.0],
        ]
    },
    "two that agree": {"banks": with_column(CLEAN["banks"], "equity", EQUITY)},
    "header spelling": {"banks": [[" BANK ", "Net  External"], *CLEAN["banks"][1:]]},
    "titles": everywhere(lambda rows: [["Bank"], ["Exported", "2020-01-01"], [], *rows]),
    "empty rows": everywhere(lambda rows: [rows[0], [], rows[1], ["", " "], *rows[2:], [""] * 3]),
    "empty columns": everywhere(lambda rows: [["", *row, ""] for row in rows]),
    "row numbers": everywhere(
        lambda rows: [[first, *row] for first, row in zip(["", 0, 1, 2], rows, strict=True)]
    ),
    "columns reversed": {
        name: [row[::-1] for row in CLEAN[name]] for name in ("banks", "liabilities")
    },
    "totals rows": {
        "banks": [*CLEAN["banks"], ["TOTAL", 330.25]],
        "liabilities": [*CLEAN["liabilities"], ["Total", "", 1247.75]],
        "holdings": [*CLEAN["holdings"], ["", 2001.5, -2.5]],
    },
    "totals row and column": {
        "liabilities": [
            *with_column(MATRIX, "Total", [1234.5, 10.25, 3.0]),
            ["Sum", 3.0, 1234.5, 10.25, 1247.75],
        ],
        "holdings": with_column(CLEAN["holdings"], "Total holdings", [2000.5, -4.5, 3.0]),
    },
    "decomposed accents": {
        "holdings": [*CLEAN["holdings"][:3], [unicodedata.normalize("NFD", CREDIT), 1.0, 2.0]]
    },
    "repeated rows": {
        "liabilities": [*CLEAN["liabilities"][:3], [CREDIT, NA, 1.0], [CREDIT, NA, 2.0]]
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("saved", [save, save_workbook])
def test_layouts(tmp_path, layout, saved):
    assert_clean(rn.read_network(saved(tmp_path, CLEAN | LAYOUTS[layout])))


def test_file_names_and_mixed_kinds(tmp_path):
    save(tmp_path, {"BANKS .CSV": CLEAN["banks"], "Liabilities.txt": MATRIX, "~$banks.csv": "x"})
    save_workbook(tmp_path, {"Sheet1": CLEAN["holdings"]}).rename(tmp_path / "Holdings.xlsx")
    assert_clean(rn.read_network(str(tmp_path)))


def test_prices_and_further_columns(tmp_path):
    banks = with_column(with_column(CLEAN["banks"], "code", ["01", "02", "NA"]), "staff", [5, 6, 7])
    assets = [["asset", "price"], ["gold", 9.0], ["shares", 2.5], ["bonds", 0.5]]
    net = rn.read_network(save(tmp_path, CLEAN | {"banks": banks, "assets": assets}))
    assert net.prices.to_dict() == {"gold": 9, "shares": 2.5, "bonds": 0.5}
    assert net.holdings.loc[CREDIT].tolist() == [0, 2, 1]
    assert net.details.to_dict("list") == {"code": ["01", "02", "NA"], "staff": [5, 6, 7]}


def test_a_clean_folder_gives_no_notice(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_clean(rn.read_network(save(tmp_path, CLEAN)))


@pytest.mark.parametrize(
    ("tables", "style", "notice"),
    [
        (LAYOUTS["repeated rows"], {}, "liabilities.csv, line 5 repeats .* summed"),
        (LAYOUTS["totals rows"], {}, "banks.csv, line 5: left out as a total"),
        ({}, {"encoding": "cp1252"}, "read as Windows-1252"),
        (LAYOUTS["remarks"], {}, "'Remarks' holds no numbers"),
        ({"liabilities": CLEAN["liabilities"][:1]}, {}, "has no rows"),
        ({"holdings": CLEAN["holdings"][:3]}, {}, "no row for Crédit"),
        (
            {
                "banks": with_column(
                    with_column(CLEAN["banks"], "interbank_assets", [1234.5, 10.25, 3]),
                    "interbank_liabilities",
                    [3, 1234.5, 10.25],
                )
            },
            {},
            "interbank_assets differs",
        ),
    ],
)
def test_what_is_assumed_is_told(tmp_path, tables, style, notice):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rn.read_network(save(tmp_path, CLEAN | tables, **style))
    assert any(
        each.category is rn.InputNotice and re.search(notice, str(each.message)) for each in caught
    )


LIST = "debtor,creditor,amount\n"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"liabilities": LIST + '\n"NA\n",007,1\nNA,"Credit, SA",2'},
            r"liabilities.csv, line 5: the bank 'Credit, SA' is not in banks.csv. The closest "
            r"is 'Crédit, S.A.'",
        ),
        ({"liabilities": LIST + "NA,7,1"}, "line 2: the bank '7' is not in"),
        ({"liabilities": LIST + "NA,007,1,234.5"}, "line 2: '234.5' stands under no header"),
        ({"liabilities": LIST + "NA,007,(5)"}, "line 2: 'NA' owes '007' -5"),
        ({"liabilities": LIST + "NA,NA,5"}, "cannot owe itself"),
        ({"liabilities": LIST + "NA,007,"}, "is blank"),
        *(
            ({"liabilities": LIST + f"NA,007,{cell}"}, "line 2: .* is not a finite number")
            for cell in ("nan", "inf", "1e999", "#N/A", "5%", "1_0", "12¹", "1 2", "1.2.3", "5 m")
        ),
        ({"liabilities": LIST + "NA,007,€5\n007,NA,$5"}, "mixes"),
        ({"liabilities": LIST + 'NA,"007,5\n007,NA,5'}, "line 2: a quotation mark"),
        ({"liabilities": LIST + "NA,007,5\0"}, "line 2: there is a NUL"),
        (
            {"liabilities": "debtor;creditor;amount\nNA;007;1.5\nNA;007;2.5\n007;NA;3,5"},
            "line 4: '3,5'",
        ),
        ({"liabilities": "from,to,amount\nNA,007,5"}, "must have debtor, creditor and amount"),
        ({"liabilities": "debtor,creditor,amount,Amount\nNA,007,5,6"}, "amount stands twice"),
        ({"liabilities": ""}, "liabilities.csv is empty"),
        ({"liabilities": [*MATRIX[:3], [CREDIT, 3.0]]}, "line 4: the line has fewer cells"),
        ({"liabilities": [*MATRIX, MATRIX[1]]}, "line 5: 'NA' has a second row"),
        ({"liabilities": [["debtor", NA, NA], [BOND, 1.0, 2.0]]}, "column 'NA' stands twice"),
        (
            {"liabilities": [*CLEAN["liabilities"], ["Total", "", 99.0]]},
            "gives 99, but the entries add up to 1247.75",
        ),
        ({"banks": [*CLEAN["banks"], [NA, 1.0]]}, "line 5: the bank 'NA' stands twice"),
        ({"banks": [*CLEAN["banks"], ["", 1.0]]}, "line 5: the bank has no name"),
        ({"banks": "bank,external_assets\nNA,1"}, "external_assets with external_liabilities"),
        ({"banks": CLEAN["banks"][:1]}, "no banks below it"),
        ({"holdings": "bank,asset,value\nNA,bonds,1"}, "bank, asset and amount"),
        ({"holdings": "bank,bonds,bonds\nNA,1,1"}, "column 'bonds' stands twice"),
        (
            {"assets": "asset,price\nbond,1\nshares,2"},
            "asset 'bonds' is not in assets.csv. The closest is 'bond'",
        ),
        ({"assets": "asset,price\nbonds,0\nshares,2"}, "line 2: the price is 0"),
        ({"asset.csv": "asset,price\nbonds,1"}, "no table assets, but has 'asset.csv'"),
        ({"Banks.txt": "x"}, "has both"),
        ({"robustnet_format": "format_version\n3"}, "format version 3.*Upgrade"),
    ],
)
def test_a_fault_is_named(tmp_path, tables, message):
    with pytest.raises(rn.InputError, match=message):
        rn.read_network(save(tmp_path, CLEAN | tables))


def test_an_ambiguous_number_asks_for_the_decimal_mark(tmp_path):
    save(
        tmp_path,
        {"banks": "bank;equity\nA;1.234\nB;5", "liabilities": "debtor;creditor;amount\nA;B;7"},
    )
    with pytest.raises(rn.InputError, match=r"banks.csv, line 2: '1.234'.*decimal='\.'"):
        rn.read_network(tmp_path)
    assert rn.read_network(tmp_path, decimal=",").equity["A"] == 1234
    assert rn.read_network(tmp_path, decimal=".").equity["A"] == approx(1.234)
    save(tmp_path, {"liabilities": "debtor;creditor;amount\nA;B;7,5"})
    assert rn.read_network(tmp_path).equity["A"] == 1234


@pytest.mark.parametrize(
    "matrix",
    [[["", *NAMES], *MATRIX[1:]], [["bank", *NAMES], *MATRIX[1:]], [row[1:] for row in MATRIX[1:]]],
    ids=["blank corner", "bank in the corner", "no header"],
)
def test_the_direction_of_a_matrix_is_never_guessed(tmp_path, matrix):
    save(tmp_path, CLEAN | {"liabilities": matrix})
    with pytest.raises(rn.InputError, match=r"who owes whom.*rows='debtor'"):
        rn.read_network(tmp_path)
    assert_clean(rn.read_network(tmp_path, rows="debtor"))
    assert rn.read_network(tmp_path, rows="creditor").liabilities[1, 0] == 1234.5


def test_columns_that_disagree(tmp_path):
    save(tmp_path, CLEAN | {"banks": with_column(CLEAN["banks"], "equity", [269, 25, 37.25])})
    with pytest.raises(rn.InputError, match=r"line 3: for '007'.*-1200.25.*-1199.25.*position="):
        rn.read_network(tmp_path)
    assert_clean(rn.read_network(tmp_path, position="net_external"))
    assert rn.read_network(tmp_path, position="equity").equity[BOND] == 25


def test_a_bank_may_be_called_total(tmp_path):
    save(
        tmp_path,
        {"banks": "bank,equity\nTotal Bank,2\nTotal,7", "liabilities": LIST + "Total,Total Bank,1"},
    )
    with pytest.raises(rn.InputError, match="totals='none'"):
        rn.read_network(tmp_path)
    assert rn.read_network(tmp_path, totals="none").banks == ("Total Bank", "Total")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Сбербанк", "cp1251"), ("工商银行", "gbk"), ("Śląski", "cp1250")]
)
def test_other_code_pages_are_asked_for(tmp_path, name, encoding):
    save(tmp_path, {"banks": f"bank,equity\n{name},1", "liabilities": LIST}, encoding=encoding)
    with pytest.raises(rn.InputError, match=r"banks.csv, line 2.*encoding="):
        rn.read_network(tmp_path)
    assert rn.read_network(tmp_path, encoding=encoding).banks == (name,)


def test_workbook_cells_that_are_not_what_they_show(tmp_path):
    path = save_workbook(
        tmp_path, CLEAN | {"liabilities": [MATRIX[0], [NA, 0, "=1000+234.5", 0], *MATRIX[2:]]}
    )
    with pytest.raises(rn.InputError, match=r"sheet liabilities, row 2: '=1000\+234.5'"):
        rn.read_network(path)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "computed.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(
                name,
                old.read(name)
                .replace(b"<v />", b"<v>1234.5</v>")
                .replace(b"<v></v>", b"<v>1234.5</v>"),
            )
    assert_clean(rn.read_network(tmp_path / "computed.xlsx"))
    book = openpyxl.load_workbook(save_workbook(tmp_path, CLEAN))
    book["banks"]["A3"], book["banks"]["A3"].number_format = 7, "000"
    book.save(path)
    assert_clean(rn.read_network(path))


@pytest.mark.parametrize(
    "style", [{}, {"end": "\r"}, {"delimiter": ";", "number": european, "end": "\r\n"}]
)
@pytest.mark.parametrize("gap", [[], [[]]])
def test_a_long_list_reads_like_a_short_one(tmp_path, style, gap):
    rows = [
        ["Exposures"],
        [],
        *CLEAN["liabilities"],
        *[[NA, CREDIT, 0.0], *gap] * (24_000 // (1 + len(gap))),
    ]
    assert_clean(rn.read_network(save(tmp_path, CLEAN | {"liabilities": rows}, **style)))
    for last, message in [
        ([NA, "X", 1.0], "the bank 'X'"),
        ([NA, CREDIT + "x" * 30, 1.0], "x{30}' is not in"),
        ([NA, CREDIT + "x" * 300, 1.0], "x{300}' is not in"),
        ([NA, BOND, "nan"], "not a finite number"),
        ([NA, BOND, 1.0, "5"], "'5' stands under no header"),
        ([NA, BOND], "blank"),
    ]:
        with pytest.raises(rn.InputError, match=f"line 24007: .*{message}"):
            rn.read_network(save(tmp_path, CLEAN | {"liabilities": [*rows, last]}, **style))


@pytest.mark.parametrize(
    "exposures", ["lender,borrower,amount\nA,B,0.5\nB,C,0.25", "0,0.5,0\n0,0,0.25\n0,0,0"]
)
def test_neva(tmp_path, exposures):
    sheets = "bank_name,external_asset,external_liabilities,sigma\nA,10,9,0.2\nB,5,4,0.2\nC,3,2,0.3"
    save(tmp_path, {"balance_sheets": sheets, "exposures_table": exposures})
    pair = tmp_path / "balance_sheets.csv", tmp_path / "exposures_table.csv"
    for read in (lambda: rn.read_neva(*pair), lambda: rn.read_network(tmp_path)):
        with pytest.warns(rn.InputNotice, match="NEVA ranks them with the banks.*seniority=.equal"):
            net = read()
        assert net.liabilities.toarray().tolist() == [[0, 0, 0], [0.5, 0, 0], [0, 0.25, 0]]
        assert list(net.equity) == [1.5, 0.75, 0.75]
        assert list(net.details["sigma"]) == [0.2, 0.2, 0.3]
        assert rn.StressTest(net).default_margin().value == approx(0.15)
    assert rn.read_neva(*pair, seniority="equal").liabilities.toarray()[:, 3].tolist() == [
        9,
        4,
        2,
        0,
    ]


def test_paths_that_are_no_network(tmp_path):
    save(tmp_path, {"broken.xlsx": "not a zip", "notes.csv": "x"})
    for name, message in [
        ("absent", "does not exist"),
        ("broken.xlsx", "cannot be opened"),
        ("notes.csv", "give their folder"),
        ("", "no banks table"),
    ]:
        with pytest.raises(rn.InputError, match=message):
            rn.read_network(tmp_path / name)


def test_limits(tmp_path, monkeypatch):
    folder, book = save(tmp_path / "net", CLEAN), save_workbook(tmp_path, CLEAN)
    for limit, path, message in [
        ("UNPACKED_BYTES", book, "unpacked"),
        ("MOST_BANKS", folder, "rows"),
        ("MOST_BANKS", book, "banks"),
        ("CELLS", book, "cells"),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(vocabulary if "BANKS" in limit else limits, limit, 2)
            with pytest.raises(rn.InputError, match=f"{message}.* the limit is 2"):
                rn.read_network(path)
    with (folder / "liabilities.csv").open("wb") as huge:
        huge.truncate(limits.FILE_BYTES + 1)  # Sparse: it takes no space.
    with pytest.raises(rn.InputError, match=r"liabilities.csv has 1,073,741,825 bytes"):
        rn.read_network(folder)


def test_eba_keeps_its_further_columns(eba):
    assert list(eba.details) == [
        "country",
        "total_assets",
        "interbank_assets",
        "interbank_liabilities",
    ]
    assert eba.equity["AS LHV Group"] == approx(166.801)
    assert np.count_nonzero(~eba.holdings.any(axis=1)) == 1
