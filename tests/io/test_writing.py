import csv
import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from networks import chain, seeds, twins

import robustnet as rn

TARGETS = ["folder", "book.xlsx"]
AWKWARD = [
    "=1+1",
    "+x",
    "-y",
    "@z",
    "'q",
    "'=1",
    "NA",
    "007",
    7,
    "12",
    " a ",
    "a",
    "Total",
    "amount",
    "Bank",
    "a;=b",
    'x,"y"\r\nz',
    "_x000D_",
    "%41",
    "e\u0301",
    "é",
    "1.5",
    "-",
    "#N/A",
]
names = st.lists(
    st.sampled_from(AWKWARD) | st.text(min_size=1).filter(str.strip) | st.integers(-9, 9),
    min_size=1,
    max_size=6,
    unique=True,
)


def assert_same(back, net):
    assert (back.banks, back.assets) == (net.banks, net.assets)
    assert back.liabilities.toarray().tobytes() == net.liabilities.toarray().tobytes()
    for name in ("net_external", "holdings", "prices"):
        assert getattr(back, name).to_numpy().tobytes() == getattr(net, name).to_numpy().tobytes()
    pd.testing.assert_frame_equal(
        back.details, net.details, check_exact=True, check_dtype=False, check_column_type=False
    )


def awkward_network(banks, assets, seed):
    random = np.random.default_rng(seed)

    def draw(*shape):
        return (
            random.normal(size=shape)
            * 10.0 ** random.integers(-30, 30, shape)
            * (random.random(shape) < 0.7)
        )

    count = len(banks)
    details = pd.DataFrame(
        {"equity": draw(count), "note": [str(name) for name in banks], "staff": range(count)},
        pd.Index(banks, dtype=object),
    )
    prices = random.random(len(assets)) + 0.1 if seed % 2 else None
    return rn.Network(
        np.abs(draw(count, count)) * (1 - np.eye(count)),
        draw(count),
        draw(count, len(assets)),
        banks,
        assets,
        prices,
        details=details,
    )


@pytest.mark.filterwarnings("error::robustnet.InputNotice")
@pytest.mark.parametrize("target", TARGETS)
@given(names, names, seeds)
@example(AWKWARD, AWKWARD, 1)
@example(AWKWARD, AWKWARD, 2)
@example(["A"], [], 0)
def test_a_network_reads_back_to_the_last_bit(target, banks, assets, seed):
    net = awkward_network(banks, assets, seed)
    with tempfile.TemporaryDirectory() as folder:
        net.write(Path(folder) / target)
        assert_same(rn.read_network(Path(folder) / target), net)


def test_a_long_list_reads_back_to_the_last_bit(tmp_path):
    net = rn.examples.random_sparse(2000, 2)
    net.write(tmp_path)
    assert_same(rn.read_network(tmp_path), net)


def test_no_name_becomes_a_formula(tmp_path):
    net = awkward_network(AWKWARD[:4], AWKWARD[:4], 1)
    for target in TARGETS:
        net.write(tmp_path / target)
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert [cell.value for cell in book["banks"]["A"]][1:] == AWKWARD[:4]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}
    for file in (tmp_path / "folder").iterdir():
        cells = {cell for row in csv.reader(file.read_text().splitlines()) for cell in row}
        assert not cells & set(AWKWARD[:4])


@pytest.mark.parametrize("target", TARGETS)
def test_format_version_1_stays_readable(target):
    stored = Path(__file__).parent / "stored" / f"version_1_{target}"
    net = rn.read_network(stored)
    assert (net.banks, net.assets) == (("=A", "007", 12, " Société; Total"), ("Total", "bonds"))
    assert net.liabilities.toarray().tolist() == [
        [0, 0.1 + 0.2, 0, 0],
        [0, 0, 4, 0],
        [0] * 4,
        [1e-9, 0, 0, 0],
    ]
    assert (list(net.net_external), list(net.prices)) == ([1 / 3, -2, 0, 1e15], [2.2, 1])
    assert net.holdings.to_numpy().tolist() == [[1, -1], [0, 0], [0, 2], [0.5, 0]]
    assert net.details.to_dict("list") == {"code": ["01", "NA", "-", "x"], "staff": [1, 2, 3, 4]}


@pytest.mark.parametrize("target", TARGETS)
def test_nothing_is_overwritten_unless_asked(tmp_path, target):
    path = tmp_path / target
    rn.examples.four_banks().write(path)
    with pytest.raises(rn.InputError, match="overwrite=True"):
        chain().write(path)
    assert_same(rn.read_network(path), rn.examples.four_banks())
    if path.is_dir():
        (path / "README.md").write_text("mine")
    chain().write(path, overwrite=True)
    assert_same(rn.read_network(path), chain())  # The earlier prices must not linger.
    assert not path.is_dir() or (path / "README.md").read_text() == "mine"
    assert not list(tmp_path.rglob(".*"))


@pytest.mark.parametrize("failing_move", range(1, 9))
def test_a_failed_write_leaves_the_earlier_network(tmp_path, monkeypatch, failing_move):
    chain().write(tmp_path)
    moves, rename = [], Path.rename

    def unreliable(source, target):
        moves.append(source)
        if len(moves) == failing_move:
            with pytest.raises(rn.InputError, match="being overwritten"):
                rn.read_network(tmp_path)
            raise OSError(28, "No space left on device")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", unreliable)
    with pytest.raises(rn.InputError, match="No space left"):
        twins().write(tmp_path, overwrite=True)
    assert_same(rn.read_network(tmp_path), chain())
    assert not list(tmp_path.rglob(".*"))


@pytest.mark.parametrize("target", TARGETS)
def test_a_network_that_cannot_be_written_leaves_nothing(tmp_path, target):
    with pytest.raises(rn.InputError, match=r"\(1, 2\) cannot be written"):
        rn.Network([[0]], [1], banks=[(1, 2)]).write(tmp_path / target)
    assert not list(tmp_path.iterdir())


def test_a_written_folder_can_be_edited_by_hand(tmp_path):
    chain().write(tmp_path)
    with (tmp_path / "banks.csv").open("a") as banks:
        banks.write("'t Hooft, 5\n")
    (tmp_path / "liabilities.csv").write_text("Debtor;Creditor;Amount\n't Hooft;Bank 1;1,5\n")
    with pytest.warns(rn.InputNotice, match="no row for 't Hooft"):
        assert rn.read_network(tmp_path).equity["'t Hooft"] == 3.5


@pytest.mark.parametrize("target", TARGETS)
def test_version_2_keeps_the_outside_debts(target):
    net = rn.read_network(Path(__file__).parent / "stored" / f"version_2_{target}")
    assert (net.banks, net.assets, list(net.details)) == (("=A", 12), ("year",), [])
    assert (list(net.external_liabilities), list(net.net_external)) == ([4, 0.1], [1, 1 / 3 - 0.1])
