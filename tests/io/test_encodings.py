"""Text as Windows saves it, and names that are not UTF-8."""

import os
import shutil
import sys

import pytest
from typer.testing import CliRunner

import jaxstock as js
from jaxstock.cli import app
from jaxstock.examples import locate
from jaxstock.io.files import InputFiles

ROWS = "".join(f"\n{1990 + i},{3.1 * i:.1f},{77 * i}" for i in range(25))


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [
        ("År,Fangst på sjø,Tokt", "cp1252"),
        ("Année,Captures côte,Relevé", "cp1252"),
        ("Año,Captura,Campaña", "cp1252"),
        ("年,漁獲量,春の調査表", "cp932"),
        ("# 水\nyear,a,b", "cp932"),
        ("year,éé,ñ", "utf-8"),
        ("Год,Вылов,Съёмка", "utf-16"),
    ],
)
def test_text_is_read_as_it_was_saved(heading, encoding, tmp_path):
    (path := tmp_path / "table.csv").write_bytes((heading + ROWS).encode(encoding))
    assert (files := InputFiles()).read_text(path) == heading + ROWS
    assert bool(files.notes) == (not encoding.startswith("utf"))


def test_an_error_in_a_file_that_is_not_unicode_says_so(tmp_path):
    (path := tmp_path / "stock.toml").write_bytes(
        'title = "Nordsjø torsk"\n[stock'.encode("cp1252")
    )
    with pytest.raises(js.InputError, match=r"stock\.toml is not Unicode.*save it as UTF-8"):
        js.load(path)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_names_that_are_not_utf8_get_a_replacement_character(tmp_path):
    source, folder = locate("blackfin").parent, tmp_path / os.fsdecode(b"nordsj\xf8")
    folder.mkdir()
    shutil.copy(source / "catch_at_age.csv", folder / "catch.csv")
    shutil.copy(source / "seine.csv", folder / os.fsdecode(b"survey_\xf8st.csv"))
    shutil.copy(source / "seine.csv", folder / os.fsdecode(b"n\xf8te.doc"))
    for arguments in (
        ("init", folder, tmp_path / "edited"),
        (
            "run",
            folder,
            "--set=model.kind=adapt",
            "--uncertainty=none",
            "--out",
            folder / "results",
        ),
    ):
        assert (
            CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False).exit_code == 0
        )
    assert js.load(tmp_path / "edited").title == "nordsj\ufffd"
    assert js.reopen(folder / "results").assessment.title == "nordsj\ufffd"
    assert "nordsj\ufffd" in (folder / "results/report.html").read_text(encoding="utf-8")
