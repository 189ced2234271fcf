"""What leaves the package loses nothing unsaid, and can be opened by others."""

import os
import re
import sys
import zipfile
from xml.etree import ElementTree

import pytest
from networks import chain

import robustnet as rn


@pytest.mark.parametrize("target", ["folder", "book.xlsx"])
def test_writing_says_which_assumptions_are_left_behind(tmp_path, target):
    with pytest.warns(rn.InputNotice, match=f"{target} does not record.*sets off.*Bank 3 is gone"):
        chain().netted().without_bank("Bank 3").write(tmp_path / target)


def test_a_graph_carries_the_assumptions():
    netted = chain().netted()
    assert rn.Network.from_networkx(netted.to_networkx()).assumptions == netted.assumptions != ()
    assert rn.Network.from_networkx(chain().to_networkx()).assumptions == ()


def shown_by_a_spreadsheet(path):
    """Every text and sheet title, with its escapes undone as ECMA-376 says."""
    with zipfile.ZipFile(path) as book:
        parts = [ElementTree.fromstring(book.read(name)) for name in book.namelist()]
    texts = [each.text for part in parts for each in part.iterfind(".//{*}t")]
    texts += [each.get("name") for part in parts for each in part.iterfind(".//{*}sheet")]
    return [re.sub("_x([0-9A-Fa-f]{4})_", lambda code: chr(int(code[1], 16)), t) for t in texts]


def test_a_name_like_an_escape_stays_as_typed_in_every_workbook(tmp_path):
    names = ["_x0041_", "a_x0042_x0043_", "_x005F_"]
    net = rn.Network([[0, 1, 0], [0, 0, 1], [0, 0, 0]], [2, 1, 1], [[1], [1], [0]], names)
    tests = {"_x0044_": rn.StressTest(net)}
    rn.write_report(tests, tmp_path / "report.xlsx", eps=[1], note="_x0045_", cross_check=False)
    shown = shown_by_a_spreadsheet(tmp_path / "report.xlsx")
    assert {*names, "_x0045_"} <= set(shown)
    assert "Banks D" not in shown and any(re.match("Banks +x0044_", each) for each in shown)

    net.write(tmp_path / "net.xlsx")
    assert not {"A", "'A"} & set(shown_by_a_spreadsheet(tmp_path / "net.xlsx"))
    assert rn.read_network(tmp_path / "net.xlsx").banks == tuple(names)


def test_on_windows_nothing_is_made_in_a_private_folder(tmp_path, monkeypatch):
    """There the mode 0o700 cuts a folder, and all that is made in it, off from inherited rights."""
    modes, mkdir = [], os.mkdir

    def recording(path, mode=0o777):
        modes.append(mode)
        mkdir(path, mode)

    chain().write(tmp_path / "first.xlsx")  # So that nothing is imported under the false name.
    with monkeypatch.context() as patch:
        patch.setattr(os, "mkdir", recording)
        patch.setattr(sys, "platform", "win32")
        chain().write(tmp_path / "folder")
        chain().write(tmp_path / "folder", overwrite=True)
        chain().write(tmp_path / "book.xlsx")
    assert set(modes) == {0o777}
    assert not list(tmp_path.rglob(".*"))
