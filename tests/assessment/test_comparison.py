"""Saved runs are set side by side only in what they have in common."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import jaxstock as js
from jaxstock._base.labels import label
from jaxstock.assessment import performance
from jaxstock.assessment.objectives import objective_record
from jaxstock.inference.changes import peeled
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
    _, alike, apart = comparison_tables(js.compare(runs, peels=0))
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
    write_comparison(js.compare({"<b>": copy, **runs}, peels=0), tmp_path / "out")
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
    for peels in (-1, 2.5, 51, True):
        with pytest.raises(js.InputError, match="whole number from 0 to 50"):
            js.compare([blackfin_fit, blackfin_fit], peels=peels)


def test_past_performance_is_of_the_same_years_and_observations(runs, blackfin_fit):
    found = js.compare({name: runs[name] for name in ("base", "last_year")}, peels=2).performance
    assert (found.rho_years, found.skill_years) == ([1991, 1992], [1992, 1993])
    fits = js.retrospective(blackfin_fit, 3).fits
    for name, whole in (("base", fits[0]), ("last_year", fits[1])):
        ratios = [fits[n].state.ssb[-2] / whole.state.ssb[whole.row(1994 - n)] for n in (2, 3)]
        assert found.rho.at[name, "ssb"] == pytest.approx(np.mean(ratios) - 1, rel=1e-4)
    errors = js.hindcast(blackfin_fit, 3, peels=fits).query("year < 1994")
    each = [
        (len(x), np.abs(x["error"]).sum() / np.abs(x["naive_error"]).sum())
        for _, x in errors.groupby("index")
    ]
    counts, mase = np.array(each).T
    # The two runs have the same earlier years, and so make the same predictions.
    assert found.skill["n"].tolist() == [len(errors)] * 2
    np.testing.assert_allclose(found.skill["mase"], np.average(mase, weights=counts), rtol=1e-4)


def test_stored_diagnostics_need_no_refit(blackfin, tmp_path, monkeypatch):
    case = js.Assessment(
        model=blackfin.model,
        data=blackfin.data,
        uncertainty=UncertaintyOptions(methods="none"),
        diagnostics=js.Diagnostics(retrospective=2, hindcast=2),
    )
    js.write(results := js.assess(case), tmp_path, report=False)
    for name in ("retrospective", "hindcast"):
        monkeypatch.delattr(performance, name)
    comparison = js.compare({"folder": tmp_path, "results": results}, peels=2)
    found, tables = comparison.performance, results.refit_tables
    own = tables["retrospective_rho"].set_index("quantity")["rho"]
    for name in ("folder", "results"):
        assert found.rho.loc[name, ["ssb", "f"]].tolist() == pytest.approx([own["ssb"], own["f"]])
        mase = found.skill_by_index.query("run == @name")["mase"]
        np.testing.assert_allclose(mase, tables["hindcast_skill"]["mase"])
    js.write_comparison(comparison, tmp_path / "both")
    assert "Rho of SSB" in (tmp_path / "both/comparison.html").read_text(encoding="utf-8")


def test_a_run_with_no_skill_to_compare_says_why(blackfin, blackfin_fit):
    other = js.fit(blackfin.model, js.simulate(blackfin_fit, seed=1))
    failed = replace(blackfin_fit, curvature=replace(blackfin_fit.curvature, converged=False))
    comparison = js.compare({"real": blackfin_fit, "other": other, "failed": failed}, peels=1)
    found = comparison.performance
    assert found.rho["ssb"].notna().tolist() == [True, True, False]
    assert "did not converge" in found.rho.at["failed", "note"]
    assert found.skill["mase"].isna().all()
    assert "no observation in common" in found.skill.at["real", "note"]
    assert [row[-1][0] for row in comparison_tables(comparison)[1].rows] == ["-"] * 3


def test_a_mean_f_over_other_ages_is_pointed_out(blackfin, blackfin_fit):
    older = js.fit(blackfin.model.replace(mean_f_ages="5-7"), blackfin.data)
    (note,) = estimates_table(js.compare({"a": blackfin_fit, "b": older})).notes
    assert "ages 4-6 in a and ages 5-7 in b" in note
