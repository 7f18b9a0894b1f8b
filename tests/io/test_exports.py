"""The workbook's rounding and text, and the exports' place in a results folder."""

import io
import json
from decimal import Decimal

import numpy as np
import openpyxl
import pytest

from jaxstock._base.rounding import ices_rounded, whole_units
from jaxstock.errors import InputError
from jaxstock.io.results_folder import adding_exports, check_writable, replacing_results
from jaxstock.io.spreadsheet import Sheet, workbook_of

RUN = ["fit.nc", "summary.json"]


def run_into(folder):
    with replacing_results(folder, []) as staging:
        (staging / "fit.nc").write_text("a fit")
        (staging / "summary.json").write_text(
            json.dumps({"files": RUN, "versions": {"jaxstock": "1"}})
        )


def export_into(folder, *images):
    with adding_exports(folder / "fit.nc") as contents:
        contents |= {"results.xlsx": b"book"} | {f"figures/{x}.png": b"image" for x in images}


def held(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_rates_follow_ices_rule():
    expected = {0.35776: "0.36", 0.202: "0.20", 0.12665: "0.127", 0.001567: "0.00157"}
    expected |= {1.168: "1.17", 2.15678: "2.2", -9.09: "-9.1", 130.11: "130", 584: "580"}
    expected |= {1.0: "1.00", 0.3 - 0.1: "0.20", 0.0: "0"}
    assert {x: f"{ices_rounded(x):f}" for x in expected} == expected
    assert ices_rounded(np.nan) is ices_rounded(np.inf) is None


def test_amounts_are_whole_units_with_at_least_three_figures():
    expected = {275674.28: "275674", 123.5: "124", 3.456: "3.46", 0.04: "0.0400"}
    assert {x: f"{whole_units(x):f}" for x in expected} == expected
    assert float(whole_units(1e300)) == 1e300


def test_text_stays_text_and_numbers_stay_numbers():
    columns = [("=A1", ["=1+1", "#N/A", "a\x07b"]), (3, [Decimal("0.20"), None, 1990])]
    content = workbook_of([Sheet("One", "=2+2", columns)])
    cells = [x for row in openpyxl.load_workbook(io.BytesIO(content))["One"] for x in row]
    assert {x.value: x.data_type for x in cells if x.value is not None} == {
        **dict.fromkeys(["=2+2", "=A1", "=1+1", "#N/A", "a b"], "s"),
        **dict.fromkeys([3, 0.2, 1990], "n"),
    }
    assert next(x.number_format for x in cells if x.value == 0.2) == "#,##0.00"


def test_a_later_run_removes_the_exports_and_nothing_else(tmp_path):
    run_into(tmp_path)
    export_into(tmp_path, "a", "b")
    run_into(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == RUN
    export_into(tmp_path, "a", "b")
    (tmp_path / "figures/mine.png").write_text("mine")
    export_into(tmp_path, "a")
    assert sorted(x.name for x in (tmp_path / "figures").iterdir()) == ["a.png", "mine.png"]
    run_into(tmp_path)
    assert held(tmp_path).keys() == {*RUN, "figures/mine.png"}


@pytest.mark.parametrize("name", ["results.xlsx", "figures/a.png"])
def test_an_edited_export_is_neither_lost_nor_left_beside_new_results(tmp_path, name):
    run_into(tmp_path)
    export_into(tmp_path, "a")
    (tmp_path / name).write_text("edited")
    before = held(tmp_path)
    for step in (run_into, export_into, lambda folder: check_writable(folder, RUN, [])):
        with pytest.raises(InputError, match=f"{name}, edited since the export"):
            step(tmp_path)
    assert held(tmp_path) == before


@pytest.mark.parametrize("name", ["results.xlsx", "figures/a.png", "figures", "exported.json"])
def test_an_export_overwrites_no_file_of_the_users(tmp_path, name):
    run_into(tmp_path)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = held(tmp_path)
    with pytest.raises(InputError, match=f"{name}, which jaxstock did not write"):
        export_into(tmp_path, "a")
    run_into(tmp_path)
    assert held(tmp_path) == before
