"""The page of the data before any fit, from Python and from ``jaxstock check``."""

import base64
import html
import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxstock as js
from jaxstock.cli import app
from tests.io.stock_files import LOWESTOFT, write_files

NAME = "_<b> & $x^$"


def check(*arguments):
    return CliRunner().invoke(app, ["check", *map(str, arguments)])


def headings(page):
    return re.findall("<h2>(.*)</h2>", page)


def words_in_pictures(page):
    sources = re.findall('base64,([^"]*)"', page)
    pictures = [ElementTree.fromstring(base64.b64decode(source)) for source in sources]
    texts = [x for svg in pictures for x in svg.iter("{http://www.w3.org/2000/svg}text")]
    return {"".join(x.itertext()).strip() for x in texts}


def test_a_stock_with_ages_has_every_part_and_its_names_stay_text(tmp_path, compilations):
    values = np.random.default_rng(0).lognormal([3, 2, 1, 0], 0.3, (3, 8, 4))
    values[0, 2], values[1, 1, 1] = np.nan, 0
    years, ages = range(2000, 2008), range(4)
    tables = {
        NAME: js.Table(values[1, :, 1:], years=years, ages=ages[1:]),
        "recruits": js.Table(values[2, :, :1], years=years, ages=[0]),
        "juveniles": js.Table(values[2, :, 1:2], years=years, ages=[1]),
        "blank": js.Table([[0]], years=[2000], ages=[2]),
    }
    stock = js.Stock(
        catch=js.Table(values[0], years=years, ages=ages),
        missing_catch=True,
        natural_mortality=0.2,
        weight=[1, 2, 3, 4],
        indices=[js.Index(name=name, values=x, timing=0.5) for name, x in tables.items()],
    )
    page = js.write_data_report(stock, tmp_path).read_text(encoding="utf-8")
    parts = ["Catch", "Indices", "Catch at age", "Surveys at age", "Between surveys", "Biology"]
    assert headings(page) == parts
    assert "catch is unknown in 2002" in page
    assert NAME not in page
    assert f"<summary>{html.escape(NAME)}</summary>" in page
    assert {NAME, "Age 1 to 2", "Z (per year)", "Weight in the stock"} <= words_in_pictures(page)
    r = np.corrcoef(np.log([values[2, :-1, 0], values[2, 1:, 1]]))[0, 1]
    assert f"recruits at age 0 and juveniles at age 1</td><td>{r:.2f}</td><td>7</td>" in page
    assert not compilations


def test_the_command_needs_no_index_and_shows_its_warnings(tmp_path, monkeypatch, compilations):
    monkeypatch.chdir(tmp_path)
    write_files(tmp_path / "cod", LOWESTOFT | {"survey.dat": None})
    overview = json.loads(check("cod", "--report", "--json").stdout)
    page = Path("cod-check/data.html").read_text(encoding="utf-8")
    assert headings(page) == ["Catch", "Catch at age", "Biology"]
    assert overview["warnings"]
    assert all(text in html.unescape(page) for text in overview["warnings"] + overview["notes"])
    assert not compilations


def test_only_an_earlier_page_is_replaced(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    path = tmp_path / "data.html"
    for title in ("First", "<Second>"):
        result = check("red-grouper", "--out", tmp_path, "--set", f"title='{title}'")
        assert f"Report: {path}" in result.stdout
        assert f"<h1>{html.escape(title)}: the data" in path.read_text(encoding="utf-8")
    assert headings(path.read_text(encoding="utf-8")) == ["Catch", "Indices"]
    assert sorted(x.name for x in tmp_path.iterdir()) == ["data.html", "notes.txt"]
    path.write_text("mine")
    for folder, fault in ((tmp_path, "will not overwrite"), (path, "cannot write there")):
        result = check("red-grouper", "--report", "--out", folder)
        assert (result.exit_code, path.read_text()) == (2, "mine")
        assert fault in result.stderr


def test_a_page_needs_a_whole_stock(tmp_path):
    folder = write_files(tmp_path / "cod", LOWESTOFT)
    result = check(folder / "cn.dat", "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert "Give the folder" in result.stderr
    with pytest.raises(js.InputError, match="needs a Stock"):
        js.write_data_report(folder, tmp_path / "out")
    assert not (tmp_path / "out").exists()
