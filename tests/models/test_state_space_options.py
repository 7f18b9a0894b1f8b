"""The state-space age model's further options, against their equations in plain NumPy."""

import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm, t

import jaxstock as js
from jaxstock.evaluation.surveys import SurveyErrors
from jaxstock.inference.changes import peeled
from jaxstock.inference.laplace.examination import at
from jaxstock.inference.laplace.marginal import joint
from jaxstock.models import heavy_tails
from jaxstock.models.ages.forecast.fishing import ProcessNoise
from tests.models.test_state_space import WEIGHT, YEARS, M, aged, seen, simulated, spawners

LANDED = np.array([0.1, 0.7, 1.5, 2.4])
PLAIN = {"catch": {"correlated": False}, "indices": {"trawl": {"correlated": False}}}
ERRORS = js.StateSpace(
    f_correlation="separable",
    recruitment="constant",
    recruitment_shifts=[2008],
    catch={
        "correlated": "unstructured",
        "sd_groups": ["2"],
        "extra_sd": [{"years": "2003-2005", "ages": "2-3"}],
    },
    indices={
        "trawl": {
            "correlated": True,
            "plus_group": True,
            "abundance_power": ["2"],
            "variance_power": True,
            "heavy_tail_share": 0.1,
        },
        "eggs": {"estimate_sd": False, "unknown_sd": [{"years": "2000-2004"}]},
        "landings": {"is_total": True},
    },
)


@pytest.fixture(scope="module")
def stock():
    """It has an index of each kind. Their values need only be plausible."""
    base, rng = simulated(), np.random.default_rng(0)
    trawl, eggs = base.indices

    def index(name, level, years=YEARS, **settings):
        values = dict(zip(years, level * rng.lognormal(0, 0.2, len(years)), strict=True))
        return js.PooledIndex(name=name, values=values, **{"ages": (2, 5)} | settings)

    indices = [
        index("cpue", 5, units="exploitable-biomass", timing=0.5),
        index("sales", 10, units="catch"),
        index("landings", 1200, [2008], units="catch", fish_weight=list(LANDED)),
        index("effort", 50, units="f", ages=(3, 5)),
    ]
    return base.replace(indices=[trawl, eggs.replace(sd=0.2), *indices])


def anywhere(problem):
    """Parameters and states that are not special, and the parameters by name."""
    rng, parameters = np.random.default_rng(1), problem.parameters
    searched = parameters.start + 0.1 * rng.normal(size=len(parameters))
    states = problem.other_guesses[0] + 0.2 * rng.normal(size=problem.first_guess.shape)
    named = {x.name: float(x.to_natural(y)) for x, y in zip(parameters, searched, strict=True)}
    return searched, states, named


def mixture(z, share):
    return (1 - share) * norm.pdf(z) + share * t.pdf(z, 3)


def mixture_below(z, share):
    return (1 - share) * norm.cdf(z) + share * t.cdf(z, 3)


def distribution(year, states, p):
    """The mean and covariance of a year's log observations under ERRORS."""
    numbers, f = np.exp(states[:4]), np.exp(states[[4, 5, 6, 6]])
    logs = seen(numbers, f)
    catch, midyear = np.exp(logs[:4]), numbers * np.exp(-(f + M) / 2)
    logs[4] *= p["abundance_power_trawl_age_2"]
    logs[4:] += np.log([p["q_trawl_age_2"], *[p["q_trawl_age_3_to_4"]] * 2, p["q_eggs"]])
    pooled = [
        p["q_cpue"] * (f / f.sum() * midyear) @ WEIGHT,
        p["q_sales"] * catch @ WEIGHT,
        catch @ LANDED,
        p["q_effort"] * f[1:].mean(),
    ]
    of_catch = np.array([p["sd_catch_age_2"], *[p["sd_catch_age_3_to_5"]] * 3])
    extra = p["extra_sd_catch_from_2003_age_2_to_3"] if 2003 <= year <= 2005 else 1
    means = np.exp(logs[4:7])
    variances = p["dispersion_trawl"] * means ** p["variance_power_trawl"]
    sd = [
        *(of_catch * [extra, extra, 1, 1]),
        *np.sqrt(np.log(1 + variances / means**2)),
        p["sd_eggs"] if year <= 2004 else 0.2,
        p["sd_cpue"],
        p["sd_sales"],
        np.linalg.norm(of_catch * catch * LANDED) / (catch @ LANDED),
        p["sd_effort"],
    ]
    root, correlation = np.eye(4), np.eye(12)
    for i, j in zip(*np.tril_indices(4, -1), strict=True):
        root[i, j] = p[f"cholesky_catch_age_{j + 2}_{i + 2}"]
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    correlation[:4, :4] = root @ root.T
    correlation[4:7, 4:7] = 0.5 ** (p["age_distance_trawl"] * abs(np.arange(3)[:, None] - range(3)))
    return np.append(logs, np.log(pooled)), correlation * np.outer(sd, sd)


SHARES = np.array([0] * 4 + [0.1] * 3 + [0] * 5)


def test_the_joint_density_with_every_option(stock):
    problem = ERRORS.bind(stock)
    (searched, states, p), observations = anywhere(problem), problem.observations
    level = states[:, 4:].mean(axis=1)
    selectivity = states[:, 4:6] - level[:, None]
    rho = np.tanh([p["atanh_selectivity_autocorrelation"], p["atanh_f_level_autocorrelation"]])
    intercepts = [p["selectivity_intercept_age_2"], p["selectivity_intercept_age_3"]]
    total = norm.logpdf(
        selectivity[1:], rho[0] * selectivity[:-1] + intercepts, p["selectivity_sd"]
    ).sum()
    total += norm.logpdf(
        level[1:], rho[1] * level[:-1] + p["f_level_intercept"], p["f_level_sd"]
    ).sum()
    total -= len(states) * np.log(3)  # the Jacobian of that change of variables
    for row, year in enumerate(observations.years):
        if row:
            older = aged(np.exp(states[row - 1, :4]), np.exp(states[row - 1, [4, 5, 6, 6]]))
            recruits = p["recruitment_mean_from_2008" if year >= 2008 else "recruitment_mean"]
            sds = [p["recruitment_sd"], *[p["survival_sd"]] * 3]
            total += norm.logpdf(states[row, :4], np.log([recruits, *older]), sds).sum()
        used, (mean, covariance) = observations.weight[row] > 0, distribution(year, states[row], p)
        root = np.linalg.cholesky(covariance[np.ix_(used, used)])
        whitened = np.linalg.solve(root, (observations.values[row] - mean)[used])
        total += np.log(mixture(whitened, SHARES[used]) / np.diag(root)).sum()
    assert jax.jit(joint)(problem, searched, states) == pytest.approx(-total, abs=1e-6)


def test_simulated_observations_have_that_distribution(stock):
    problem = ERRORS.bind(stock)
    searched, states, p = anywhere(problem)
    normals = 2 * np.random.default_rng(2).normal(size=problem.observations.weight.shape)
    drawn = jax.jit(problem.simulated)(problem.values(searched).replace(latent=states), normals)
    for row, year in enumerate(problem.observations.years):
        used = problem.observations.weight[row] > 0
        mean, covariance = distribution(year, states[row], p)
        root = np.linalg.cholesky(covariance[np.ix_(used, used)])
        whitened = np.linalg.solve(root, (drawn[row] - mean)[used])
        quantiles = norm.ppf(mixture_below(whitened, SHARES[used]))
        np.testing.assert_allclose(quantiles, normals[row, used], atol=1e-5)


def test_heavy_tails_and_normal_numbers_map_to_each_other():
    errors = np.array([-300.0, -4, 0, 0.5, 6])
    normals = jax.jit(heavy_tails.to_normal)(errors, 0.2)
    np.testing.assert_allclose(norm.cdf(normals), mixture_below(errors, 0.2), rtol=1e-7)
    np.testing.assert_allclose(jax.jit(heavy_tails.from_normal)(normals, 0.2), errors, rtol=1e-6)
    heights = np.log(mixture(np.array([-1e-3, 0, 1e-3]), 0.2))
    laplace = heights[1] + np.log(2 * np.pi / -np.diff(heights, 2)[0] * 1e-6) / 2
    assert jax.jit(heavy_tails.laplace_error)(0.2) == pytest.approx(-laplace, abs=1e-6)


def test_a_forecast_s_errors_in_separable_f_fade(stock):
    problem = ERRORS.bind(stock)
    searched, states, p = anywhere(problem)
    noise = np.zeros((4, 6))
    noise[1, -1] = 1  # one error, in the level

    @jax.jit
    def status_quo(values, noise):
        process = ProcessNoise(mean_f_weights=problem.mean_f_weights, centre=None)
        return process.disturbances(problem.state(values), noise).status_quo

    rho = np.tanh(p["atanh_f_level_autocorrelation"])
    wanted = p["f_level_sd"] * np.array([0, 1, rho, rho**2])
    found = status_quo(problem.values(searched).replace(latent=states), noise)
    np.testing.assert_allclose(np.log(found), np.tile(wanted, (4, 1)).T, atol=1e-12)


@pytest.mark.parametrize("quantile", [-0.5, 0.5, 1.5])
def test_the_hockey_stick_and_its_breakpoint_within_the_data(quantile):
    model = js.StateSpace(recruitment="hockey-stick", breakpoint_rounding=0, **PLAIN)
    problem = model.bind(simulated())
    searched, states, p = anywhere(problem)
    ssb = spawners(np.exp(states[:, :4]), np.exp(states[:, [4, 5, 6, 6]]))[:12]
    corner = ssb.min() * (ssb.max() / ssb.min()) ** quantile
    searched[problem.parameters.names.index("recruitment_breakpoint")] = np.log(corner)
    wanted = p["recruitment_alpha"] * np.minimum(ssb / corner, 1)
    sharp, curve = recruits_and_curve(problem, searched, states)
    np.testing.assert_allclose(sharp, wanted)
    np.testing.assert_allclose(curve.recruits(ssb), wanted)
    assert curve.critical == pytest.approx(np.clip(corner, ssb.min(), ssb.max()))
    rounded = recruits_and_curve(problem.softened(), searched, states)[0] / wanted
    is_near = abs(np.log(ssb / corner)) < 0.1
    np.testing.assert_allclose(rounded[~is_near], 1)
    assert ((rounded[is_near] > 0.98) & (rounded[is_near] < 1)).all()
    assert is_near.any() == (quantile == 0.5)


@jax.jit
def recruits_and_curve(problem, searched, states):
    """The expected recruits of 2002 to 2013, and the forecast's curve."""
    p, years = problem.values(searched).replace(latent=states), np.arange(2, 14)
    earlier = states[years[:, None] - [1, 2]]
    errors = jax.vmap(problem.process_errors, (None, 0, 0, 0))(p, earlier, states[years], years)
    logs = states[years, 0] - errors[:, 0] * p["process_sd"][0]
    return jax.numpy.exp(logs), problem.state(p).curve


def test_a_peel_drops_the_years_that_it_lacks(stock):
    model = ERRORS.peeled(2013, 9)
    assert (model.recruitment_shifts, model.catch.extra_sd[0].years) == ((), (2003, 2004))
    assert ERRORS.peeled(2013, 11).catch.extra_sd == ()
    weights = ERRORS.bind(stock).recruit_weights
    np.testing.assert_array_equal(np.flatnonzero(weights), range(8, 15))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"recruitment_shifts": [2005]}, 'applies to recruitment = "constant"'),
        ({"recruitment": "constant", "recruitment_shifts": [2020]}, "years within 2002-2013"),
        ({"f_correlation": "separable", "shared_f": ["2-5"]}, "needs ages that differ in F"),
        ({"f_correlation": "separable", "f_sd_groups": ["2"]}, "does not apply to separable F"),
        ({"catch": {"extra_sd": [{"years": "1990"}]}}, "1990 is outside"),
        ({"catch": {"extra_sd": [{"ages": "2"}, {"years": "2001"}]}}, "of an earlier entry"),
        ({"catch": {"unknown_sd": [{"ages": "2"}]}}, "applies if estimate_sd is false"),
        ({"indices": {"cpue": {"is_total": True}}}, 'an index with units = "catch"'),
        ({"indices": {"trawl": {"abundance_power": ["5"]}}}, "age 5 is not among 2-4"),
    ],
)
def test_options_that_do_not_suit_are_refused(stock, settings, message):
    with pytest.raises(js.InputError, match=message):
        js.StateSpace(**settings).check(stock)


def test_an_index_of_the_fishery_needs_this_model_and_an_open_fishery(stock):
    catch = stock.catch.to_pandas().fillna(100.0)
    with pytest.raises(js.InputError, match='"exploitable-biomass" is for the state-space model'):
        js.Adapt().check(stock.replace(catch=catch, missing_catch=False))
    catch.loc[2005] = 0
    with pytest.raises(js.InputError, match="cpue has a value in 2005"):
        js.StateSpace().check(stock.replace(catch=catch))


@pytest.fixture(scope="module")
def fit():
    """Its breakpoint is below any SSB, as these recruits do not depend on that."""
    model = js.StateSpace(
        recruitment="hockey-stick",
        catch={"correlated": False, "extra_sd": [{"years": "2010-2013"}]},
        indices={
            "trawl": {"correlated": False, "plus_group": True},
            "eggs": {"heavy_tail_share": 0.3},
        },
        fixed={"survival_sd": 0.08, "recruitment_breakpoint": 10.0},
    )
    stock = simulated()
    trawl, eggs = stock.indices
    outlier = eggs.values.to_pandas() * np.where(np.array(YEARS) == 2013, 3, 1)
    return js.fit(model, stock.replace(indices=[trawl, eggs.replace(values=outlier)]))


@pytest.mark.slow
def test_a_breakpoint_below_the_data_is_at_the_lowest_ssb_in_forecasts(fit):
    assert fit.converged
    assert "undetermined-breakpoint" in [warning.code for warning in fit.warnings]
    lowest, alpha = fit.state.ssb[:12].min(), fit.estimates["recruitment_alpha"]
    table = js.forecast(fit, js.Forecast(years=[{"f": 2.5}] * 5)).table
    assert table["ssb"][2016] < lowest
    assert table["recruits"][2018] == pytest.approx(alpha * table["ssb"][2016] / lowest)
    assert js.fit(*peeled(fit, 5)).converged


@pytest.mark.slow
def test_a_heavy_tailed_residual_is_the_quantile_of_its_prediction(fit):
    """Without 2014, the last SSB index is the last observation, and so is predicted by the rest."""
    problem, observations = fit.problem.replace(stated_errors=()), fit.observations
    weight = observations.weight.copy()
    weight[-1], weight[13, -1] = 0, 0
    rest = at(problem.with_observed(observations.values, weight), fit.searched, fit.p.latent).at
    rng, covariance = np.random.default_rng(0), rest.covariances[13, :7, :7]
    states = multivariate_normal.rvs(rest.mode.states[13], covariance, 20_000, rng)
    logs = np.log(spawners(np.exp(states[:, :4]), np.exp(states[:, [4, 5, 6, 6]])))
    errors = observations.values[13, -1] - logs - np.log(fit.estimates["q_eggs"])
    wanted = norm.ppf(mixture_below(errors / fit.estimates["sd_eggs"], 0.3).mean())
    found = fit.residuals.query("index == 'eggs' and year == 2013")["standardized"].item()
    assert wanted > 2
    assert found == pytest.approx(wanted, abs=0.05)


@pytest.mark.slow
def test_a_closed_loop_s_survey_has_heavy_tails(fit):
    normals = np.random.default_rng(0).normal(size=(2, 50, 8))
    errors = SurveyErrors.of(fit, "found")[0].from_normals(normals)
    np.testing.assert_allclose(errors[:, :7], normals[0, :, :7], atol=1e-9)
    np.testing.assert_allclose(mixture_below(errors[:, 7], 0.3), norm.cdf(normals[0, :, 7]))
