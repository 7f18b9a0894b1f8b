"""Laplace's approximation against a Kalman filter, on a model for which it is exact."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy.optimize import minimize

import jaxstock as js
from jaxstock.inference.functions import never_negative
from jaxstock.inference.laplace import banded
from jaxstock.inference.laplace.batches import refitted, repeated, search_all
from jaxstock.inference.laplace.examination import at

N_YEARS, SLOPES, FIRST = 40, np.array([0.9, -0.3]), 0.5


class Wandering(js.LatentProblem):
    """Log biomass depends on the two years before, and two indices see it."""

    def log_initial(self, p, first):
        return norm.logpdf(first, FIRST, 1.0)

    def log_transition(self, p, earlier, now, year):
        return norm.logpdf(now[0], SLOPES @ earlier[:, 0], p["process_sd"])

    def observe(self, p, now, year):
        return now[0] + jnp.log(jnp.array([1.0, p["q"]]))

    def observation_sd(self, p):
        return p["sd"]

    def state(self, p):
        return js.State(p, biomass=jnp.exp(p.latent[:, 0]), f=jnp.full(N_YEARS - 1, 0.1))


class Walk(js.Model):
    def bind(self, data):
        return Wandering(
            parameters=[js.Parameter(name, [0.5], 1e-4, 10) for name in ("process_sd", "sd", "q")],
            observations=js.Observations.of(data),
            first_guess=np.zeros((N_YEARS, 1)),
            order=2,
        )


def walk_data(process_sd=0.4):
    rng, x = np.random.default_rng(3), [FIRST, FIRST]
    for _ in range(N_YEARS - 1):
        x.append(SLOPES @ [x[-1], x[-2]] + process_sd * rng.normal())
    seen = np.exp(np.array(x[1:-1])[:, None] + 0.25 * rng.normal(size=(N_YEARS - 1, 2))) * [1, 2]
    years = range(1980, 1980 + N_YEARS - 1)
    indices = [
        js.BiomassIndex(
            name=name, values={y: v for y, v in zip(years, own, strict=True) if y % gap}
        )
        for name, own, gap in zip("ab", seen.T, (7, 5), strict=True)
    ]
    return js.BiomassStock(catch=dict.fromkeys(years, 1.0), indices=indices)


def kalman(searched, observations):
    """The negative log-likelihood, the innovations, and the last state's mean and variance."""
    process_sd, sd, q = np.exp(searched)
    mean, variance, move = np.full(2, FIRST), np.ones((2, 2)), np.array([SLOPES, [1, 0]])
    total, innovations = 0.0, np.full(observations.weight.shape, np.nan)
    for year, row in enumerate(observations.values - np.log([1, q])):
        if year:
            mean, variance = move @ mean, move @ variance @ move.T + np.diag([process_sd**2, 0])
        for series in np.flatnonzero(observations.weight[year]):
            error, spread = row[series] - mean[0], variance[0, 0] + sd**2
            total += (np.log(2 * np.pi * spread) + error**2 / spread) / 2
            innovations[year, series], gain = error / np.sqrt(spread), variance[:, 0] / spread
            mean, variance = mean + gain * error, variance - np.outer(gain, gain) * spread
    return total, innovations, mean[0], variance[0, 0]


def slopes(function, point, step=1e-4):
    return (
        np.array([function(point + x) - function(point - x) for x in step * np.eye(3)]) / 2 / step
    )


@pytest.fixture(scope="module")
def fit():
    return js.fit(Walk(), walk_data())


def test_the_objective_and_gradient_are_the_filters(fit):
    point = np.log([0.7, 0.1, 3.0])
    found = at(fit.problem, point, fit.problem.first_guess).at
    assert found.mode.objective == pytest.approx(kalman(point, fit.observations)[0], abs=1e-9)
    wanted = slopes(lambda x: kalman(x, fit.observations)[0], point)
    np.testing.assert_allclose(found.gradient, wanted, rtol=1e-6)


def test_the_estimate_and_its_variance_are_the_filters(fit):
    def height(x):
        return kalman(x, fit.observations)[0]

    best = minimize(height, np.zeros(3), method="Nelder-Mead", options={"xatol": 1e-7}).x
    assert fit.converged
    np.testing.assert_allclose(fit.searched, best, atol=1e-4)
    covariance = np.linalg.inv(slopes(lambda x: slopes(height, x), best))
    moves = slopes(lambda x: kalman(x, fit.observations)[2], best)
    mean, variance = kalman(best, fit.observations)[2:]
    variance += moves @ covariance @ moves
    method = js.delta(fit)
    np.testing.assert_allclose(method.covariance, covariance, rtol=2e-3, atol=1e-6)
    row = method.summarize(level=0.9).loc[fit.headline[0]]
    limits = np.exp(mean + np.array([0, -1.644854, 1.644854]) * np.sqrt(variance))
    np.testing.assert_allclose(row[["estimate", "lower", "upper"]].astype(float), limits, rtol=1e-4)
    assert fit.curvature.state_covariances[-1].item() == pytest.approx(variance, rel=1e-4)


def test_residuals_are_the_filters_innovations(fit):
    wanted = kalman(fit.searched, fit.observations)[1].T
    np.testing.assert_allclose(
        fit.residuals["standardized"], wanted[np.isfinite(wanted)], atol=1e-6
    )


def test_the_banded_factor_is_the_dense_one():
    rng, (n_years, size, order) = np.random.default_rng(1), (6, 3, 2)
    places = np.asarray(
        banded.windows(np.arange(1.0, 19).reshape(n_years, size), order * size), int
    )
    roots = rng.normal(size=(n_years, 9, 12)) * (places > 0)[:, :, None]
    blocks, dense = roots @ roots.transpose(0, 2, 1), np.zeros((19, 19))
    for own, block in zip(places, blocks, strict=True):
        dense[np.ix_(own, own)] += block
    inverse, factor = np.linalg.inv(dense[1:, 1:]), banded.factorize(jnp.asarray(blocks), size)
    right = rng.normal(size=(n_years, size))
    assert factor.log_determinant == pytest.approx(-np.linalg.slogdet(inverse)[1])
    np.testing.assert_allclose(banded.solve(factor, right).ravel(), inverse @ right.ravel())
    last = np.ix_(places[-1] - 1, places[-1] - 1)
    np.testing.assert_allclose(banded.covariances(factor)[-1], inverse[last], atol=1e-12)
    root = banded.deviations(factor, np.eye(18).reshape(n_years, size, 18)).reshape(18, 18)
    np.testing.assert_allclose(root @ root.T, inverse, atol=1e-12)


def test_a_variance_that_goes_to_zero_is_named():
    found = js.fit(Walk(), walk_data(process_sd=0.0))
    assert found.converged
    assert "process_sd goes to zero" in found.warnings[0]


def test_first_guess_must_have_a_row_for_each_year(fit):
    with pytest.raises(js.InputError, match="a row for each of the 40 years"):
        Wandering(parameters=[], observations=fit.observations, first_guess=np.zeros(3))


@pytest.mark.slow
def test_the_bootstrap_has_the_spread_of_the_delta_method(fit):
    found, wanted = js.bootstrap(fit, 400), js.delta(fit)
    assert found.n_failed == 0
    ratios = found.parameters.std() / np.sqrt(np.diag(wanted.covariance))
    np.testing.assert_allclose(ratios, 1, atol=0.2)
    ours, theirs = (x.summarize().loc[fit.headline[0]] for x in (found, wanted))
    assert ours["log_se"] == pytest.approx(theirs["log_se"], rel=0.12)
    np.testing.assert_array_equal(js.bootstrap(fit, 5).parameters, found.parameters[:5])


@pytest.mark.slow
@pytest.mark.parametrize("has_derived_prior", [False, True])
def test_the_posterior_is_that_of_the_filter_on_a_grid(fit, has_derived_prior):
    offsets = np.stack(np.meshgrid(*[np.linspace(-4, 4, 13)] * 3), -1).reshape(-1, 3)
    grid = fit.searched + offsets @ fit.curvature.parameter_root.T
    total, mean, variance = np.array(
        [[x[0], *x[2:]] for x in (kalman(point, fit.observations) for point in grid)]
    ).T
    weights = np.exp(total.min() - total - (((grid - np.log(0.5)) / 2) ** 2).sum(axis=1) / 2)
    priors = {}
    if has_derived_prior:  # which is one more normal observation of the last log biomass
        centre, sd = np.log(fit.estimates[fit.headline[0]]) + 0.8, 0.2
        priors = {fit.headline[0]: js.Prior(median=np.exp(centre), sd=sd)}
        centre -= sd**2  # a lognormal density of the biomass itself
        both = variance + sd**2
        weights *= np.exp(-((centre - mean) ** 2) / both / 2) / np.sqrt(both)
        mean, variance = mean + variance / both * (centre - mean), variance * sd**2 / both
    weights /= weights.sum()
    posterior = js.bayes(fit, priors=priors, draws=1000)
    assert posterior.to_arviz().posterior.sizes["draw"] == 1000
    draws = posterior.replicates()
    found = np.log(draws[["process_sd", "sd", "q", fit.headline[0]]])
    values = np.column_stack([grid, mean])
    spread = np.sqrt(weights @ (values - weights @ values) ** 2 + [0, 0, 0, weights @ variance])
    np.testing.assert_allclose((found.mean() - weights @ values) / spread, 0, atol=0.08)
    np.testing.assert_allclose(found.std(), spread, rtol=0.06)


@pytest.mark.slow
def test_the_chains_stop_at_an_ample_sample_unless_draws_are_given(fit):
    found = js.bayes(fit)
    assert found.converged
    assert found.diagnostics["ess_bulk"].min() >= 1000
    n_draws = found.n_draws // 4
    assert n_draws < 1000
    longer = js.bayes(fit, draws=n_draws + 100).chains.parameters
    assert longer.shape[1] == n_draws + 100
    np.testing.assert_array_equal(longer[:, :n_draws], found.chains.parameters)


@pytest.mark.slow
def test_refits_are_the_same_in_one_vmap(fit):
    noise = 0.1 * np.random.default_rng(1).normal(size=(4, N_YEARS, 2))
    observed = fit.observations.values + noise
    alone = refitted(fit.problem, observed, fit.refit_start)
    mapped = search_all(fit.problem, observed, repeated(fit.refit_start, 4), mapped=True)
    np.testing.assert_allclose(mapped.searched, alone.searched, atol=1e-6)
    solved = jax.vmap(lambda values: js.solve(fit.problem.with_observed(values)))(observed)
    np.testing.assert_allclose(solved.objective, alone.objective, atol=1e-6)


def test_reported_quantities_have_the_errors_of_any_function(fit):
    method = js.delta(fit)
    general = method.summarize(lambda state: state.biomass)["se"]
    np.testing.assert_allclose(method.summarize("biomass")["se"], general, rtol=1e-9)


def filtered_estimate(observations, start):
    """The filter's best parameters, by Newton's method, and its last log biomass."""
    best = start
    for _ in range(3):

        def height(x):
            return kalman(x, observations)[0]

        best = best - np.linalg.solve(
            slopes(lambda x: slopes(height, x), best), slopes(height, best)
        )
    return best, kalman(best, observations)[2]


def with_one_changed(observations, change):
    values = np.array(observations.values)
    values[-2, 0] += change
    return observations.replace(values=values)


def test_influence_and_the_gradient_of_solve_are_those_of_refitted_filters(fit):
    up, down = (
        filtered_estimate(with_one_changed(fit.observations, x), fit.searched)
        for x in (0.01, -0.01)
    )
    table = js.influence(fit, fit.headline[0]).query("source == 'index' and index == 'a'")
    assert table["elasticity"].iloc[-1] == pytest.approx((up[1] - down[1]) / 0.02, rel=1e-3)

    def log_sd(values):
        observations = fit.observations.replace(values=values)
        return jnp.log(js.solve(fit.problem.replace(observations=observations)).p["sd"])

    gradient = jax.jit(jax.grad(log_sd))(fit.observations.values)
    assert gradient[-2, 0] == pytest.approx((up[0][1] - down[0][1]) / 0.02, rel=2e-3)


def test_the_profile_of_a_state_is_the_filters(fit):
    values = fit.estimates[fit.headline[0]] * np.array([0.5, 1.5])
    found = js.profile(fit, fit.headline[0], values).table

    def height(x, value):
        total, _, mean, variance = kalman(x, fit.observations)
        return total + (np.log(value) - mean) ** 2 / variance / 2

    wanted = [minimize(height, fit.searched, args=(value,)).fun for value in values]
    np.testing.assert_allclose(found["objective"], wanted, atol=1e-5)


def test_a_latent_logarithm_is_not_taken_for_a_positive_quantity(fit):
    assert not never_negative(lambda state: state.p.latent, fit.state).any()
    assert never_negative(lambda state: np.exp(state.p.latent) * state.sd, fit.state).all()
