"""The distributions of proportions at age, against SciPy."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import jaxstock as js

EXPECTED = np.array(
    [[0.1, 0.2, 0.3, 0.4], [0.1, 0.2, 0.3, 0.4], [0, 0.7, 0.3, 0], [0.6, 0, 0.39, 0.01]]
)
COUNTS = np.array([[3, 0, 12, 5], [0, 0, 0, 0], [0, 3300, 1700, 0], [150, 0, 45, 5]])
"""A year with a zero, one with no sample, and two that lack some ages."""
SIZES = COUNTS.sum(axis=1, keepdims=True)
WEIGHT = 1.0 * SIZES * (EXPECTED > 0)
RESIDUALS = (WEIGHT > 0) * (COUNTS / np.maximum(SIZES, 1) - EXPECTED)
P = {"theta_x": 0.3, "sigma_x": 2.0, "rho_x": 0.6}
MULTINOMIAL, DIRICHLET, LOGISTIC = (
    errors.replace(expected=np.maximum(EXPECTED, 1e-15))
    for errors in (js.Multinomial(), js.DirichletMultinomial(name="x"), js.LogisticNormal(name="x"))
)
SAMPLED = (0, 2, 3)


def conditional(errors, row, age, n_left):
    """SciPy's distribution of an age's count, given how many fish are of that age or older."""
    share, older = EXPECTED[row, age], EXPECTED[row, age + 1 :].sum()
    if errors is MULTINOMIAL:
        return stats.binom(n_left, share / (share + older))
    concentration = P["theta_x"] * SIZES[row, 0]
    return stats.betabinom(n_left, concentration * share, concentration * older)


def log_ratios(row, seen):
    """The distribution of the logistic-normal's log ratios to the oldest of these ages."""
    covariance = 2.0**2 / (1 - 0.6**2) / SIZES[row] * 0.6 ** np.abs(seen[:, None] - seen)
    differences = np.column_stack([np.eye(len(seen) - 1), -np.ones(len(seen) - 1)])
    mean = differences @ np.log(EXPECTED[row, seen])
    return differences, stats.multivariate_normal(mean, differences @ covariance @ differences.T)


def drawn(errors, count, weight=WEIGHT):
    normals = np.random.default_rng(1).normal(size=(count, *weight.shape))
    draw = jax.jit(jax.vmap(lambda z: errors.sample(z, weight, P)))
    return normals, EXPECTED + np.asarray(draw(normals))


def test_the_dirichlet_multinomial_has_scipys_density():
    def cells(method):
        return np.where(WEIGHT > 0, jax.jit(method)(RESIDUALS, WEIGHT, P), 0).sum(axis=1)

    log_prob, deviance = cells(DIRICHLET.log_prob), cells(DIRICHLET.deviance)
    for row in SAMPLED:
        seen, n = WEIGHT[row] > 0, SIZES[row, 0]
        counts, alpha = COUNTS[row, seen], 0.3 * n * EXPECTED[row, seen]
        expected = stats.dirichlet_multinomial.logpmf(counts, alpha, n)
        perfect = stats.multinomial.logpmf(counts, n, counts / n)
        assert log_prob[row] == pytest.approx(expected, abs=1e-9)
        assert deviance[row] == pytest.approx(2 * (perfect - expected), abs=1e-9)


@pytest.mark.parametrize("errors", [MULTINOMIAL, DIRICHLET], ids=type)
def test_counts_are_drawn_from_scipys_quantiles(errors):
    normals, proportions = drawn(errors, 25)
    for row in SAMPLED:
        left = np.full(25, SIZES[row, 0])
        *younger, oldest = np.flatnonzero(WEIGHT[row])
        for age in younger:
            count = (SIZES[row] * proportions[:, row, age]).round(6)
            level = special.ndtr(normals[:, row, age])
            distribution = conditional(errors, row, age, left)
            assert (count == count.round()).all()
            assert (distribution.cdf(count - 1) < level).all()
            assert (level <= distribution.cdf(count)).all()
            left = left - count.astype(int)
        np.testing.assert_allclose(SIZES[row] * proportions[:, row, oldest], left, atol=1e-9)


@pytest.mark.parametrize("errors", [MULTINOMIAL, DIRICHLET], ids=type)
def test_a_sample_size_that_is_not_whole_has_its_variance(errors):
    sizes = np.array([[1.4], [0.3], [2.5], [30.7]])
    weight = sizes * (EXPECTED > 0)
    proportions = drawn(errors, 40_000, weight)[1]
    effective = sizes if errors is MULTINOMIAL else (1 + 0.3 * sizes) / 1.3
    variance = EXPECTED * (1 - EXPECTED) / np.maximum(effective, 1)
    np.testing.assert_allclose(proportions.sum(axis=2), 1)
    np.testing.assert_allclose(proportions.mean(axis=0), EXPECTED, atol=0.008)
    np.testing.assert_allclose(proportions.var(axis=0), variance, rtol=0.03, atol=5e-5)
    np.testing.assert_allclose(errors.effective_size(weight, P), effective * (weight > 0))


@pytest.mark.parametrize("errors", [MULTINOMIAL, DIRICHLET], ids=type)
def test_one_step_ahead_residuals_are_scipys_randomised_quantiles(errors):
    uniform = np.random.default_rng(2).random(WEIGHT.shape)
    found = errors.one_step_ahead(RESIDUALS, WEIGHT, P, uniform)
    for row in SAMPLED:
        for age in np.flatnonzero(WEIGHT[row])[:-1]:
            count = COUNTS[row, age]
            distribution = conditional(errors, row, age, COUNTS[row, age:].sum())
            level = distribution.cdf(count - 1) + uniform[row, age] * distribution.pmf(count)
            assert found[row, age] == pytest.approx(special.ndtri(level), abs=1e-6)


def test_residuals_raise_no_alarm_if_the_sample_size_is_only_an_effective_one():
    """Many fish were aged, but their proportions vary as those of 23.5 would.

    These are not counts, so nothing is exact, and ages of a fish or two vary too little.
    """
    rng, shares = np.random.default_rng(3), np.array([0.3, 0.4, 0.2, 0.07, 0.02, 0.01])
    errors = js.Multinomial(expected=np.tile(shares, (4000, 1)))
    residuals, uniform = rng.dirichlet(22.5 * shares, 4000) - shares, rng.random((4000, 6))
    found = errors.one_step_ahead(residuals, np.full((4000, 6), 23.5), P, uniform)[:, :-1]
    np.testing.assert_allclose(found.mean(axis=0), 0, atol=0.06)
    np.testing.assert_allclose(np.corrcoef(found.T), np.eye(5), atol=0.05)
    np.testing.assert_allclose(found.std(axis=0)[:2], 1, atol=0.03)
    assert (found.std(axis=0)[2:] > 0.8).all()
    assert (found.std(axis=0)[2:] < 1).all()


def test_the_logistic_normal_has_the_density_of_its_log_ratios():
    """Its zero is missing, which leaves a gap in the autoregression."""
    found = np.asarray(jax.jit(LOGISTIC.log_prob)(RESIDUALS, WEIGHT, P))
    residuals = LOGISTIC.one_step_ahead(RESIDUALS, WEIGHT, P, None)
    for row in SAMPLED:
        seen = np.flatnonzero(COUNTS[row])
        logs, (differences, normal) = np.log(COUNTS[row, seen] / SIZES[row]), log_ratios(row, seen)
        assert found[row].sum() == pytest.approx(normal.logpdf(differences @ logs) - logs.sum())
        root = np.linalg.cholesky(normal.cov[::-1, ::-1])
        whitened = np.linalg.solve(root, (differences @ logs - normal.mean)[::-1])[::-1]
        np.testing.assert_allclose(residuals[row, seen[:-1]], whitened)


def test_the_logistic_normal_draws_what_it_whitens():
    weight = 100 * WEIGHT  # small errors, as its covariance is of the first order in them
    normals, proportions = drawn(LOGISTIC, 20_000, weight)
    whitened = jax.jit(LOGISTIC.whiten)(proportions[0] - EXPECTED, weight, P)
    covariance = jax.jit(LOGISTIC.covariance)(weight, P)
    for row in SAMPLED:
        younger = np.flatnonzero(WEIGHT[row])[:-1]
        np.testing.assert_allclose(whitened[row, younger], normals[0, row, younger], atol=1e-8)
        scale = np.abs(covariance[row]).max()
        np.testing.assert_allclose(
            np.cov(proportions[:, row].T), covariance[row], atol=0.03 * scale
        )


def test_the_logistic_normal_leaves_out_zeros_and_says_so():
    values = np.array([[0.2, 0, 0.8], [0, 1, 0], [0.1, 0.2, 0.7]])
    observations = js.Observations(
        values=values,
        weight=np.full((3, 3), 10.0),
        years=range(2000, 2003),
        series=[js.Series("survey", age) for age in (1, 2, 3)],
        errors=js.LogisticNormal(name="survey"),
    )
    np.testing.assert_array_equal(observations.weight, [[10, 0, 10], [0, 0, 0], [10, 10, 10]])
    (note,) = observations.warnings
    assert "4 of 9 proportions" in str(note)
    assert "2000-2001" in str(note)


def test_a_signed_multinomial_takes_a_negative_proportion_as_it_stands():
    observed, expected = np.array([[0.61, 0.4, 0, -0.01]]), EXPECTED[:1]
    errors = js.Multinomial(signed=True)

    def objective(fitted):
        return errors.given(fitted).deviance(observed - fitted, 15.0, None).sum() / 2

    value, slopes = jax.jit(jax.value_and_grad(objective))(expected)
    perfect = special.xlogy(observed, np.abs(observed))
    assert value == pytest.approx(15 * np.sum(perfect - observed * np.log(expected)))
    np.testing.assert_allclose(slopes, 15 * (1 - observed / expected))
