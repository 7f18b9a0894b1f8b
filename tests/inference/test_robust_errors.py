"""The error structure and its estimate, on a linear model that needs no compiling."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from jaxstock.inference.robust import reml
from jaxstock.inference.robust.estimate import estimate, in_words, sandwich, structure_table
from jaxstock.inference.robust.scenarios import SCENARIOS
from jaxstock.inference.robust.structure import Design, ErrorStructure

SURVEYS, AGES = list("aaaabbbc"), [1, 2, 3, 4, 2, 3, 4, None]
STRUCTURE = ErrorStructure(np.array([0.5, 0.8, 0.3]), 0.1, 0.4, 0.3, 0.5, 0.2, 0.1)


def layout(n_years=14, surveys=SURVEYS, ages=AGES):
    """With uneven weights, scattered gaps and a year without observations."""
    rng = np.random.default_rng(0)
    weight = rng.uniform(0.5, 2, (n_years, len(surveys)))
    weight *= rng.random(weight.shape) > 0.1
    weight[5] = 0
    return Design.of(weight, surveys, ages)


def regression(design, errors, penalty=None):
    """Least squares for each series' level and a common trend, perhaps with a prior on that."""
    slopes = np.column_stack([np.eye(len(design.survey))[design.series], design.year])
    slopes, n = slopes * np.sqrt(design.weight)[:, None], len(errors)
    if penalty is not None:
        slopes = np.vstack([slopes, 30 * np.eye(slopes.shape[1])[-1]])
        errors = np.append(errors, penalty)
    basis = np.linalg.qr(slopes)[0]
    residuals = errors - basis @ (basis.T @ errors)
    variance = residuals @ residuals / max(len(basis) - basis.shape[1], 1)
    return reml.Linearised(design, residuals[:n], basis, variance), residuals


def test_the_covariance_is_that_of_the_equation():
    design = layout()
    covariance, weight = STRUCTURE.covariance(design), design.weight

    def place(year, series):
        return np.flatnonzero((design.year == year) & (design.series == series)).item()

    i, j, k = place(2, 0), place(4, 3), place(3, 5)
    steps = np.tril(np.ones((14, 14)))
    steps -= steps.mean(axis=0)
    walk = steps @ steps.T
    same_survey = 0.5**2 * 0.5**2 * (0.4 + 0.6 * 0.3 * 0.8**3)
    drift = np.sqrt(weight[i] * weight[j]) * walk[2, 4] * (0.2**2 + 0.1**2 * 0.8**3)
    assert covariance[i, j] == pytest.approx(same_survey + drift)
    drift = np.sqrt(weight[i] * weight[k]) * walk[2, 3] * 0.1**2 * 0.8**2
    assert covariance[i, k] == pytest.approx(0.5 * 0.8 * 0.5 * 0.1 + drift)


def test_simulated_errors_have_that_covariance():
    design, rng = layout(7), np.random.default_rng(1)
    errors = np.array([STRUCTURE.simulate(design, rng) for _ in range(3000)])
    np.testing.assert_allclose(np.cov(errors.T), STRUCTURE.covariance(design), atol=0.07)


def test_jax_can_differentiate_the_covariance_even_at_independence():
    design, flat = layout(7), ErrorStructure(np.ones(3))
    slopes = jax.jit(jax.grad(lambda x: x.covariance(design, jnp).sum()))(flat)
    step = (flat._replace(across_years=1e-7).covariance(design) - flat.covariance(design)).sum()
    assert slopes.across_years == pytest.approx(step / 1e-7, rel=1e-5)
    assert np.isfinite(np.hstack(slopes)).all()


@pytest.mark.parametrize("penalty", [None, 1.5])
def test_the_search_finds_the_maximum_of_the_restricted_likelihood(penalty):
    design = layout()
    fit, residuals = regression(
        design, STRUCTURE.simulate(design, np.random.default_rng(2)), penalty
    )
    contrasts = np.linalg.svd(fit.basis)[0][:, fit.basis.shape[1] :]
    n, seen = len(fit.residuals), contrasts.T @ residuals

    def deviance(point):
        covariance = fit.variance * np.eye(len(residuals))
        covariance[:n, :n] = reml.structure_at(point).covariance(design)
        covariance = contrasts.T @ covariance @ contrasts
        priors = 3 * np.var(point[:3]) / 0.7**2 + point[-2] / 0.7**2 + point[-1] / 0.15**2
        return np.linalg.slogdet(covariance)[1] + seen @ np.linalg.solve(covariance, seen) + priors

    simple = reml.independent(fit)
    found = reml.correlated(fit, simple)
    fall = deviance(simple.point) - deviance(found.point)
    assert simple.deviance - found.deviance == pytest.approx(fall)
    bounds = [(-3, 3)] * 3 + [(0, 0.95)] * 6
    assert deviance(found.point) < minimize(deviance, found.point, bounds=bounds).fun + 0.1
    point = np.array([-0.5, -0.2, -1, 0.1, 0.3, 0.2, 0.4, 0.03, 0.01])
    gradient = reml._Dense(fit, point).derivatives()[0]
    np.testing.assert_allclose(gradient, approx_fprime(point, deviance, 1e-8), rtol=1e-3, atol=1e-3)


def test_a_long_series_gives_back_its_structure():
    design, truth = layout(120), STRUCTURE._replace(drift=0.0, shared_drift=0.0)
    evidence = estimate(regression(design, truth.simulate(design, np.random.default_rng(3)))[0])
    np.testing.assert_allclose(evidence.structure.sd, truth.sd, rtol=0.1)
    found, true = (x.correlation(design) for x in (evidence.structure, truth))
    np.testing.assert_allclose(found, true, atol=0.1)
    np.testing.assert_allclose(evidence.structure[-3:], truth[-3:], atol=0.05)
    assert evidence.rejects_independence
    assert "from year to year" in in_words(evidence.structure, design)


def test_uneven_but_independent_errors_seldom_raise_an_alarm():
    design, rng, truth = layout(), np.random.default_rng(4), ErrorStructure(STRUCTURE.sd)
    fits = [regression(design, truth.simulate(design, rng))[0] for _ in range(200)]
    assert np.mean([estimate(fit).rejects_independence for fit in fits]) <= 0.08


def test_the_sandwich_keeps_a_penalty_independent():
    design = layout()
    fit = regression(design, STRUCTURE.simulate(design, np.random.default_rng(5)), 1.0)[0]
    usual = ErrorStructure(np.full(3, np.sqrt(fit.variance)))
    np.testing.assert_allclose(sandwich(fit, usual), fit.variance * np.eye(9), atol=1e-12)


def test_one_series_without_ages_shows_only_what_it_can():
    design = layout(30, ["cpue"], [None])
    errors = SCENARIOS["years"].index_errors(design, 0.3, np.random.default_rng(6))
    table = structure_table(estimate(regression(design, errors)[0]), design)
    assert list(table["term"]) == ["sd", "across_years", "drift", "deviance_fall", "p_value"]
    assert np.isfinite(table["value"]).all()


@pytest.mark.parametrize("n_years", range(7, 13))
def test_few_observations_give_no_test_or_a_finite_one(n_years):
    design = layout(n_years, ["cpue"], [None])
    fit = regression(design, np.random.default_rng(n_years).normal(size=len(design.year)))[0]
    evidence = estimate(fit)
    assert np.isnan(evidence.p_value) == (len(design.year) < 7)
    assert (np.linalg.eigvalsh(sandwich(fit, evidence.structure)) > 0).all()


@pytest.mark.parametrize(
    ("name", "variance", "ages", "surveys", "years"),
    [
        ("independent", 4, 0, 0, 0),
        ("ages", 4, 0.5, 0, 0),
        ("years", 4, 0, 0, 0.5),
        ("uneven", 4, 0.5, 0, 0.5),
        ("precise", 0.35**2, 0.5, 0, 0.5),
        ("surveys", 4, 0.3, 0.3, 0.3),
    ],
)
def test_the_scenarios_are_as_described(name, variance, ages, surveys, years):
    design, rng = Design.of(np.ones((3, 8)), SURVEYS, AGES), np.random.default_rng(7)
    errors = np.array([SCENARIOS[name].index_errors(design, 2.0, rng) for _ in range(2000)])
    assert np.mean(errors**2) == pytest.approx(variance, rel=0.05)
    np.testing.assert_allclose(
        np.corrcoef(errors.T)[0, [3, 4, 8]], [ages, surveys, years], atol=0.06
    )
    ratio = errors[:, 6].std() / errors[:, 0].std()
    assert ratio == pytest.approx(1.4 / (0.6 * 0.8) if SCENARIOS[name].uneven else 1, rel=0.06)


@pytest.mark.parametrize("size", [1e-9, 1e-5, 1, 1e4])
@pytest.mark.parametrize("kind", ["noise", "smooth", "one survey exact"])
def test_residuals_of_any_size_or_smoothness_give_a_covariance(kind, size):
    design = layout()
    noise = np.random.default_rng(8).normal(size=len(design.year))
    errors = {
        "noise": noise,
        "smooth": np.sqrt(design.weight) * np.sin(design.year / 3),
        "one survey exact": noise * (design.series < 4),
    }
    fit = regression(design, size * errors[kind])[0]
    variances = np.linalg.eigvalsh(sandwich(fit, estimate(fit).structure)) / fit.variance
    assert 0.3 < variances.max() < 1000
