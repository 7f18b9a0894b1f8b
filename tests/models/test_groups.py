"""Groups of observations and the multinomial, against plain NumPy and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from scipy import optimize, special, stats

import jaxstock as js
from jaxstock.diagnostics.residuals import composition_findings, objective_parts
from jaxstock.inference.bootstrap.resampling import resampler
from jaxstock.inference.simulation import with_observed
from tests.models.test_own_model import hessian_of
from tests.own_models import CatchAtAge

YEARS, AGES = range(2000, 2008), range(1, 5)
M, WEIGHT, SAMPLE_SIZE = 0.3, np.array([0.5, 1.0, 1.5, 2.0]), 40
MODEL = CatchAtAge(full_age=2, sample_size=SAMPLE_SIZE)


def stock_of(x):
    """Numbers, Z and the catch by year and age, from the log parameters."""
    recruits, full_f, (young,) = np.split(np.exp(x[:20]), [11, 19])
    f = np.outer(full_f, [young, 1, 1, 1])
    z, numbers = f + M, np.zeros((8, 4))
    numbers[0] = recruits[3::-1] * np.exp(-np.append(0, np.cumsum(z[0, :-1])))
    numbers[0, -1] /= 1 - np.exp(-z[0, -1])
    for year in range(1, 8):
        alive = numbers[year - 1] * np.exp(-z[year - 1])
        numbers[year] = [recruits[3 + year], *alive[:2], alive[2:].sum()]
    return numbers, z, numbers * f / z * (1 - np.exp(-z))


def simulated_stock():
    """Its catch has zeros at age 1, and its survey a missing year."""
    rng = np.random.default_rng(4)
    truth = [*rng.normal(7, 0.4, 11), *np.log(np.linspace(0.2, 0.6, 8)), np.log(0.04)]
    numbers, z, caught = stock_of(np.array(truth))
    aged = np.array([rng.multinomial(SAMPLE_SIZE, row / row.sum()) for row in caught])
    catch = aged * (caught @ WEIGHT / (aged @ WEIGHT) * rng.lognormal(0, 0.05, 8))[:, None]
    survey = 0.01 * numbers * np.exp(-z / 2) * rng.lognormal(0, 0.3, (8, 4))
    survey[3] = np.nan
    table = js.Table(survey[:, :3], years=YEARS, ages=AGES[:3])
    return js.Stock(
        catch=js.Table(catch, years=YEARS, ages=[1, 2, 3, "4+"]),
        natural_mortality=M,
        weight=list(WEIGHT),
        maturity=[0, 0.5, 1, 1],
        indices=[js.Index(name="survey", values=table, timing=0.5)],
    )


STOCK = simulated_stock()


def objective(x, stock=STOCK, centres=0.0):
    """The negative log-likelihood in the log parameters, then log q at three ages and log sd."""
    numbers, z, caught = stock_of(x)
    catch, sd = stock.catch.values, np.exp(x[23:])
    observed, fitted = (c / c.sum(axis=1, keepdims=True) for c in (catch, caught))
    total = np.log(catch @ WEIGHT / (caught @ WEIGHT))
    survey = np.log(stock.indices[0].values.values / (numbers * np.exp(-z / 2))[:, :3]) - x[20:23]
    return (
        SAMPLE_SIZE * special.rel_entr(observed, fitted).sum()
        + np.sum((total / 0.05) ** 2 / 2 + np.log(0.05))
        + np.nansum((survey / sd) ** 2 / 2 + np.log(sd))
        + np.sum(((x[:11] - x[:11].mean()) / 0.7 - centres) ** 2) / 2
    )


@pytest.fixture(scope="module")
def fit():
    return js.fit(MODEL, STOCK)


def test_the_fit_and_its_covariance_are_those_of_the_likelihood(fit):
    assert (STOCK.catch.values == 0).any()
    expected = optimize.minimize(objective, fit.parameters + 0.05, jac="3-point", tol=1e-8)
    assert fit.converged
    assert fit.objective == pytest.approx(expected.fun, abs=1e-7)
    np.testing.assert_allclose(fit.parameters, expected.x, atol=1e-4)
    covariance = np.linalg.inv(hessian_of(objective, expected.x, 1e-3))
    np.testing.assert_allclose(js.delta(fit).covariance, covariance, rtol=1e-3, atol=1e-5)


def test_a_composition_has_pearson_residuals(fit):
    caught, catch = stock_of(fit.searched)[2], STOCK.catch.values
    observed, fitted = ((c / c.sum(axis=1, keepdims=True)).T.ravel() for c in (catch, caught))
    table = fit.residuals.query("index == 'catch'").dropna(subset="age")
    np.testing.assert_allclose(table[["observed", "predicted"]].T, [observed, fitted], atol=1e-12)
    pearson = (observed - fitted) / np.sqrt(fitted * (1 - fitted) / SAMPLE_SIZE)
    np.testing.assert_allclose(table["pearson"], pearson)
    assert objective_parts(fit)["objective"].sum() == pytest.approx(fit.objective)
    assert fit.index_names == ["survey"]


def test_a_compositions_standardized_residuals_are_one_step_ahead(fit):
    caught, catch = stock_of(fit.searched)[2], STOCK.catch.values
    counts = (SAMPLE_SIZE * catch / catch.sum(axis=1, keepdims=True)).round()
    n_left, older = (np.cumsum(x[:, ::-1], axis=1)[:, ::-1] for x in (counts, caught))
    binomial = stats.binom(n_left, caught / older)
    found = [
        table.query("index == 'catch'").dropna(subset="age")["standardized"].to_numpy()
        for table in (fit.residuals, fit.residuals, fit.residuals_with_seed(1))
    ]
    for residuals in found:
        levels = special.ndtr(residuals.reshape(4, 8).T)
        assert np.isnan(levels[:, -1]).all()
        assert (binomial.cdf(counts - 1) < levels)[:, :-1].all()
        assert (levels < binomial.cdf(counts))[:, :-1].all()
    np.testing.assert_array_equal(found[0], found[1])
    assert (found[0] != found[2]).all()
    runs = js.runs_test(fit).query("index == 'catch'").dropna(subset="age")
    is_above = found[0].reshape(4, 8)[:3] > 0
    assert list(runs["runs"]) == list(1 + np.diff(is_above).sum(axis=1))
    assert js.residual_summary(fit).query("by == 'age' and level == '4'").empty


def test_francis_factor_is_that_of_the_mean_ages(fit):
    caught, catch = stock_of(fit.searched)[2], STOCK.catch.values
    observed, fitted = (c / c.sum(axis=1, keepdims=True) for c in (catch, caught))
    ages = np.array(AGES)
    sd = np.sqrt((fitted @ ages**2 - (fitted @ ages) ** 2) / SAMPLE_SIZE)
    factor = 1 / np.var((observed - fitted) @ ages / sd, ddof=1)
    assert js.francis_factors(fit) == {"ages": pytest.approx(factor)}
    np.testing.assert_allclose(
        fit.mean_ages[["observed", "predicted", "sd"]].T, [observed @ ages, fitted @ ages, sd]
    )
    summary = js.composition_summary(fit).iloc[0]
    assert list(summary[:5]) == ["catch", 8, SAMPLE_SIZE, SAMPLE_SIZE, pytest.approx(factor)]


def test_only_a_composition_with_too_much_weight_is_warned_of(fit):
    assert not list(composition_findings(fit))
    heavy = js.fit(MODEL.replace(sample_size=20 * SAMPLE_SIZE), STOCK)
    (warning,) = composition_findings(heavy)
    assert f"{js.francis_factors(heavy)['ages']:.2g} for catch" in warning


@pytest.fixture(scope="module")
def composition():
    """A full year with a zero, a year with no sample, and a year that lacks its first age."""
    counts = np.array([[3, 0, 12, 5], [0, 0, 0, 0], [0, 300, 150, 50]])
    sizes = counts.sum(axis=1, keepdims=True)
    weight = sizes * np.array([[1.0, 1, 1, 1], [1, 1, 1, 1], [0, 1, 1, 1]])
    observations = js.Observations(
        values=counts / np.maximum(sizes, 1),
        weight=weight,
        years=range(3),
        series=[js.Series("survey", age) for age in AGES],
        errors=js.Multinomial(),
    )
    fitted = np.array([[0.1, 0.2, 0.3, 0.4], [0.1, 0.2, 0.3, 0.4], [0, 2 / 9, 3 / 9, 4 / 9]])
    return observations, counts, fitted


def test_the_multinomial_has_scipys_density(composition):
    observations, counts, fitted = composition
    found = observations.log_prob(observations.values, fitted, None)
    expected = [
        stats.multinomial.logpmf(x, x.sum(), e) for x, e in zip(counts, fitted, strict=True)
    ]
    np.testing.assert_allclose(found.sum(axis=1), expected, atol=1e-9)
    assert found[0, 2] == pytest.approx(stats.binom.logpmf(12, 17, 3 / 7))


def test_the_multinomial_draws_scipys_binomial_quantiles(composition):
    observations, counts, fitted = composition
    normals = np.random.default_rng(1).normal(size=(200, 3, 4))
    drawn = jax.jit(jax.vmap(lambda z: observations.simulated(fitted, None, z)))(normals)
    for row in (0, 2):
        left = np.full(200, size := counts[row].sum())
        for age, share in enumerate(fitted[row]):
            chance = share / fitted[row, age:].sum()
            count = stats.binom.ppf(special.ndtr(normals[:, row, age]), left, chance)
            np.testing.assert_allclose(size * drawn[:, row, age], count, atol=1e-9)
            left = left - count


def test_the_bootstrap_refits_new_samples_of_fish(fit):
    method = js.bootstrap(fit, 60)
    assert (method.n_failed, method.options.resampling) == (0, "parametric")
    problem = jax.jit(resampler(fit, 1).problem_of)(fit.problem, 2)
    values = np.asarray(problem.observations.values)
    counts = SAMPLE_SIZE * values[:-1, 1:5]
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    given = with_observed(fit, values), np.asarray(problem.penalty_centres)
    expected = optimize.minimize(objective, fit.parameters, given, jac="3-point", tol=1e-8)
    np.testing.assert_allclose(method.parameters.loc[2], expected.x, atol=1e-3)


def test_robust_examines_only_the_indices(fit):
    method = js.robust(fit)
    assert (method.design.surveys, len(method.design.year)) == (("survey",), 21)
    assert method.widening.between(0.7, 3).all()


class DirichletMultinomial(js.CompositionErrors):
    def log_prob(self, residuals, weight, p):
        """Each age has an equal share of what belongs to its whole year."""
        counts, alpha = weight * self.observed(residuals), p["concentration"]
        of_year = gammaln(weight + 1) + gammaln(alpha) - gammaln(weight + alpha)
        of_age = gammaln(counts + alpha * self.expected) - gammaln(alpha * self.expected)
        return of_age - gammaln(counts + 1) + of_year / weight.shape[1]

    def sample(self, normals, weight, p):
        key = jax.random.key(jax.lax.bitcast_convert_type(normals.sum(), jnp.int64))
        shares = jax.random.dirichlet(key, p["concentration"] * self.expected)
        return js.Multinomial().given(shares).sample(normals, weight, p) + shares - self.expected

    def effective_size(self, weight, p):
        return weight * (1 + p["concentration"]) / (weight + p["concentration"])


class Overdispersed(CatchAtAge):
    def bind(self, data):
        problem = super().bind(data)
        observations = js.Observations.grouped(
            total=js.Observations.of_total(data, "catch", js.NormalErrors(sd=0.05)),
            ages=js.Observations.of_composition(data, "catch", 400, DirichletMultinomial()),
            survey=js.Observations.of_ages(data, "survey"),
        )
        cohorts = range(YEARS.start - 3, YEARS.stop)
        parameters = [
            js.Parameter("recruitment", 1000, labels=cohorts),
            js.Parameter("full_f", 0.3, labels=YEARS),
            js.Parameter("selectivity", 1, labels=AGES, held=np.array(AGES) > 1),
            js.Parameter("concentration", 50),
        ]
        given = {"parameters": parameters, "observations": observations}
        return type(problem)(**vars(problem) | given)


@pytest.mark.slow
def test_another_distribution_of_compositions_is_one_class():
    def own_objective(x):
        usual, caught, catch = np.delete(x, 20), stock_of(x)[2], STOCK.catch.values
        observed, fitted = (c / c.sum(axis=1, keepdims=True) for c in (catch, caught))
        counts, alpha = (400 * observed).round(), np.exp(x[20]) * fitted
        multinomial = SAMPLE_SIZE * special.rel_entr(observed, fitted).sum()
        density = stats.dirichlet_multinomial.logpmf(counts, alpha, 400).sum()
        return objective(usual) - multinomial - density

    fit = js.fit(Overdispersed(), STOCK)
    expected = optimize.minimize(own_objective, fit.parameters + 0.05, jac="3-point", tol=1e-8)
    assert fit.converged
    assert fit.objective == pytest.approx(expected.fun, abs=1e-6)
    np.testing.assert_allclose(fit.parameters, expected.x, atol=1e-3)


@pytest.mark.slow
def test_correlated_indices_leave_the_other_groups_as_they_are(fit):
    held = js.fit(MODEL, STOCK, errors="correlated")
    assert held.converged
    caught, catch = stock_of(held.searched)[2], STOCK.catch.values
    observed, fitted = (c / c.sum(axis=1, keepdims=True) for c in (catch, caught))
    expected = SAMPLE_SIZE * special.rel_entr(observed, fitted).sum()
    assert held.contributions[:, 1:5].sum() == pytest.approx(expected)
    assert js.bootstrap(held, 20).n_failed == 0


@pytest.mark.slow
def test_bayes_has_the_fits_likelihood(fit):
    model, moved = js.bayes_model(fit), fit.parameters.to_numpy() + np.linspace(-0.1, 0.1, 24)

    def log_likelihood(x):
        errors, log_penalty = model.likelihood(x)
        return errors.log_prob(fit.observations.values) + log_penalty

    fall = log_likelihood(fit.parameters.to_numpy()) - log_likelihood(moved)
    assert fall == pytest.approx(objective(moved) - fit.objective)


@pytest.mark.slow
def test_a_retrospective_and_a_calibration_refit_the_groups(fit):
    peel = js.retrospective(fit, 1).fits[1]
    assert peel.objective == pytest.approx(js.fit(MODEL, peel.data).objective)
    assert len(peel.searched) == len(fit.searched) - 2
    found = js.calibrate(fit, sets=30, replicates=30, errors="independent", levels=[0.9])
    assert found.coverage["coverage"].mean() == pytest.approx(0.85, abs=0.12)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: js.Observations.of_total(STOCK, "surveys"), "Did you mean 'survey'"),
        (lambda: js.Observations.of_composition(STOCK, "catch", [9, 9]), "each of the 8 years"),
        (lambda: js.Observations.of_ages(STOCK, "survey", js.Multinomial()), "sum to 1"),
        (lambda: js.Observations.of_total(STOCK, "catch", js.NormalErrors(sd=0)), "above zero"),
        (
            lambda: js.Observations.grouped(
                a=js.Observations.of_total(STOCK, "catch", js.LeastSquares())
            ),
            "Give it a likelihood",
        ),
        (
            lambda: js.Observations.grouped(
                a=js.Observations.of_ages(STOCK, "catch"),
                b=js.Observations.of_composition(STOCK, "catch", 50),
            ),
            "would count twice",
        ),
        (lambda: MODEL.bind(STOCK).observations.on_grid({"total": 0}), "array for each name"),
        (
            lambda: MODEL.bind(STOCK).observations.on_grid(
                {"total": np.ones(8), "ages": np.ones((8, 4)), "survey": np.ones((8, 4))}
            ),
            r"'survey' the shape \(8, 4\), but it has 9 years",
        ),
    ],
)
def test_mistakes_are_explained(mistake, message):
    with pytest.raises(js.InputError, match=message):
        mistake()
