import os
import re
import shutil
import subprocess

import openpyxl
import pytest
from networks import HOSTILE, hostile_network

from robustnet.cli import main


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
