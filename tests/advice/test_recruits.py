"""Future recruits vary unless the user says otherwise, in every model with ages."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr

import jaxstock as js
from jaxstock._base.compiling import compiled
from jaxstock.advice.forecast import make_plan
from jaxstock.errors import Note
from tests.advice.test_defaults import per_recruit
from tests.advice.test_rules import SELECTIVITY, SPAWNING, aged, caught, f_for
from tests.own_models import CohortAnalysis
from tests.simulation import simulate

YEARS = [{"f": 0.2}] * 3


@compiled
def _outcomes(plan, state, noise):
    return jax.vmap(lambda row: plan.project(state, None, row).timeseries())(noise)


def futures(fit, count=50, **settings):
    """Return standard normal numbers, and the outcome of each row of them. The first is zeros."""
    plan = make_plan(fit, js.Forecast(**{"years": YEARS} | settings)).plan
    noise = np.random.default_rng(0).normal(size=(count, plan.n_noise))
    noise[0] = 0
    return noise, SimpleNamespace(**jax.device_get(_outcomes(plan, fit.state, noise)))


def resampled(past, noise):
    drawn = past[(ndtr(noise) * len(past)).astype(int)]
    return np.where(noise == 0, np.exp(np.log(past).mean()), drawn)


@pytest.fixture(scope="module")
def unseen(blackfin):
    """Nothing sizes the recruits of the year after the last catch."""
    return js.fit(blackfin.model.replace(fixed_survivors={2: 20000}), blackfin.data)


def test_recruits_are_those_of_past_years_from_the_first_that_nothing_sizes(unseen, blackfin_fit):
    noise, found = futures(unseen)
    expected = resampled(unseen.state.recruits[-11:-1], noise[:, :4])
    np.testing.assert_allclose(found.recruits, expected)
    noise, found = futures(blackfin_fit, recruits={1997: 500})
    expected = resampled(blackfin_fit.state.recruits[-11:-1], noise[:, :4])
    expected[:, [0, 2]] = 25000, 500
    np.testing.assert_allclose(found.recruits, expected)


@pytest.mark.parametrize("recruits", ["mean", 1234.0])
def test_stated_recruits_do_not_vary(unseen, recruits):
    forecast = js.Forecast(years=YEARS, recruits=recruits)
    mean = np.exp(np.log(unseen.state.recruits[-11:-1]).mean())
    assert make_plan(unseen, forecast).plan.n_noise == 0
    later = mean if recruits == "mean" else recruits
    np.testing.assert_allclose(js.forecast(unseen, forecast).outcome.recruits, [mean, *[later] * 3])


def test_a_target_is_met_with_the_mean_recruits_and_not_those_to_come(blackfin_fit):
    maturity = np.linspace(0.5, 1, 10)
    settings = {"maturity": list(maturity), "selectivity": list(SELECTIVITY)}
    found = futures(blackfin_fit, years=[{"ssb_target": 100_000}], **settings)[1]
    state, spawning = blackfin_fit.state, blackfin_fit.data.biology("weight")[-1] * maturity
    mean = np.exp(np.log(state.recruits[-11:-1]).mean())
    f = brentq(lambda f: aged(state.survivors, f * SELECTIVITY, mean) @ spawning - 100_000, 0, 5)
    np.testing.assert_allclose(found.f, f)
    assert found.ssb[:, -1].std() > 1000


def test_adapts_own_curve_is_the_forecasts(blackfin):
    curve = {"curve": "beverton-holt", "sigma": 0.5}
    model = blackfin.model.replace(variance="equal", stock_recruit=curve, fixed={"beta": 30_000})
    fit = js.fit(model, blackfin.data)
    noise, found = futures(fit)
    ssb = found.ssb[:, :-1]
    expected = fit.estimates["alpha"] * ssb / (30_000 + ssb) * np.exp(0.5 * noise[:, 1:4])
    np.testing.assert_allclose(found.recruits[:, 1:], expected)


@pytest.mark.slow
def test_the_tuned_vpas_own_two_years_are_not_drawn_twice():
    stock = simulate(n_years=20, noise=0.005).stock
    model = js.TunedVpa(oldest_f_ages=[3, 4, 5], oldest_f_noise=0)
    fit = js.fit(model, stock.replace(indices=stock.indices[1:]))
    noise, found = futures(fit)
    noise[:, :2] = 0
    np.testing.assert_allclose(found.recruits, resampled(fit.state.recruits[:-1], noise[:, :4]))


@pytest.mark.slow
def test_a_random_walk_that_nothing_observes_does_not_give_the_first_recruits(blackfin):
    fit = js.fit(js.StateSpace(), blackfin.data)
    settings = {"years": [{"ssb_target": 100_000}] * 2, "maturity": 1}
    noise, found = futures(fit, 300, **settings)
    np.testing.assert_allclose(found.recruits, resampled(fit.state.recruits[-11:-1], noise[:, :3]))
    same_start = np.isclose(found.recruits[:, 0], found.recruits[1, 0])
    assert found.recruits[same_start, 1].std() > 0
    np.testing.assert_allclose(found.f[same_start, 0], found.f[1, 0])
    (note,) = make_plan(fit, js.Forecast()).warnings
    assert isinstance(note, Note)
    assert note.startswith("Nothing observes the recruits of 1995")


def test_a_users_model_with_ages_gets_forecasts_reference_points_and_risks(blackfin):
    fit = js.fit(CohortAnalysis(selectivity=SELECTIVITY), blackfin.data)
    assert fit.converged
    forecast = js.Forecast(years=[{"rule": "f0.1"}], selectivity=list(SELECTIVITY))

    def slope(f):
        low, high = (caught(per_recruit(x), x * SELECTIVITY).sum() for x in (f - 1e-6, f + 1e-6))
        return (high - low) / 2e-6

    f = brentq(lambda f: slope(f) - 0.1 * slope(0), 0, 2)
    assert js.reference_points(fit, forecast)["estimate"]["f0.1"] == pytest.approx(f, rel=1e-6)
    mean = np.exp(np.log(fit.state.recruits[-11:-1]).mean())
    numbers = aged(fit.state.survivors, f * SELECTIVITY, mean)
    np.testing.assert_allclose(js.forecast(fit, forecast).numbers[1], numbers, rtol=1e-6)

    ssb = aged(numbers, SELECTIVITY * f_for(numbers, 10_000)) @ SPAWNING
    risk = js.Risk(quotas=[0, 10_000, 40_000], ssb=ssb)
    chances = js.risk(js.delta(fit), forecast, risk).table["probability"].to_numpy()
    assert chances[0] < chances[1] < chances[2]
    assert chances[1] == pytest.approx(0.5, abs=0.15)
