"""Posteriors of r, K and sigma against integration on a grid, with a model written in NumPy."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import jaxstock as js

pytestmark = pytest.mark.slow

YEARS = range(1990, 2005)
CATCH = np.interp(range(15), [0, 6, 9, 14], [60, 170, 60, 40])
R, K, SIGMA = np.meshgrid(
    np.geomspace(0.1, 1.5, 300), np.geomspace(400, 2600, 300), np.geomspace(0.05, 0.6, 80),
    indexing="ij", sparse=True,
)  # fmt: skip
R_PRIOR = stats.lognorm(0.2, scale=0.3)
PRIORS = {
    "r": dist.LogNormal(np.log(0.3), 0.2),
    "k": dist.Gamma(9.0, 0.009),
    "sigma": dist.HalfNormal(0.3),
}


def biomass(r, k):
    """On each 1 January, by Prager's (1994) equations; NaN once the catch cannot be taken."""
    rows = [0.9 * k + 0 * r]
    with np.errstate(all="ignore"):
        for catch in CATCH:
            f = catch / rows[-1]
            for _ in range(25):
                crowding = r / k * rows[-1] * np.expm1(r - f) / (r - f)
                f = catch * r / k / np.log1p(crowding)
            rows.append(np.where(f < 3, rows[-1] * np.exp(r - f) / (1 + crowding), np.nan))
    return np.array(rows)


INDEX = biomass(0.4, 1000.0)[:-1] * np.random.default_rng(1).lognormal(0, 0.2, 15)


def fitted(**settings):
    index = js.BiomassIndex(name="Survey", values=pd.Series(INDEX, YEARS), timing=0, catchability=1)
    stock = js.BiomassStock(catch=pd.Series(CATCH, YEARS), indices=[index])
    return js.fit(js.Production(fixed={"b1_over_k": 0.9}, **settings), stock)


def assert_matches_the_grid(result, *, absolute=False, factor=lambda depletion: 1.0, r=R_PRIOR):
    path = biomass(R, K)
    gaps = np.log(INDEX)[:, None, None, None] - np.log(path[:-1])
    misfit = np.abs(gaps).sum(0) / SIGMA if absolute else (gaps**2).sum(0) / (2 * SIGMA**2)
    prior = (
        r.pdf(R)
        * stats.gamma.pdf(K, 9, scale=1 / 0.009)
        * stats.halfnorm.pdf(SIGMA, scale=0.3)
        * factor(path[-1] / K)
    )
    mass = np.nan_to_num(np.exp(-misfit) / SIGMA**15 * prior * R * K * SIGMA)
    draws, shares = result.replicates(), [0.05, 0.25, 0.5, 0.75, 0.95]
    for axis, (name, grid) in enumerate({"r": R, "k": K, "sigma": SIGMA}.items()):
        marginal = mass.sum(axis=tuple({0, 1, 2} - {axis})) / mass.sum()
        quantiles = np.quantile(draws[name], shares)
        found = np.interp(quantiles, grid.ravel(), marginal.cumsum() - marginal / 2)
        np.testing.assert_allclose(found, shares, atol=0.03)


@pytest.fixture(scope="module")
def forwards():
    return fitted(direction="forwards")


def test_the_posterior_agrees_with_the_grid(forwards):
    result = js.bayes(forwards, priors=PRIORS)
    assert_matches_the_grid(result)
    assert any("priors drive" in text for text in result.warnings)


def test_a_uniform_prior_on_r_is_no_wall(forwards):
    ends = np.sqrt(R[[110, 160], 0, 0] * R[[111, 161], 0, 0])  # between the grid's points
    result = js.bayes(forwards, priors=PRIORS | {"r": dist.Uniform(*ends)})
    assert_matches_the_grid(result, r=stats.uniform(ends[0], np.ptp(ends)))
    assert result.converged
    assert any("r is cut off by its upper bound" in text for text in result.warnings)


def test_a_fixed_quantity_can_have_no_prior(forwards):
    with pytest.raises(js.InputError, match="the model fixes this"):
        js.bayes(forwards, priors={"b1_over_k": dist.Beta(9, 1)})


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([], ["r", "k"]),
        (["msy"], ["msy", "r"]),
        (["fmsy"], ["fmsy", "k"]),
        (["k", "msy"], ["msy", "k"]),
    ],
)
def test_given_priors_take_the_place_of_defaults(forwards, given, expected):
    from jaxstock.inference.bayes.posterior import build

    table = build(forwards, dict.fromkeys(given, dist.LogNormal(0, 5)))[1]
    assert list(table.index) == [*expected, "sigma"]


def test_a_prior_on_depletion_is_an_extra_factor_also_in_prior_draws(forwards):
    result = js.bayes(forwards, priors=PRIORS | {"depletion": dist.LogNormal(np.log(0.5), 0.1)})
    assert_matches_the_grid(result, factor=stats.lognorm(0.1, scale=0.5).pdf)
    assert float(result.to_arviz().prior["depletion"].median()) == pytest.approx(0.5, abs=0.03)


def test_a_fit_that_runs_backwards_has_the_same_posterior():
    assert_matches_the_grid(js.bayes(fitted(direction="backwards"), priors=PRIORS))


def test_least_absolute_values_have_laplace_errors():
    result = js.bayes(fitted(direction="forwards", loss="absolute"), priors=PRIORS)
    assert_matches_the_grid(result, absolute=True)
