"""With precise data, each variant's posterior has the limits of its own delta method."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import jaxstock as js
from tests.limits import limit_gaps
from tests.simulation import production

pytestmark = pytest.mark.slow

CV = 0.005  # small enough for an estimated shape to be nearly linear


def assert_posterior_matches(fit, summary):
    posterior = js.bayes(fit)
    assert posterior.converged
    gaps = limit_gaps(summary, posterior.summarize())
    assert len(gaps) > 50
    assert gaps.max() < 0.1


@pytest.mark.parametrize(
    ("distribution", "variance"),
    [
        pytest.param("normal", "equal", marks=pytest.mark.study),
        pytest.param("normal", "added", marks=pytest.mark.study),
        ("lognormal", "added"),
    ],
)
def test_adapt_by_maximum_likelihood(blackfin, blackfin_fit, distribution, variance):
    rng = np.random.default_rng(1)
    indices = []
    for index in blackfin.data.indices:
        rows = blackfin_fit.residuals.query("`index` == @index.name")
        exact = rows.pivot(index="year", columns="age", values="predicted")
        if distribution == "normal":
            exact /= exact.mean()
            values = exact + rng.normal(0, CV, exact.shape)
        else:
            values = exact * rng.lognormal(0, CV, exact.shape)
        known = {"sd": 0.6 * CV} if variance == "added" else {}
        indices.append(index.replace(values=values, distribution=distribution, **known))
    model = blackfin.model.replace(variance=variance)
    fit = js.fit(model, blackfin.data.replace(indices=indices))
    expected = js.delta(fit).summarize()

    # Maximum likelihood divides the squares by n; the posterior, in effect, by n - p.
    shift = np.log(359 / (359 - 26)) / 2
    if variance == "added":
        added = np.exp(2 * expected.at["log_added_sd", "estimate"])
        total = (added + known["sd"] ** 2) * np.exp(2 * shift)
        shift = np.log((total - known["sd"] ** 2) / added) / 2
        expected.loc["log_added_sd", ["lower", "upper"]] += shift
    else:
        expected.loc["log_sd", ["lower", "upper"]] += shift
    assert_posterior_matches(fit, expected)


@pytest.mark.study
@pytest.mark.parametrize(("curve", "exponent"), [("pella-tomlinson", 3.0), ("fox", 1.0)])
def test_production_curves(curve, exponent):
    years = range(1950, 2010)
    catch = np.interp(years, [1950, 1970, 1978, 1985, 1995, 2009], [40, 150, 30, 20, 60, 130])
    biomass = [900.0]
    for taken in catch[:-1]:
        year = solve_ivp(
            lambda _, b, taken=taken: production(b, exponent) - taken,
            (0, 1),
            biomass[-1:],
            rtol=1e-9,
        )
        biomass.append(year.y[0, -1])
    values = biomass * np.random.default_rng(1).lognormal(0, CV, len(years))
    index = js.BiomassIndex(name="Survey", values=pd.Series(values, years), timing=0)
    stock = js.BiomassStock(catch=pd.Series(catch, years), indices=[index])
    fit = js.fit(js.Production(curve=curve), stock)
    assert_posterior_matches(fit, js.delta(fit).summarize())
