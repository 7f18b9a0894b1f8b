"""Eight runs of ASAP, from their own files and their own starting values."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import jaxstock as js

pytestmark = pytest.mark.slow

WITH_ERRORS = ("north-sea-cod", "celtic-sea-herring", "georges-bank-haddock", "atlantic-herring")
RUNS = ("simple", *WITH_ERRORS, "pollock", "sne-yellowtail", "witch-flounder")
COLUMNS = {"ssb": "ssb", "f": "f_report", "recruits": "recruits", "biomass": "january_biomass"}


@cache
def fitted(folder):
    case = js.load(next(x for x in folder.iterdir() if x.suffix.lower() == ".dat"))
    return js.fit(case.model, case.data)


@pytest.mark.parametrize("name", RUNS)
def test_the_objective_its_terms_and_the_stock(reference_data, name):
    folder = reference_data / "asap" / name
    fit, stored = fitted(folder), pd.read_csv(folder / "objective.csv", index_col=0)["value"]
    assert fit.converged
    assert fit.objective == pytest.approx(stored["total"], abs=0.01)
    terms = fit.model.objective_terms(fit)
    assert terms == pytest.approx(stored[list(terms)].to_dict(), abs=0.01)
    series = pd.read_csv(folder / "timeseries.csv", index_col="year")
    for ours, theirs in COLUMNS.items():
        np.testing.assert_allclose(getattr(fit.state, ours)[: len(series)], series[theirs], 1e-4)


@pytest.mark.parametrize("name", WITH_ERRORS)
def test_the_standard_errors(reference_data, name):
    folder = reference_data / "asap" / name
    se = js.delta(fitted(folder)).summarize()["se"]
    series = pd.read_csv(folder / "timeseries.csv", index_col="year")
    for ours, theirs in COLUMNS.items():
        found = se[[f"{ours}_{year}" for year in series.index]]
        np.testing.assert_allclose(found, series[f"{theirs}_se"], 1e-3)


@pytest.mark.parametrize("name", ["celtic-sea-herring", "atlantic-herring"])
def test_the_peels(reference_data, name):
    folder = reference_data / "asap" / name
    stored = pd.read_csv(folder / "peels.csv").iloc[1:]
    fits = js.retrospective(fitted(folder), len(stored)).fits
    for row in stored.itertuples():
        peel = fits[row.peel]
        assert peel.objective == pytest.approx(row.objective, abs=0.01)
        last = peel.timeseries.to_pandas().loc[row.last_year, ["ssb", "f", "recruits"]]
        np.testing.assert_allclose(last, [row.last_ssb, row.last_f_report, row.last_recruits], 1e-4)


def test_mohns_rho_of_north_sea_cod(reference_data):
    folder = reference_data / "asap" / "north-sea-cod"
    stored = pd.read_csv(folder / "mohns_rho.csv", index_col="peel").loc["mean"]
    rho = js.retrospective(fitted(folder), 5).rho["rho"]
    np.testing.assert_allclose(rho[["f", "ssb", "recruits"]], stored, atol=1e-4)


def test_pollocks_second_optimum_is_reported(reference_data):
    fit = fitted(reference_data / "asap" / "pollock")
    np.testing.assert_allclose(fit.solutions["objective"][:2], [14378.52, 14380.77], 0, 0.01)
    (warning,) = (one for one in fit.warnings if one.code == "competing-minimum")
    assert "at most by -6.9%" in warning
