"""The equations of Punt and Butterworth (2003), each worked out here in NumPy."""

from functools import partial

import jax
import numpy as np
import pytest
from jax.tree_util import Partial
from scipy.optimize import least_squares, minimize_scalar
from scipy.stats import chi2

import jaxstock as js
from jaxstock.advice.forecast import make_plan
from jaxstock.inference.bootstrap.resampling import resampler
from jaxstock.inference.objective import deviance_at, profile_of
from jaxstock.models.problem import Prediction
from jaxstock.models.solution import estimated_state
from tests import bluefin
from tests.bluefin import M, weight

LOW = {"curve": "two-line", "years": [1976, 1996], "critical_years": [1991, 1995]}


@pytest.fixture(scope="module")
def case():
    return js.example("simulated-bluefin")


@pytest.fixture(scope="module")
def fit(case):
    return js.fit(case.model, case.data)


@pytest.fixture(scope="module")
def bootstrap(case, fit):
    paper = case.scenario("As published").uncertainty
    settings = {
        key: getattr(paper, key) for key in ("resampling", "intervals", "inflate", "errors")
    }
    return js.bootstrap(fit, 500, **settings)


def ssb_of(fit):
    numbers, f = fit.state.numbers[:-1], fit.state.fishing_mortality
    return (numbers * np.exp(-(f + M) / 2) * fit.data.weight.values)[:, 7:].sum(axis=1)


def objective(fit, model, *extra):
    """Of another model at the fit's estimates, with these further log parameters."""
    problem = model.bind(fit.data)
    searched = np.append(fit.vector[:6], extra)
    profile = jax.jit(lambda p, x: profile_of(p, x)[1])
    return float(problem.observations.errors.reported(profile(problem, searched).deviance))


def test_a1_to_a5_the_back_calculation(fit):
    numbers, f = fit.state.numbers, fit.state.fishing_mortality
    alive = numbers[:-1] * np.exp(-f - M)
    np.testing.assert_allclose(numbers[1:, 1:-1], alive[:, :-2])
    np.testing.assert_allclose((numbers[:-1] - alive) * f / (f + M), fit.data.catch.values)
    np.testing.assert_allclose(numbers[1:, -1], alive[:, -2:].sum(axis=1))
    ratios = np.repeat(
        [1, fit.estimates["f_ratio_1974"], fit.estimates["f_ratio_1982"]], [4, 8, 18]
    )
    np.testing.assert_allclose(f[:, -1], ratios * f[:, -2])
    np.testing.assert_allclose(f[-1, [0, 2, 4, 6, 8]], f[-1, [1, 1, 3, 5, 7]] * [0.318, 1, 1, 1, 1])


def test_padding_leaves_the_state_of_an_estimate_with_shocks_as_it_is(fit):
    assert fit.problem.shocks.size
    state = estimated_state(fit.problem, fit.vector, len(fit.years) + 3)
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-10, strict=True), state, fit.state)


def test_the_simulated_stock_is_found(fit):
    np.testing.assert_allclose(fit.state.numbers[:-4], bluefin.tables()[0][:-4], rtol=0.3)
    np.testing.assert_allclose(bluefin.tables()[1]["catch"], fit.data.catch.values, rtol=1e-4)


def test_a6_to_a8_partial_catches_and_lognormal_catchability(fit):
    index, f = fit.data.indices[-1], fit.state.fishing_mortality[6:, 1:9]
    selectivity = (f * index.partial_catch.values / fit.data.catch.values[6:, 1:9]).sum(axis=0)
    seen = fit.state.numbers[6:-1, 1:9] * np.exp(-(f + M) / 2) @ (selectivity / selectivity.max())
    rows = fit.residuals[fit.residuals["index"] == index.name]
    q = np.exp(np.log(rows["observed"] / seen).mean())
    assert fit.estimates[f"q_{index.name}"] == pytest.approx(q)
    np.testing.assert_allclose(rows["predicted"], q * seen)


def test_a9_a15_a18_the_objective_and_ssb(fit):
    gaps = fit.residuals["residual"]
    sigma = np.sqrt(np.mean(gaps**2))
    prior = np.log(fit.estimates["f_ratio_1982"] / 1.14) ** 2 / (2 * 0.25**2) + np.log(0.25)
    assert fit.estimates["sd"] == pytest.approx(sigma)
    assert fit.objective == pytest.approx(len(gaps) * (np.log(sigma) + 0.5) + prior)
    np.testing.assert_allclose(fit.state.ssb, ssb_of(fit))


def test_the_covariance_is_the_inverse_of_the_hessian(fit):
    problem, size = fit.problem, fit.n_parameters
    nll = jax.jit(lambda x: deviance_at(problem, x) / 2)
    steps = 1e-4 * np.eye(size, len(fit.vector))
    hessian = [
        [
            sum(i * j * float(nll(fit.vector + i * a + j * b)) for i in (1, -1) for j in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    root = fit.curvature.root[:size]
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(np.divide(hessian, 4e-8)), atol=2e-6)


@pytest.mark.parametrize(
    ("variance", "by", "distribution"),
    [
        ("given", "all", "normal"),
        ("added", "series", "lognormal"),
        ("added", "all", "normal"),
        ("equal", "series", "lognormal"),
    ],
)
def test_a7_a8_a10_a11_error_models(fit, variance, by, distribution):
    indices = [
        index.replace(cv=0.05 + index.values.to_pandas().abs() / 20, distribution=distribution)
        for index in fit.data.indices
    ]
    problem = fit.model.replace(variance=variance, variance_by=by).bind(
        fit.data.replace(indices=indices)
    )
    observed, seen = np.exp(fit.observations.values), problem.observations.weight > 0
    _, profile = jax.jit(profile_of)(
        problem, fit.searched, Prediction(fit.predicted, np.zeros(0), 0)
    )
    cv, normal, level = 0.05 + observed / 20, distribution == "normal", np.exp(fit.predicted)
    known = ((cv * observed) ** 2 if normal else np.log1p(cv**2)) * (variance != "equal")
    w = seen / (known + (np.exp(2 * np.asarray(profile.p.log_sd)) if variance != "given" else 0))
    q = np.exp((w * np.log(observed / level)).sum(axis=0) / w.sum(axis=0))
    if normal:
        q = (w * observed * level).sum(axis=0) / (w * level**2).sum(axis=0)
    gaps = observed - q * level if normal else np.log(observed / q / level)
    np.testing.assert_allclose(np.exp(profile.p.log_q), q)
    assert profile.deviance == pytest.approx(np.sum(w * gaps**2) - np.log(w[seen]).sum())
    if variance != "given":
        axis = 0 if by == "series" else None
        np.testing.assert_allclose(w.sum(axis), np.sum((w * gaps) ** 2, axis), rtol=1e-8)


def test_a12_a13_the_parametric_bootstrap(fit, bootstrap):
    source = resampler(fit, 1, "parametric", False)
    errors = (jax.jit(jax.vmap(source.draw))(np.arange(200)) - source.predicted)[
        :, source.observations.weight > 0
    ]
    assert [errors.mean(), errors.std()] == pytest.approx([0, fit.estimates["sd"]], abs=0.004)
    ratios = np.log(
        bootstrap.replicates(
            lambda s: s.fishing_mortality[:, -1] / s.fishing_mortality[:, -2]
        ).to_numpy()
    )
    np.testing.assert_allclose(ratios[:, :4].std(axis=0), 0.4, rtol=0.12)
    np.testing.assert_allclose(ratios[:, 4], bootstrap.parameters["log_f_ratio_1974"], atol=1e-9)
    assert bootstrap.n_failed < 5


@pytest.mark.parametrize(
    "curve", [{"curve": "beverton-holt", "years": [1976, 1996]}, LOW], ids=["A.14", "A.17"]
)
def test_a14_a16_a17_stock_recruit_penalties(fit, curve):
    ssb, two_line = ssb_of(fit), curve is LOW
    shape = np.minimum(ssb / ssb[21:26].mean(), 1) if two_line else ssb / (2e4 + ssb)
    zeta = np.log(fit.state.recruits[6:27] / (2e5 * shape[5:26]))
    sd = 0.4 * np.sqrt(1 - 0.5**2)
    penalty = np.sum(np.log(sd) + ((zeta[1:] - 0.5 * zeta[:-1]) / sd) ** 2 / 2)
    model = fit.model.replace(
        stock_recruit=curve | {"sigma": 0.4, "autocorrelation": 0.5, "first_deviation": "drop"}
    )
    assert objective(fit, model, *np.log([2e5, 2e4][: 2 - two_line])) == pytest.approx(
        fit.objective + penalty
    )


def test_a19_a_random_walk_in_the_f_ratio(fit):
    blocks = [{"value": 1}, {"first_year": 1998, "estimate": True, "yearly": True, "step_sd": 0.2}]
    walk = fit.model.replace(f_ratio=blocks)
    free = fit.model.replace(f_ratio=[blocks[0], blocks[1] | {"step_sd": None}])
    steps = np.diff([0, *fit.vector[4:6]])
    penalty = 2 * np.log(0.2) + np.sum(steps**2) / (2 * 0.2**2)
    assert objective(fit, walk) == pytest.approx(objective(fit, free) + penalty)


def test_a20_a21_diagnostics(fit):
    rows, n, p = fit.residuals, fit.n_observations, 4 + 2 + 1 + 7
    aicc = 2 * fit.objective + n * np.log(2 * np.pi) + 2 * p + 2 * p * (p + 1) / (n - p - 1)
    deviance = np.sum((rows["observed"] / rows["predicted"] - 1) ** 2) / np.expm1(
        fit.estimates["sd"] ** 2
    )
    expected = {
        "aicc": aicc,
        "aicc_by_group": aicc,
        "deviance": deviance,
        "deviance_p": chi2.sf(deviance, n - p),
        "weight_Larvae": 1,
    }
    assert {name: fit.statistics[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("low", [False, True], ids=["A.23", "A.22"])
def test_a22_to_a28_a_deterministic_projection(case, fit, low):
    forecast = (case.scenario("Low recruitment") if low else case).forecast
    forecast = forecast.replace(years=[{"quota": 3000}] * 4 + [{"quota": 1e6}])
    outcome, points = (
        js.forecast(fit, forecast).outcome,
        js.reference_points(fit, forecast)["estimate"],
    )
    ssb, recruits, rho = np.append(ssb_of(fit), outcome.ssb), fit.state.recruits, 0.5 * (not low)

    def curve(alpha, beta=None):
        return alpha * (np.minimum(ssb / ssb[21:26].mean(), 1) if low else ssb / (beta + ssb))

    def innovations(x):
        zeta = np.log(recruits[1:27] / curve(*x)[:26])
        return zeta[5:] if low else (zeta[1:] - rho * zeta[:-1]) / np.sqrt(1 - rho**2)

    top = np.inf if low else [recruits[:5].mean(), np.inf]
    best = least_squares(
        innovations, [1e5, 1e4][: 2 - low], bounds=(0, top), x_scale="jac", ftol=1e-15, xtol=1e-15
    ).x
    np.testing.assert_allclose(points.reindex(["alpha", "beta"]).dropna(), best, rtol=1e-4)
    assert points["recruitment_sigma"] == pytest.approx(
        max(0.4, np.sqrt(np.mean(innovations(best) ** 2)))
    )
    future = curve(*best)[26:35] * (recruits[26] / curve(*best)[25]) ** (rho ** np.arange(1, 10))
    np.testing.assert_allclose(outcome.numbers[:, 0], future[3:], rtol=1e-4)
    catch = fit.data.catch.values[-1, 0]
    f = minimize_scalar(
        lambda f: abs(future[2] * f / (f + M) * -np.expm1(-f - M) - catch),
        bounds=(0, 5),
        options={"xatol": 1e-10},
    ).x
    assert outcome.numbers[0, 1] == pytest.approx(future[2] * np.exp(-f - M), rel=1e-4)

    selectivity = np.exp(np.log(fit.state.fishing_mortality[-5:-2]).mean(axis=0))
    np.testing.assert_allclose(outcome.fishing_mortality[-1], 2 * selectivity / selectivity.max())
    weights = fit.data.weight.values[-1].copy()
    age = -0.374 - np.log(1 - (weights[-1] / 1.52e-8) ** (1 / 3.05305) / 382) / 0.079 - 0.5
    numbers = np.vstack([fit.state.numbers[-2], outcome.numbers])
    fishing = np.vstack([fit.state.fishing_mortality[-1], outcome.fishing_mortality])
    for year in range(4):
        alive, f = numbers[year] * np.exp(-fishing[year] - M), fishing[year + 1]
        age = ((age + 1) * alive[-1] + 10 * alive[-2]) / alive[-2:].sum()
        weights[-1] = weight(age + 0.5)
        assert numbers[year + 1] * f / (f + M) * -np.expm1(-f - M) @ weights == pytest.approx(3000)


def test_a29_to_a34_msy(case, fit):
    points = js.reference_points(fit, case.forecast)["estimate"]
    selectivity = np.exp(np.log(fit.state.fishing_mortality[-5:-2]).mean(axis=0))

    def equilibrium(f, weights=fit.data.weight.values[-1]):
        z = f * selectivity / selectivity.max() + M
        numbers = np.exp(-np.append(0, np.cumsum(z[:-1])))
        biomass = numbers * np.append(weights[:-1], weight(10.5 + 1 / z[-1]) / -np.expm1(-z[-1]))
        spawners = (biomass * np.exp(-z / 2))[7:].sum()
        recruits = points["alpha"] - points["beta"] / spawners
        return recruits * biomass @ ((z - M) / z * -np.expm1(-z)), recruits * spawners

    fmsy = minimize_scalar(lambda f: -equilibrium(f)[0], bounds=(0, 1), options={"xatol": 1e-10}).x
    expected = [fmsy, *equilibrium(fmsy), equilibrium(0, weight(np.arange(1.5, 11)))[1]]
    np.testing.assert_allclose(
        points[["fmsy", "msy", "bmsy", "unfished_biomass"]], expected, rtol=1e-6
    )


@pytest.mark.parametrize(
    "scenario", [pytest.param("Low recruitment", marks=pytest.mark.slow), None]
)
def test_a_long_projection_at_fmsy_reaches_msy(case, fit, scenario):
    forecast = (case.scenario(scenario) if scenario else case).forecast
    forecast = forecast.replace(
        growth=forecast.growth.replace(equilibrium_age="discrete"), years=[{"rule": "fmsy"}] * 400
    )
    last = js.forecast(fit, forecast).table.iloc[-2]
    assert last.catch == pytest.approx(
        js.reference_points(fit, forecast).at["msy", "estimate"], rel=1e-5
    )
    assert [last.b_over_bmsy, last.f_over_fmsy] == pytest.approx([1, 1], rel=1e-5)


def test_stochastic_recruits_have_their_spread_and_supply_the_known_catches(case, fit):
    wide = case.forecast.recruitment.replace(sigma=1.5, autocorrelation=0)
    plan = make_plan(fit, case.forecast.replace(recruitment=wide)).plan
    noise = np.random.default_rng(0).normal(size=(4000, plan.n_noise))
    numbers = jax.jit(jax.vmap(Partial(lambda z: plan.project(fit.state, None, z).numbers)))(noise)
    assert np.log(numbers[:, 0, 0]).std() == pytest.approx(1.5, rel=0.04)
    # A draw too small for its catches would leave next to nothing; a redrawn one leaves 1% or more.
    left = numbers[:, 0, 1:4] / fit.data.catch.values[-1, :3]
    assert 0.00999 < left.min() < 0.05
    assert (np.isclose(left, 0.01, rtol=1e-3)).mean() < 0.001


@pytest.mark.slow
def test_rebuilding_is_less_likely_with_more_catch(case, bootstrap):
    matrix = js.kobe(bootstrap, case.forecast, case.kobe).set_index(["year", "quota"]).loc[2018]
    assert matrix["b_above_bmsy"].is_monotonic_decreasing
    assert matrix["both"].iloc[0] > 0.9 > 0.5 > matrix["both"].iloc[-1]
