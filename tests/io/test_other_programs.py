"""What pandas, NumPy, XlsxWriter, R, MATLAB and pivot tables write by default."""

import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xlsxwriter
from scipy import sparse

import robustnet as rn

pytestmark = pytest.mark.filterwarnings("ignore::robustnet.InputNotice")

NAMES = ["Ash Bank", "Elm, S.A.", "Oak"]
DEBTS = np.array([[0, 10.5, 1], [0, 0, 6], [2, 0, 0]])
HELD = np.array([[20, 20.25], [5, -10], [10, 15]])
BANKS = pd.DataFrame({"equity": [4.0, 3, 5]}, pd.Index(NAMES, name="bank"))
MATRIX = pd.DataFrame(DEBTS, pd.Index(NAMES, name="debtor"), pd.Index(NAMES, name="creditor"))
WIDE = pd.DataFrame(HELD, BANKS.index, pd.Index(["bonds", "loans"], name="asset"))
LINKS, POSITIONS = (each.stack().rename("amount").loc[lambda x: x != 0] for each in (MATRIX, WIDE))


def assert_right(net):
    assert net.liabilities.toarray().tolist() == DEBTS.tolist() and list(net.equity) == [4, 3, 5]
    assert net.holdings.to_numpy().tolist() == HELD.tolist()


def unnamed(table):
    return table.rename_axis(index=None, columns=None)


FRAMES = {
    "wide": (BANKS, MATRIX, WIDE),
    "unnamed index": tuple(map(unnamed, (BANKS, MATRIX, WIDE))),
    "two levels": (BANKS["equity"], LINKS, POSITIONS),
    "row numbers": (BANKS.reset_index(), LINKS.reset_index()[::-1], POSITIONS.reset_index()),
    "pivoted": (BANKS, LINKS.unstack(), POSITIONS.unstack()),
    "margins": (
        BANKS,
        LINKS.reset_index().pivot_table("amount", "debtor", "creditor", "sum", margins=True),
        POSITIONS.reset_index().pivot_table("amount", "bank", "asset", "sum", margins=True),
    ),
    "no names": (BANKS, pd.DataFrame(DEBTS), pd.DataFrame(HELD)),
}
WRITERS = {
    "csv": lambda table, path: table.to_csv(path),
    "txt": lambda table, path: table.to_csv(path, sep=" "),
    "xlsx": lambda table, path: table.to_excel(path, engine="xlsxwriter"),
    "parquet": lambda table, path: pd.DataFrame(table).rename(columns=str).to_parquet(path),
}
TABLES = ("banks", "liabilities", "holdings")


@pytest.mark.parametrize("frames", FRAMES.values(), ids=FRAMES)
def test_pandas(frames, tmp_path):
    assert_right(rn.read_network(**dict(zip(TABLES, frames, strict=True)), rows="debtor"))
    for suffix, write in WRITERS.items():
        (folder := tmp_path / suffix).mkdir()
        for name, table in zip(TABLES, frames, strict=True):
            write(table, folder / f"{name}.{suffix}")
        assert_right(rn.read_network(folder, rows="debtor"))


ARRAYS = {
    "savetxt.txt": np.savetxt,
    "commas.csv": lambda path, array: np.savetxt(path, array, delimiter=","),
    "save.npy": np.save,
    "save.mat": lambda path, array: scipy.io.savemat(path, {"L": array}),
    "sparse.mat": lambda path, array: scipy.io.savemat(path, {"L": sparse.csc_array(array)}),
    "ascii.dat": lambda path, array: np.savetxt(path, array, "%16.7e", ""),  # MATLAB's save -ascii
}


@pytest.mark.parametrize("name", ARRAYS)
def test_numpy_and_matlab(name, tmp_path):
    np.savetxt(tmp_path / "banks.txt", BANKS, header="equity")
    ARRAYS[name](tmp_path / f"l-{name}", DEBTS)
    ARRAYS[name](tmp_path / f"h-{name}", HELD)
    files = {"liabilities": tmp_path / f"l-{name}", "holdings": tmp_path / f"h-{name}"}
    assert_right(net := rn.read_network(tmp_path, **files, rows="debtor"))
    assert net.banks == ("Bank 1", "Bank 2", "Bank 3")


A, E = '"Ash Bank"', '"Elm, S.A."'
TYPED = {
    "write.table of a matrix": (
        "liabilities",
        f'{A} {E} "Oak"\n{A} NA 10.5 1\n{E} 0 NA 6\n"Oak" 2 0 NA\n',
    ),
    "write.table of a list": (
        "liabilities",
        f'"debtor" "creditor" "amount"\n"1" {A} {E} 10.5\n"2" {A} "Oak" 1\n"4" {E} "Oak" 6\n'
        f'"7" "Oak" {A} 2\n',
    ),
    "write.table with commas": ("banks", f'"bank","equity"\n"1",{A},4\n"2",{E},3\n"3","Oak",5\n'),
    "write.csv with row names": (
        "banks",
        f'"","bank","equity"\n{A},{A},4\n{E},{E},3\n"Oak","Oak",5\n',
    ),
    "write.csv without names": (
        "liabilities",
        '"","V1","V2","V3"\n"1",0,10.5,1\n"2",0,0,6\n"3",2,0,0\n',
    ),
    "write.csv2 with R's names": (
        "liabilities",
        f'"";"Ash.Bank";"Elm..S.A.";"Oak"\n{A};0;10,5;1\n{E};0;0;6\n"Oak";2;0;0\n',
    ),
    "writematrix": ("liabilities", "NaN,10.5,1\n0,NaN,6\n2,0,NaN\n"),
    "writetable": ("holdings", f"Row,bonds,loans\nOak,10,15\n{A},20,20.25\n{E},5,-10\n"),
    "compact pivot": (
        "holdings",
        f"Sum of amount,Column Labels,,\nRow Labels,bonds,loans,Grand Total\n{A},20,20.25,40.25\n"
        f"{E},5,-10,-5\nOak,10,15,25\nGrand Total,35,25.25,60.25\n",
    ),
    "compact pivot of links": (
        "liabilities",
        f"Sum of amount,Column Labels,,,\nRow Labels,{A},{E},Oak,Grand Total\n{A},,10.5,1,11.5\n"
        f"{E},,,6,6\nOak,2,,,2\nGrand Total,2,10.5,7,19.5\n",
    ),
    "tabular pivot": (
        "liabilities",
        f"debtor,creditor,Sum of amount\n{A},{E},10.5\n,Oak,1\nAsh Bank Total,,11.5\n{E},Oak,6\n"
        f'"Elm, S.A. Total",,6\nOak,{A},2\nOak Total,,2\nGrand Total,,19.5\n',
    ),
    "pivot of banks": ("banks", f"Row Labels,Sum of equity\n{A},4\n{E},3\nOak,5\nGrand Total,12\n"),
}


@pytest.mark.parametrize(("table", "text"), TYPED.values(), ids=TYPED)
def test_r_matlab_and_pivot_tables(table, text, tmp_path):
    (tmp_path / "table.txt").write_text(text)
    tables = dict(zip(TABLES, FRAMES["wide"], strict=True)) | {table: tmp_path / "table.txt"}
    assert_right(rn.read_network(**tables, rows="debtor"))


def test_a_missing_amount_off_the_diagonal_is_not_zero(tmp_path):
    (tmp_path / "links.csv").write_text("0,NA,1\n0,0,6\n2,0,0\n")
    with pytest.raises(rn.InputError, match="'NA' in column 2"):
        rn.read_network(banks=BANKS, liabilities=tmp_path / "links.csv", rows="debtor")


@pytest.mark.parametrize("saved", [0, 4])
def test_a_formula_from_xlsxwriter_needs_its_value(saved, tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([("bank", "equity"), *BANKS["equity"].items()]):
            sheet.write_row(row, 0, cells)
        sheet.write_formula("B2", "=1+3", value=saved)
    if saved:
        assert_right(rn.read_network(banks=path, liabilities=MATRIX, holdings=WIDE))
    else:
        with pytest.raises(rn.InputError, match="never computed"):
            rn.read_network(banks=path, liabilities=MATRIX)


def test_parquet_without_pyarrow_says_what_to_install(tmp_path, monkeypatch):
    BANKS.to_parquet(tmp_path / "banks.parquet")
    for name in ("pyarrow", "pyarrow.parquet", "fastparquet"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(rn.InputError, match=r"robustnet\[parquet\]"):
        rn.read_network(tmp_path, liabilities=MATRIX)
