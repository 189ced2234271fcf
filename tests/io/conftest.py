"""Tables saved as CSV files and as workbooks."""

import csv
import re
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from robustnet.io.markets.asset_tables import AssetTables

AT_PAR = pd.Series({"bonds": 1.0, "shares": 1.0})


def as_typed(text):
    """The value and the format that a spreadsheet gives a text which is typed into it."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        return datetime.fromisoformat(text), "yyyy-mm-dd"
    if re.fullmatch(r"-?[\d.]+%", text):
        return float(text[:-1]) / 100, "0.0%"
    return float(text) if re.fullmatch(r"-?[\d.]*\d", text) else text or None, "General"


def save_as_workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for row, texts in enumerate(csv.reader(text.splitlines()), 1):
            for column, each in enumerate(texts, 1):
                cell = sheet.cell(row, column)
                cell.value, cell.number_format = as_typed(each)
    book.save(path)
    return path


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, tmp_path):
    """Saves a text as a CSV file, and in a second run as a workbook."""

    def saved(text, name="table"):
        path = tmp_path / f"{name}.{request.param}"
        if request.param == "xlsx":
            return save_as_workbook(path, {"Sheet1": text})
        path.write_text(text, encoding="utf-8")
        return path

    return saved


@pytest.fixture
def read(saved):
    def read(kind, text, prices=AT_PAR, **options):
        read.notices = []
        return getattr(AssetTables(prices, read.notices, **options), kind)(saved(text))

    return read


@pytest.fixture
def workbook(tmp_path):
    return lambda sheets: save_as_workbook(tmp_path / "book.xlsx", sheets)
