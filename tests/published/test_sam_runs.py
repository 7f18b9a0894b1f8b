"""Nine runs of SAM, from their own files and from default starting values."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.inference.laplace.batches import refitted
from jaxstock.inference.laplace.examination import at

pytestmark = pytest.mark.slow

RUNS = (
    *("nscod", "nscod-default", "ice-herring", "nsher", "nsher-bevholt", "codIN3", "mackerel"),
    *("ccgom-yellowtail", "nea-haddock"),
)
TWO_SD = 0.954499736


@cache
def fitted(folder):
    case = js.load(folder / "model.cfg")
    return js.fit(case.model, case.data)


@pytest.fixture
def cod(reference_data):
    return reference_data / "sam" / "nscod"


def by_fleet_number(fit, table):
    fleets = dict.fromkeys(series.fleet for series in fit.observations.series)
    return table.assign(index=table["fleet"].map(dict(enumerate(fleets, 1))))


@pytest.mark.parametrize("name", RUNS)
def test_the_objective_estimates_and_limits(reference_data, name):
    folder = reference_data / "sam" / name
    fit, wanted = fitted(folder), pd.read_csv(folder / "timeseries.csv")
    summary = json.loads((folder / "summary.json").read_text())
    assert fit.converged
    assert fit.objective == pytest.approx(summary["negative_log_likelihood"], abs=1e-3)
    assert fit.n_parameters == len(summary["parameters"])
    table = js.delta(fit).summarize(level=TWO_SD)
    for ours, theirs in {"ssb": "ssb", "f": "fbar", "recruits": "recruits"}.items():
        rows = wanted[wanted["year"] < fit.years[-1] + (ours != "f")]
        found = table.loc[[f"{ours}_{year}" for year in rows["year"]]]
        np.testing.assert_allclose(found["estimate"], rows[theirs], rtol=1e-3)
        np.testing.assert_allclose(found["lower"], rows[f"{theirs}_low"], rtol=1e-2)
        np.testing.assert_allclose(found["upper"], rows[f"{theirs}_high"], rtol=1e-2)


def test_the_default_configuration_with_independent_errors_is_sams(reference_data):
    fit = fitted(reference_data / "sam" / "nscod-default")
    fleets = ["catch", *fit.index_names]
    derived = js.fit(js.StateSpace().with_correlated(dict.fromkeys(fleets, False)), fit.data)
    assert derived.objective == pytest.approx(fit.objective, abs=1e-6)
    assert derived.model.mean_f_ages == (4, 5, 6)


def test_the_gradient_away_from_the_estimate(cod):
    fit, wanted = fitted(cod), json.loads((cod / "off_optimum.json").read_text())
    found = at(fit.problem, np.array(wanted["parameters"]), fit.curvature.states).at
    assert found.mode.objective == pytest.approx(wanted["negative_log_likelihood"], abs=1e-5)
    np.testing.assert_allclose(found.gradient, wanted["gradient"], atol=1e-4)


def test_the_retrospective_compiles_nothing(cod, compilations):
    fit, wanted = fitted(cod), pd.read_csv(cod / "retro.csv")
    compilations.clear()
    found = js.retrospective(fit, 5)
    assert not compilations
    both = wanted.merge(found.table, on=["peel", "year"], suffixes=("_sam", ""))
    assert len(both) == len(wanted)
    np.testing.assert_allclose(both[["ssb", "f"]], both[["ssb_sam", "fbar"]], rtol=1e-3)
    rho = found.rho["rho"][["recruits", "ssb", "f"]]
    np.testing.assert_allclose(rho, [-0.07545, -0.01443, 0.10911], atol=1e-4)


def test_the_residuals(cod):
    fit = fitted(cod)
    wanted = by_fleet_number(fit, pd.read_csv(cod / "residuals.csv")).query("year > 1965")
    both = wanted.merge(fit.residuals, on=["year", "index", "age"], suffixes=("_sam", ""))
    assert len(both) == 551
    np.testing.assert_allclose(both["standardized"], both["residual_sam"], atol=1e-3)


def test_refits_of_sams_simulated_data(cod):
    fit = fitted(cod)
    given = by_fleet_number(fit, pd.read_csv(cod / "simstudy_data.csv")).dropna()
    columns = [fit.observations.series.index(tuple(x)) for x in given[["index", "age"]].to_numpy()]
    observed = np.zeros((10, *fit.predicted.shape))
    observed[:, given["year"] - fit.years[0], columns] = given.filter(like="log_obs").T
    ends, wanted = (
        refitted(fit.problem, observed, fit.refit_start),
        pd.read_csv(cod / "simstudy.csv"),
    )
    for i, (searched, states) in enumerate(zip(ends.searched, ends.states, strict=True)):
        ssb = fit.problem.state(fit.problem.values(searched).replace(latent=states)).ssb
        np.testing.assert_allclose(ssb, wanted["ssb"][wanted["refit"] == i + 1], rtol=2e-3)


def sams_forecast(fit):
    """SAM's biology is the mean of the last five years that have it, 2015 included."""
    names = ("natural_mortality", "weight", "spawning_weight", "maturity")
    means = {name: list(fit.data.biology(name)[-5:].mean(axis=0)) for name in names}
    later = {
        name: js.Table(
            [fit.data.biology(name)[-1], *[mean] * 4], years=range(2015, 2020), ages=fit.ages
        )
        for name, mean in means.items()
    }
    years = [{"rule": "previous"}, *[{"mean_f": 0.3}] * 3]
    return js.Forecast(years=years, f_as_median=True, biology_years=4, **later)


def test_the_forecast(cod):
    fit, wanted = fitted(cod), pd.read_csv(cod / "forecast.csv", index_col="year")
    settings, point = sams_forecast(fit), pd.read_csv(cod / "forecast_deterministic.csv")
    mean = settings.replace(recruits=float(point["recruits"][1]))
    assert js.forecast(fit, mean).table["catch"][2015] == pytest.approx(point["catch"][0], rel=1e-3)
    # SAM takes 2015's catch at that year's M, but finds its survivors with the next year's.
    arriving = mean.replace(natural_mortality=list(settings.natural_mortality.values[-1]))
    table = js.forecast(fit, arriving).table.loc[2016:2018, ["ssb", "catch"]]
    np.testing.assert_allclose(table, point[["ssb", "catch"]][1:], rtol=1e-3)
    as_in_sam = settings.replace(natural_mortality=arriving.natural_mortality)
    limits = js.forecast_limits(js.delta(fit), as_in_sam, level=0.95)
    # SAM does not centre its draws, so their median SSB starts above its own estimate.
    uncentred = wanted.at[2015, "ssb"] / fit.state.ssb[-1]
    assert uncentred == pytest.approx(1.013, abs=0.001)
    limits.loc[["ssb", "catch"], ["lower", "upper"]] *= uncentred
    # SAM's own 1,000 futures leave each of its limits uncertain by about 1.5%.
    for ours, theirs in {"ssb": "ssb", "catch": "catch", "mean_f": "fbar"}.items():
        found = limits.loc[ours].loc[wanted.index, ["lower", "upper"]]
        np.testing.assert_allclose(found, wanted[[f"{theirs}_low", f"{theirs}_high"]], rtol=0.05)
