"""A results folder gives images and a workbook with its own figures, and can be run again."""

import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

import jaxstock as js
from jaxstock.assessment import saved
from jaxstock.cli import app
from jaxstock.report import sheets
from jaxstock.report.export import _differences


def command(*words, status=0):
    result = CliRunner().invoke(app, list(map(str, words)))
    assert result.exit_code == status, (result.output, result.exception)
    return " ".join(result.output.split())


def table(folder, sheet):
    """Return the table below a sheet's notes, with its first column as the index."""
    rows = list(openpyxl.load_workbook(folder / "results.xlsx")[sheet].values)
    header, *body = rows[[row[0] for row in rows].index(None) + 1 :]
    return pd.DataFrame(body, columns=header).set_index(header[0])


def by_ices_rule(values):
    return [float(f"{x:.{2 if f'{x:e}'[0] == '1' else 1}e}") for x in values]


def assert_same(cells, expected):
    np.testing.assert_allclose(cells.to_numpy(float), expected, rtol=1e-12)


@pytest.fixture(scope="module")
def results():
    scenario = {"name": "Other", "set": {"uncertainty.seed": 7}}
    settings = {"title": "=1+1", "uncertainty.methods": "delta", "scenario": [scenario]}
    return js.assess(js.example("red-grouper", settings))


@pytest.fixture(scope="module")
def written(results, tmp_path_factory):
    js.write(results, folder := tmp_path_factory.mktemp("results"), report=False)
    return folder


@pytest.fixture
def folder(written, tmp_path):
    return shutil.copytree(written, tmp_path / "saved")


def test_the_workbook_has_the_figures_and_warnings_of_the_run(results, folder):
    assert "differ" not in command("export", folder)
    summary = table(folder, "Summary")
    rows = pd.read_csv(folder / "quantities.csv", index_col="quantity")
    rows = rows.reindex([f"b_over_bmsy_{year}" for year in summary.index])
    assert_same(summary["B/Bmsy"], by_ices_rule(rows["estimate"]))
    upper = f"B/Bmsy, upper {results.level:.0%} CI (delta method)"
    assert_same(summary[upper], by_ices_rule(rows["upper"]))
    about = openpyxl.load_workbook(folder / "results.xlsx")["About"]
    assert (about["A1"].value, about["A1"].data_type) == ("=1+1", "s")
    assert set(results.warnings) <= {cell.value for cell in about["B"]}
    assert imread(folder / "figures/stock_trends.png").shape[1] == 3000
    assert js.load(folder).data == results.assessment.data


def test_a_withheld_interval_is_empty_and_a_serious_warning_is_on_every_sheet(results):
    rows = results.quantities.copy()
    rows.loc[rows["quantity"] == "b_over_bmsy_1990", ["lower", "note"]] = np.nan, "withheld"
    warning = js.errors.Serious("Take care.", "test")
    about, *others = sheets.sheets(results.adding(quantities=rows, warnings=(warning,)))
    columns = dict(others[0].columns)
    row = columns["Year"].index(1990)
    assert columns[f"B/Bmsy, lower {results.level:.0%} CI (delta method)"][row] is None
    assert "B/Bmsy, delta method: withheld" in columns["Note"][row]
    assert warning in dict(about.columns)["Statement"]
    assert all("1 warning could change the advice" in sheet.alert for sheet in others)


def test_tables_that_differ_from_the_fit_are_named(results, folder):
    yearly = pd.read_csv(folder / "timeseries.csv")
    yearly.assign(f=1.01 * yearly["f"]).to_csv(folder / "timeseries.csv", index=False)
    (warning,) = _differences(results, folder)
    assert "those in timeseries.csv, which" in warning


def test_only_results_can_be_exported(tmp_path):
    assert "is not the results of a run" in command("export", tmp_path, status=2)
    (tmp_path / "fit.nc").write_text("not NetCDF")
    assert "is damaged" in command("export", tmp_path, status=2)
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_results_run_again_to_the_same_tables(folder, tmp_path):
    (folder / "notes.txt").write_text("For the working group.")
    command("run", folder, "--out", tmp_path / "again", "--no-report")
    for path in folder.glob("*.csv"):
        pd.testing.assert_frame_equal(
            pd.read_csv(tmp_path / "again" / path.name), pd.read_csv(path)
        )
    assert "needs as input" in command("run", folder, "--out", folder, status=2)


def test_a_setting_changes_the_saved_run_and_its_scenarios(folder, tmp_path):
    case = js.load(folder, {"uncertainty.level": 0.5})
    assert case.uncertainty.level == case.scenarios["Other"].uncertainty.level == 0.5
    assert case.scenarios["Other"].uncertainty.seed == 7
    assert "=1+1" in command("check", folder)
    assert "scenarios of a saved run are not copied" in command("init", folder, tmp_path / "copy")
    assert js.load(tmp_path / "copy").data == case.data


def test_results_beside_their_input_do_not_hide_it(folder):
    command("init", "blackfin", folder)
    assert js.load(folder).model.kind == "adapt"
    assert js.load(folder / "fit.nc").model.kind == "production"


def test_saved_guesses_hold_back_advice_until_they_are_stated(tmp_path, monkeypatch):
    command("init", "blackfin", tmp_path / "stock")
    path = tmp_path / "stock/assessment.toml"
    text = path.read_text().replace("natural_mortality = 0.2", 'natural_mortality = "unknown"')
    path.write_text(text)
    case = js.load(path)
    monkeypatch.setattr(saved, "restore_assessment", lambda _: case)
    (fit := tmp_path / "fit.nc").touch()
    assert js.load(fit).data.guessed == ("natural_mortality",)
    assert not js.load(fit, {"stock.natural_mortality": 0.3}).guesses


@pytest.mark.slow
def test_an_adjusted_stock_with_ages_is_exported_whole(tmp_path):
    settings = {"uncertainty.methods": "robust", "advice_sheet": {}, "index.Seine.name": "=1/1"}
    js.write(results := js.assess(js.example("blackfin", settings)), tmp_path)
    assert results.is_moved
    _, *images = js.export(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(images) == page.count("<img") + 1  # the page has the standard graphs only singly
    assert {"index_fit_1_1.png", "risk.png", "standard_graphs.png"} <= {
        path.name for path in images
    }

    def csv(name):
        return pd.read_csv(tmp_path / f"{name}.csv", index_col=0)

    summary, unit = table(tmp_path, "Summary"), results.label("ssb")
    rows = csv("quantities").set_index("quantity").reindex([f"ssb_{x}" for x in summary.index])
    headings = {"adjusted": "adjusted", "unadjusted": "estimate", "lower 90% CI (robust)": "lower"}
    for heading, column in headings.items():
        assert_same(summary[f"{unit}, {heading}"], rows[column].round())
    np.testing.assert_allclose(table(tmp_path, "Numbers at age"), csv("numbers"), atol=0.5)
    assert_same(table(tmp_path, "F at age"), csv("fishing_mortality").apply(by_ices_rule))
    options = table(tmp_path, "Catch options")
    assert_same(options[results.label("catch")], csv("advice_sheet")["catch"].round())
    advised = csv("forecast").loc["advised"].set_index("year")
    assert advised.loc[1995, "ssb"] == pytest.approx(csv("timeseries_advised").loc[1995, "ssb"])
    sheet = csv("advice_sheet")
    np.testing.assert_allclose(
        sheet["ssb"] / (1 + sheet["ssb_change"] / 100), advised.loc[1996, "ssb"]
    )
    quotas = table(tmp_path, "Largest quota").filter(like="Quota").to_numpy(float)[:, 0]
    assert not (quotas > csv("largest_quota")["quota"]).any()


def test_saved_scenarios_that_change_the_data_are_kept(tmp_path, monkeypatch):
    changes = {"index.Seine": "default", "stock.natural_mortality": 0.3, "model.mean_f_ages": "3-8"}
    case = js.example("blackfin", {"scenario": [{"name": "Other", "set": changes}]})
    monkeypatch.setattr(saved, "restore_assessment", lambda _: case)
    (fit := tmp_path / "fit.nc").touch()
    assert js.load(fit).to_document() == case.to_document()
