"""Damaged input gives a result or an input error. The files' own tests cover ASPIC and CSV."""

import contextlib
import csv
import io
import re
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxstock as js
from jaxstock.examples import locate
from jaxstock.io.describe import describe
from tests.io.stock_files import INDEX_FILE, LOWESTOFT, SHEETS, write_files, write_workbook

WORDS = ["", "\n", " ", "-1", "0", "NA", "1e308", "1e-320", "9999", "#", ",", ";", '"', "\0", "é"]
WORDS += ["age", "year", "1990.5", "5+", "[", "=", "*", "x.dat", "\n\n1 2\n"]
EDITS = st.lists(
    st.tuples(st.integers(0, 40) | st.integers(0, 999), st.integers(0, 3), st.sampled_from(WORDS)),
    min_size=1,
    max_size=3,
)


def as_csv(rows):
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()


STOCKS = {
    "index file": LOWESTOFT | {"index.txt": INDEX_FILE},
    "folder": LOWESTOFT,
    "tables": {f"{name}.csv": as_csv(rows) for name, rows in SHEETS.items()},
    "assessment file": {
        path.name: path.read_text() for path in locate("blackfin").parent.iterdir()
    },
    "columns": {"data.csv": (locate("red-grouper").parent / "data.csv").read_text()},
}


def damaged(text, edits):
    parts = re.findall(r"[\w.]+|.", text, re.DOTALL)
    for start, length, word in edits:
        parts[start % len(parts) : start % len(parts) + length] = [word]
    return "".join(parts)


@pytest.mark.parametrize("stock", STOCKS)
@given(st.data(), EDITS)
@settings(max_examples=50)
def test_text_files(tmp_path_factory, stock, data, edits):
    files = STOCKS[stock]
    name = data.draw(st.sampled_from(sorted(files)))
    folder = tmp_path_factory.getbasetemp() / stock
    write_files(folder, files | {name: damaged(files[name], edits)})
    for path in (folder, folder / name):
        with contextlib.suppress(js.InputError):
            assert isinstance(describe(path, {})["warnings"], list)


@given(st.sampled_from(["workbook.xml", "sheet2.xml", "sheet4.xml", None]), EDITS)
@settings(max_examples=15)
def test_workbooks(tmp_path_factory, part, edits):
    path = write_workbook(tmp_path_factory.getbasetemp() / "damaged.xlsx", SHEETS)
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name).decode() for name in book.namelist()}
    with zipfile.ZipFile(path, "w") as book:
        for name, text in parts.items():
            book.writestr(name, damaged(text, edits) if part and name.endswith(part) else text)
    if part is None:
        path.write_bytes(path.read_bytes()[: -1 - 20 * edits[0][0]])
    with contextlib.suppress(js.InputError):
        assert js.load(path).data.indices
