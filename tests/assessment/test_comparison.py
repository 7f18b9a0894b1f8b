"""Saved runs are set side by side only in what they have in common."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import jaxstock as js
from jaxstock._base.labels import label
from jaxstock.assessment.objectives import objective_record
from jaxstock.diagnostics.changes import peeled
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.report.overlay import comparison_tables, estimates_table, write_comparison


@pytest.fixture(scope="module")
def runs(blackfin, blackfin_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    cases = {
        "base": (blackfin.model, blackfin.data),
        "higher_m": (blackfin.model, blackfin.data.replace(natural_mortality=0.3)),
        "last_year": peeled(blackfin_fit, 1),
    }
    for name, (model, data) in cases.items():
        case = js.Assessment(model=model, data=data, uncertainty=UncertaintyOptions(methods="none"))
        js.write(js.assess(case), folder / name, report=False)
    return {name: folder / name for name in cases}


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("catch_scale_1993", "Catch scaling in 1993"),
        ("catch_scale_1993_age_2_to_3", "Catch scaling in 1993 at ages 2-3"),
        ("catch_scale_early", "Catch scaling: early"),
        ("sd_IBTS_Q1_age_1_3", "SD of IBTS_Q1 at ages 1, 3"),
        ("survivors_age_4", "Survivors at age 4"),
    ],
)
def test_parameters_have_labels(name, title):
    assert label(name) == title


def test_every_run_has_the_years_that_it_covers(runs, blackfin_fit):
    table = js.compare(runs).estimates
    assert table.loc[["ssb_1994", "f_1993", "recruits_1994"]].notna().all(axis=None)
    assert table.at["ssb_1994", "base"] == pytest.approx(blackfin_fit.state.ssb[-2])
    assert table.loc["ssb_1995"].isna().tolist() == [False, False, True]
    assert "last_year in 1993" in estimates_table(js.compare(runs)).notes[0]


def test_only_objectives_of_the_same_data_are_compared(runs, blackfin_fit):
    found = js.compare(runs)
    assert found.objectives["objective"].notna().tolist() == [True, True, False]
    assert np.isnan(found.estimates.at["objective", "last_year"])
    assert "other data" in found.objectives.at["last_year", "note"]
    base, other = found.objectives.iloc[0], found.objectives.iloc[1]
    ratio = other["objective"] / base["objective"]
    difference = blackfin_fit.n_observations * np.log(ratio)
    assert other["delta_aic"] - base["delta_aic"] == pytest.approx(difference)
    _, alike, apart = comparison_tables(found)
    assert [row[:2] for row in alike.rows] == [["base", "26"], ["higher_m", "26"]]
    assert "Objective" not in apart.header
    assert "objective" not in js.compare([runs["base"], runs["last_year"]]).estimates.index


def test_the_aic_of_least_squares_is_that_of_normal_errors(blackfin_fit):
    fit, residuals = blackfin_fit, blackfin_fit.residuals
    sd = np.sqrt(fit.objective / len(residuals) / residuals["weight"])
    deviance = -2 * norm.logpdf(residuals["residual"], scale=sd).sum()
    assert objective_record(fit).aic == pytest.approx(deviance + 2 * (fit.n_parameters + 1))


def test_results_with_no_record_of_their_objective_still_compare(runs, tmp_path):
    saved = xr.load_dataset(runs["base"] / "fit.nc", engine="h5netcdf")
    del saved.attrs["objective_record"], saved.attrs["quantity_labels"]
    saved.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    found = js.compare({"old": tmp_path, "new": runs["base"]})
    pd.testing.assert_series_equal(
        found.estimates["old"], found.estimates["new"], check_names=False
    )
    assert found.objectives["objective"].isna().all()
    assert "earlier version" in found.objectives.at["old", "note"]


def test_the_name_of_a_run_stays_text(runs, tmp_path):
    copy = shutil.copy(runs["base"] / "fit.nc", tmp_path)
    write_comparison(js.compare({"<b>": copy, **runs}), tmp_path / "out")
    page = (tmp_path / "out/comparison.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;" in page
    assert "<b>" not in page
    assert pd.read_csv(tmp_path / "out/objectives.csv")["run"][0] == "<b>"


def test_fits_and_results_compare_as_their_folders_do(runs, blackfin_fit):
    saved = js.compare({"a": runs["base"], "b": runs["higher_m"]})
    results = js.reopen(runs["higher_m"])
    found = js.compare({"a": blackfin_fit, "b": results})
    pd.testing.assert_frame_equal(found.estimates, saved.estimates, rtol=1e-6)
    pd.testing.assert_frame_equal(found.timeseries, saved.timeseries, rtol=1e-6)
    pd.testing.assert_frame_equal(found.objectives, saved.objectives, rtol=1e-6)
    mixed = js.compare([blackfin_fit, results.fit, results, runs["base"], runs["base"]])
    assert list(mixed.estimates) == ["adapt", "adapt 2", "Assessment", "base"]


def test_what_cannot_be_compared_is_refused(blackfin, blackfin_fit):
    for runs in (blackfin_fit, [blackfin_fit, blackfin]):
        with pytest.raises(js.InputError, match="a list or a dict of fits"):
            js.compare(runs)
    with pytest.raises(js.InputError, match="at least two"):
        js.compare([blackfin_fit])
