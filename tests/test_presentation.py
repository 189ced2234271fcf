"""Printing, plots and the report."""

import io
import os
import pickle
import re
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from networks import chain, twins
from pytest import approx

import robustnet as rn
from robustnet.cli import main

HOSTILE = ["<script>document.title='run'</script>", "=1+1", r"$\bad$ & Co"]


def hostile_network():
    net = chain()
    return rn.Network(
        net.liabilities,
        list(net.net_external),
        net.holdings.to_numpy(),
        HOSTILE,
        ["<b>bonds", "@x"],
    )


def results_of(net, eps):
    test = rn.StressTest(net, "l1")
    case = test.worst_case(eps)
    return [
        net,
        case,
        case.clearing,
        case.attribution(),
        test.default_margin(),
        test.insolvency_margin(),
        test.cross_check([0, eps]),
        test.loss_curve(),
        test.sample_losses([0, eps], runs=9),
        test.allocate_buffers(1, eps=eps),
        test.buffer_frontier([0, 1], "insolvency_margin"),
        rn.reconstruction_spread(net, eps, runs=2, method="min_density"),
    ]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("make", "eps"),
    [
        (hostile_network, 8),
        (hostile_network, 0),
        (lambda: rn.examples.random_sparse(40, 14), 0.1),
        (lambda: rn.Network([[0]], [1]), 1),
    ],
)
def test_every_result_prints_tabulates_plots_and_pickles(make, eps):
    for result in results_of(make(), eps):
        assert 1 < len(repr(result).splitlines()) < 22
        assert repr(pickle.loads(pickle.dumps(result))) == repr(result)
        assert "<table" in result._repr_html_() and not re.search(
            "<script|<b>", result._repr_html_()
        )
        assert isinstance(result.to_frame(), pd.DataFrame)
        for name in ("plot", "plot_assets"):
            if hasattr(result, name):
                figure, ax = plt.subplots()
                assert getattr(result, name)(ax=ax) is ax
                figure.savefig(io.BytesIO(), dpi=30)
                plt.close(figure)


def test_plots_draw_the_results():
    test = rn.StressTest(rn.examples.four_banks())
    lines = {line.get_label(): line.get_xydata() for line in test.loss_curve().plot().lines}
    assert lines["kink"] == approx(np.array([[0.2, 0], [37 / 35, 10 / 7]]))
    assert (lines["default margin"][0, 0], lines["insolvency margin"][0, 0]) == approx((0.2, 2.2))
    bars = rn.StressTest(chain(), "l1").worst_case(8).attribution().plot().patches
    assert sorted(bar.get_width() for bar in bars) == [0, 6, 6, 7, 7]
    lines = {
        line.get_label(): line.get_xydata()
        for line in rn.StressTest(twins(), "l2").plot_plane(1.5).lines
    }
    assert np.linalg.norm(lines["shocks of size 1.5"], axis=1) == approx(1.5)
    assert lines["worst: loss 1.12132"][0] == approx([-1.5 / 2**0.5] * 2)
    with pytest.raises(rn.InputError, match="exactly two assets"):
        test.plot_plane(1)
    plt.close("all")


def report(folder, name, *options):
    hostile_network().write(folder / "net", overwrite=True)
    assert (
        main(["report", str(folder / "net"), "-o", str(folder / name), "--shocks", "l1", *options])
        == 0
    )
    return folder / name


def test_the_page_is_self_contained_and_candid(tmp_path):
    page = report(tmp_path, "report.html", "--eps", "8").read_text(encoding="utf-8")
    assert "leaves 13 of interbank debt unpaid (exact)" in page
    assert "takes a price below zero" in page and "Assumptions" in page
    assert "&lt;script&gt;" in page and page.count("<script>") == 1
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}
    assert main(["report", "-o", str(tmp_path / "report.html")]) == 1
    rushed = report(
        tmp_path, "report.html", "--eps", "13", "--time-limit", "0", "--overwrite"
    ).read_text(encoding="utf-8")
    assert "not exact: no shock loses more than 20" in rushed


def test_the_workbook_holds_the_tables_as_text_and_numbers(tmp_path):
    book = openpyxl.load_workbook(report(tmp_path, "report.xlsx", "--eps", "8"))
    assert book.sheetnames == ["Findings", "Margins l1", "Losses l1", "Banks l1", "Assets l1"]
    assert [cell.value for cell in book["Losses l1"][2]][:4] == [8, 13, 13, True]
    assert [cell.value for cell in book["Banks l1"]["A"]][1:] == HOSTILE
    assert "f" not in {cell.data_type for sheet in book for row in sheet for cell in row}


DRIVER = """<script>addEventListener("load", () => {
  const table = document.querySelectorAll("table")[1];
  const sizes = () => [...table.tBodies[0].rows].map(row => row.cells[0].textContent).join(" ");
  const seen = [];
  for (let click = 0; click < 2; click++) {
    table.querySelector("button").click();
    seen.push(sizes());
  }
  seen.push([...document.images].filter(image => image.naturalWidth > 0).length, document.title);
  seen.push(document.querySelectorAll("table")[2].tBodies[0].rows[0].cells[0].textContent.length);
  document.body.textContent = "SEEN " + seen.join("|") + " END";
});</script>"""


def test_the_page_works_in_a_browser(tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("no Chromium on PATH")
    page = report(tmp_path, "report.html", "--eps", "2", "10", "9")
    page.write_text(page.read_text(encoding="utf-8") + DRIVER, encoding="utf-8")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync", "dump-dom"]
    flags += ["disable-background-networking", "disable-component-update"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"user-data-dir={tmp_path / 'profile'}", "host-resolver-rules=MAP * ~NOTFOUND"]
    done = subprocess.run(
        [browser, *(f"--{flag}" for flag in flags), page.as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert f"SEEN 2 9 10|10 9 2|4|Stress test: net|{len(HOSTILE[0])} END" in done.stdout
