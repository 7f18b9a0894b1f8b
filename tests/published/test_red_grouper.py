"""SEDAR 19-AW04 (2009), and all that the run offers beside it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxstock as js
from jaxstock.cli import app
from jaxstock.inference.bootstrap.guide import guide_for

OPTIMUM = 3.3936999


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grouper")
    arguments = ["run", "red-grouper", "--out", str(folder), "--replicates", "2000"]
    arguments += ["--scenario", "As published", "--set", "uncertainty.other_levels=[0.5]"]
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    return folder


@pytest.fixture(scope="module")
def results(folder):
    return js.reopen(folder)


def test_published_estimates(folder):
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["objective"] == pytest.approx(3.3935716, abs=2e-4)
    assert summary["objective"] == pytest.approx(OPTIMUM, abs=1e-6)
    assert (summary["n_observations"], summary["n_parameters"]) == (31, 4)
    found = summary["estimates"] | summary["statistics"]
    parameters = {"b1_over_k": 0.188, "msy": 1.465e6, "k": 1.148e7, "q_Combined": 4.063e-7}
    assert {name: found[name] for name in parameters} == pytest.approx(parameters, rel=0.01)
    derived = {"b_over_bmsy": 0.6886, "f_over_fmsy": 1.694, "fmsy_over_f": 0.5902}
    derived |= {"equilibrium_yield": 1.323e6, "fmsy_times_b": 1.009e6}
    derived |= {"contrast": 0.2888, "nearness": 0.8833, "r_squared_Combined": 0.499}
    assert {name: found[name] for name in derived} == pytest.approx(derived, rel=0.005)


def test_published_trajectory(folder):
    published = pd.read_csv(Path(__file__).parent / "red_grouper/trajectory.csv")
    ours = pd.read_csv(folder / "timeseries.csv")
    np.testing.assert_allclose(ours[published.columns], published, rtol=0.005)


def test_published_limits(folder, results):
    table = pd.read_csv(folder / "quantities.csv", index_col=[0, 1]).loc["bootstrap"]
    f, b = table.loc["f_over_fmsy"], table.loc["b_over_bmsy"]
    assert [f.lower, f.upper, b.upper] == pytest.approx([1.232, 2.211, 0.939], rel=0.08)
    assert b.lower == pytest.approx(0.308, rel=0.3)
    assert f.lower < f.lower_50 < f.estimate < f.upper_50 < f.upper
    assert table.at["effort_at_msy_Combined", "estimate"] == pytest.approx(6.284e5, rel=0.005)
    bootstrap = results.methods["bootstrap"]
    assert bootstrap.n_failed < 0.005 * bootstrap.n_replicates
    assert 0.10 < bootstrap.n_on_bound / bootstrap.n_replicates < 0.16
    for words in ("ended with K at its upper bound", "flat ridge", "prefer the bootstrap"):
        assert words in " ".join(results.warnings)


def test_the_delta_method_gives_little_chance_of_recovery_under_a_large_quota(folder):
    matrix = (
        pd.read_csv(folder / "kobe.csv").query("method == 'delta'").set_index(["quota", "year"])
    )
    assert matrix.at[(1.4e6, 2017), "b_above_bmsy"] < 0.2
    assert matrix.at[(0, 2017), "b_above_bmsy"] > 0.95


def test_a_ridge_is_too_curved_for_a_predicted_start(grouper_fit):
    assert guide_for(grouper_fit, grouper_fit.problem) is None


def test_replicates_on_a_bound_are_kept_unless_dropped(grouper_fit):
    assert js.bootstrap(grouper_fit, 100).replicates()["k"].max() == pytest.approx(1e9)
    trials = js.bootstrap(grouper_fit, 100, on_bound="drop")
    assert len(trials.parameters) == 100 - trials.n_on_bound - trials.n_failed < 100
    assert trials.replicates()["k"].max() < 0.999e9


@pytest.mark.slow
def test_the_optimum_depends_on_no_guess_or_seed(grouper):
    guessed = [
        {"guesses": {"b1_over_k": x, "msy": 9e5, "k": 9e6}} for x in (0.1, 0.2, 0.4, 0.6, 0.8)
    ]
    for change in [*guessed, *({"start_seed": seed} for seed in range(1, 21))]:
        fit = js.fit(grouper.model.replace(**change), grouper.data)
        assert (fit.objective, fit.converged) == (pytest.approx(OPTIMUM, abs=1e-6), True)


@pytest.mark.slow
@pytest.mark.parametrize(("b1", "objective"), [(0.05, 3.4816), (0.4, 5.3170)])
def test_a_fixed_start(grouper, b1, objective):
    fit = js.fit(grouper.model.replace(fixed={"b1_over_k": b1}), grouper.data)
    assert (fit.objective, fit.converged) == (pytest.approx(objective, abs=0.001), True)
    assert fit.estimates["b1_over_k"] == pytest.approx(b1)


def test_rising_catchability():
    trend = {"rate": 0.02, "start": 1978, "end": 2003}
    case = js.example("red-grouper", {"index.Combined.catchability_trend": trend})
    fit = js.fit(case.model, case.data)
    assert fit.objective == pytest.approx(4.0666, abs=1e-4)
    assert fit.estimates["b1_over_k"] == pytest.approx(0.062, abs=5e-4)
    assert fit.estimates["f_over_fmsy"] == pytest.approx(2.37, abs=5e-3)


def test_the_unit_of_catch_changes_no_status(grouper, grouper_fit):
    megatonnes = grouper.data.replace(catch=grouper.data.catch.to_pandas() * 4.5359237e-10)
    fit = js.fit(grouper.model.replace(bounds={}), megatonnes)
    for name in ("b_over_bmsy", "f_over_fmsy", "b1_over_k"):
        assert fit.estimates[name] == pytest.approx(grouper_fit.estimates[name], rel=1e-5)


def test_risk_and_kobe_agree_with_projecting_each_replicate(results):
    bootstrap, case = results.methods["bootstrap"], results.assessment
    forecast = case.forecast.replace(years=[{"f_multiplier": 1}, {"quota": 8e5}])
    overfishing = js.risk(bootstrap, case.forecast, case.risk).table.set_index(
        ["quantity", "quota"]
    )
    matrix = results.kobe.set_index(["method", "quota", "year"]).loc["bootstrap"]
    chance = overfishing.at[("f_over_fmsy", 8e5), "probability"]
    assert matrix.at[(8e5, 2010), "f_below_fmsy"] == pytest.approx(1 - chance)
    point = js.forecast(results.fit, forecast).table
    assert point.at[2009, "f"] == pytest.approx(results.fit.state.f[-1])
    assert point.at[2010, "catch"] == pytest.approx(8e5)
    assert overfishing.at[("f_over_fmsy", 8e5), "estimate"] == pytest.approx(
        point.at[2010, "f_over_fmsy"]
    )
    assert (matrix["both"] <= matrix[["b_above_bmsy", "f_below_fmsy"]].min(axis=1)).all()
    assert (matrix.loc[0, "f_below_fmsy"] == 1).all()
    assert matrix.xs(2019, level="year")["both"].is_monotonic_decreasing


def test_fishing_at_fmsy_leads_to_msy(grouper_fit):
    years = [{"f": grouper_fit.estimates["fmsy"]}] * 100
    last = js.forecast(grouper_fit, js.Forecast(years=years)).table.iloc[-2]
    assert [last.catch, last.b_over_bmsy] == pytest.approx([grouper_fit.estimates["msy"], 1])
