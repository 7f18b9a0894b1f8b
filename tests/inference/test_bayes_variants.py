"""With precise data, each variant's posterior has the limits of its own delta method."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import jaxstock as js

pytestmark = pytest.mark.slow

CV = 0.005  # small enough for an estimated shape to be nearly linear


def assert_agrees_with_the_delta_method(fit, shifts=None):
    posterior = js.bayes(fit)
    assert posterior.converged
    delta, bayes = (method.summarize() for method in (js.delta(fit), posterior))
    for name, shift in (shifts or {}).items():
        delta.loc[name, ["lower", "upper"]] += shift
    width = delta["upper"] - delta["lower"]
    varies = width > 1e-8 * delta["estimate"].abs()
    gaps = (bayes - delta)[["lower", "upper"]].abs().max(axis=1) / width
    assert varies.sum() > 50
    assert gaps[varies].max() < 0.1


@pytest.mark.parametrize(
    ("distribution", "variance"), [("normal", "equal"), ("normal", "added"), ("lognormal", "added")]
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

    # Maximum likelihood divides the squares by n; the posterior, in effect, by n - p.
    shift = np.log(359 / (359 - 26)) / 2
    if variance == "added":
        added = np.exp(2 * js.delta(fit).summarize().at["log_added_sd", "estimate"])
        total = (added + known["sd"] ** 2) * np.exp(2 * shift)
        shifts = {"log_added_sd": np.log((total - known["sd"] ** 2) / added) / 2}
    else:
        shifts = {"log_sd": shift}
    assert_agrees_with_the_delta_method(fit, shifts)


@pytest.mark.parametrize(("curve", "exponent"), [("pella-tomlinson", 3.0), ("fox", 1.0001)])
def test_production_curves(curve, exponent):
    years = range(1950, 2010)
    catch = np.interp(years, [1950, 1970, 1978, 1985, 1995, 2009], [40, 150, 30, 20, 60, 130])
    gain = 100 * exponent ** (exponent / (exponent - 1)) / (exponent - 1)
    biomass = [900.0]
    for taken in catch[:-1]:
        year = solve_ivp(
            lambda _, b, taken=taken: gain * (b / 1000 - (b / 1000) ** exponent) - taken,
            (0, 1),
            biomass[-1:],
            rtol=1e-9,
        )
        biomass.append(year.y[0, -1])
    values = biomass * np.random.default_rng(1).lognormal(0, CV, len(years))
    index = js.BiomassIndex(name="Survey", values=pd.Series(values, years), timing=0)
    stock = js.BiomassStock(catch=pd.Series(catch, years), indices=[index])
    assert_agrees_with_the_delta_method(js.fit(js.Production(curve=curve), stock))
