"""Forecasts and reference points with fitted fleets, against plain NumPy."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import jaxstock as js
from jaxstock.models.solution import Solution, state_of
from tests.catch_at_age import MATURITY, WEIGHT, M, fitted, simulated

# By fleet, and then for landings and discards.
WEIGHTS = np.array([[1.1, 0.7], [1.3, 1.3]])[:, :, None] * WEIGHT
MEAN_AGES = np.array([0, 1, 1, 1, 0, 0])


def at_start(model, stock):
    """Return the stock at the model's starting values, with each parameter moved a little."""
    problem = model.bind(stock)
    own = problem.parameters
    moved = own.start + np.random.default_rng(0).normal(0, 0.1, len(own))
    vector = np.asarray(problem.joined(problem.values(np.clip(moved, own.lower, own.upper))))
    return Solution(model, stock, problem, vector, state_of(problem, vector))


@cache
def two_fleets(*, directed=True, weighting="equal"):
    stock = simulated().stock
    trawl, line = stock.fleets
    trawl = trawl.replace(landings_weight=WEIGHTS[0, 0], discards_weight=WEIGHTS[0, 1])
    stock = stock.replace(fleets=[trawl, line.replace(landings_weight=WEIGHTS[1, 0])])
    model = js.CatchAtAge(
        fleets={"line": {"directed": directed}}, mean_f_ages="2-4", mean_f_weighting=weighting
    )
    return at_start(model, stock)


def caught(numbers, partial_f):
    """Return the catch in weight by fleet and part."""
    z = partial_f.sum(axis=(0, 1)) + M
    return np.sum(partial_f / z * numbers * (1 - np.exp(-z)) * WEIGHTS, axis=2)


def aged(numbers, partial_f, recruits):
    alive = numbers * np.exp(-partial_f.sum(axis=(0, 1)) - M)
    return np.array([recruits, *alive[:-2], alive[-2:].sum()])


def pattern(partial_f):
    """Return the mean over these years of F over its highest, scaled to peak at 1."""
    mean = np.mean([f / f.sum(axis=(0, 1)).max() for f in partial_f], axis=0)
    return mean / mean.sum(axis=(0, 1)).max()


def per_recruit(partial_f):
    z = partial_f.sum(axis=(0, 1)) + M
    numbers = np.exp(-np.cumsum([0, *z[:-1]]))
    numbers[-1] /= 1 - np.exp(-z[-1])
    return numbers


def mean_f(numbers, partial_f):
    """Return the mean F, weighted by biomass."""
    return np.average(partial_f.sum(axis=(0, 1)), weights=MEAN_AGES * numbers * WEIGHT)


def check_fleets(row, catch):
    found = row[["catch_trawl", "catch_line", "landings_trawl", "discards_trawl"]].astype(float)
    np.testing.assert_allclose(found, [*catch.sum(axis=1), *catch[0]], rtol=1e-7, atol=1e-9)


def test_the_fleets_keep_their_shares_of_f_and_their_own_weights():
    start = two_fleets()
    years = [{"quota": 3000}, {"landings": 2500}, {"rule": "status-quo"}, {"rule": "previous"}]
    years += [{"discards": 100}, {"f": 0.3}]
    forecast = js.forecast(start, js.Forecast(years=years))
    past, numbers = np.asarray(start.state.partial_f), np.asarray(start.state.numbers[-1])
    selectivity = pattern(past[-3:])

    def taking(quota, part):
        return selectivity * brentq(
            lambda f: caught(numbers, f * selectivity)[:, part].sum() - quota, 0, 5
        )

    fishing = [
        lambda: taking(3000, slice(None)),
        lambda: taking(2500, 0),
        lambda: past[-1],
        lambda: past[-1],
        lambda: taking(100, 1),
        lambda: 0.3 * selectivity,
    ]
    for (_, row), f in zip(forecast.table.iterrows(), (f() for f in fishing), strict=False):
        catch = caught(numbers, f)
        check_fleets(row, catch)
        expected = [catch.sum(), *catch.sum(axis=0), numbers @ (WEIGHT * MATURITY)]
        found = row[["catch", "landings", "discards", "ssb"]].astype(float)
        np.testing.assert_allclose(found, expected, rtol=1e-7)
        numbers = aged(numbers, f, start.state.mean_recruits)
    assert "trawl" in forecast.assumptions["fleets"]


def test_a_fleet_that_is_not_directed_keeps_its_f_and_mean_f_keeps_its_weighting():
    start = two_fleets(directed=False, weighting="biomass")
    years = [{"quota": 2000}, {"mean_f": 0.4, "undirected": 0.5}, {"f_multiplier": 2}, {"f": 0}]
    table = js.forecast(start, js.Forecast(years=years)).table
    past, numbers = np.asarray(start.state.partial_f), np.asarray(start.state.numbers[-1])
    is_trawl = np.array([1, 0])[:, None, None]
    trawl, line = pattern(past[-3:] * is_trawl), past[-1] * (1 - is_trawl)
    assert start.state.f[-1] == pytest.approx(mean_f(start.state.numbers[-2], past[-1]))
    last = mean_f(start.state.numbers[-2], past[-1] * is_trawl)
    gaps = [
        lambda f: caught(numbers, f * trawl + line)[0].sum() - 2000,
        lambda f: mean_f(numbers, f * trawl + line / 2) - 0.4,
        lambda f: mean_f(numbers, f * trawl) - 2 * last,
        lambda f: f,
    ]
    for (_, row), gap, factor in zip(table.iterrows(), gaps, [1, 0.5, 1, 1], strict=False):
        multiplier = brentq(gap, 0, 5)
        f = multiplier * trawl + factor * line
        catch = caught(numbers, f)
        check_fleets(row, catch)
        found = row[["f", "mean_f", "catch", "bycatch"]].astype(float)
        expected = [multiplier, mean_f(numbers, f), *catch.sum(axis=1)]
        np.testing.assert_allclose(found, expected, rtol=1e-7)
        numbers = aged(numbers, f, start.state.mean_recruits)

    with pytest.raises(js.InputError, match=r"only in forecast\.years"):
        js.AdviceSheet(option=[{"f": 0, "undirected": 0}])

    points = js.reference_points(start, settings=js.ReferencePoints(rules=["f30%"]))["estimate"]

    def ssb(partial_f):
        return per_recruit(partial_f) @ (WEIGHT * MATURITY)

    def landings(f):
        return caught(per_recruit(f * trawl + line), f * trawl + line)[0, 0]

    f30 = brentq(lambda f: ssb(f * trawl + line) - 0.3 * ssb(0 * line), 0, 5)
    fmax = minimize_scalar(lambda f: -landings(f), bounds=(0, 5), options={"xatol": 1e-9}).x
    at_f30 = f30 * trawl + line
    expected = {
        "f30%": f30,
        "fmax": fmax,
        "mean_f_at_f30%": mean_f(per_recruit(at_f30), at_f30),
        "yield_per_recruit_at_f30%": landings(f30),
        "unfished_biomass": ssb(0 * line) * start.state.mean_recruits,
    }
    np.testing.assert_allclose(points[list(expected)], list(expected.values()), rtol=1e-6)


def test_shares_of_the_catch_may_name_fitted_fleets():
    start = two_fleets()
    shares = [{"name": "line", "share": 0.6}, {"name": "trawl", "share": 0.4}]
    row = js.forecast(start, js.Forecast(years=[{"quota": 3000}], fleet=shares)).table.iloc[0]
    selectivity, efforts = pattern(np.asarray(start.state.partial_f[-3:])), np.ones(2)
    for _ in range(100):
        catch = caught(np.asarray(start.state.numbers[-1]), efforts[:, None, None] * selectivity)
        efforts *= np.array([1200, 1800]) / catch.sum(axis=1)
    check_fleets(row, catch)

    shares[0] = {"name": "pots", "share": 0.6, "selectivity": [0, 0, 0, 1, 1, 1]}
    with pytest.warns(UserWarning, match="no fishing by line"):
        row = js.forecast(start, js.Forecast(years=[{"quota": 3000}], fleet=shares)).table.iloc[0]
    found = row[["catch_trawl", "catch_line", "catch_pots"]].astype(float)
    np.testing.assert_allclose(found, [1200, 0, 1800])


def test_by_default_selectivity_is_not_averaged_across_a_change_of_block():
    blocks = [{"form": "logistic"}, {"years": "2023-2024"}]
    start = at_start(js.CatchAtAge(fleets={"line": {"selectivity": blocks}}), simulated().stock)
    for years, count in ((None, 2), (3, 3)):
        found = js.forecast(start, js.Forecast(years=[{"f": 1}], selectivity_years=years))
        expected = pattern(np.asarray(start.state.partial_f[-count:])).sum(axis=(0, 1))
        np.testing.assert_allclose(found.outcome.fishing_mortality[0], expected)
        assert ("since the last change" in found.assumptions["selectivity"]) == (years is None)


@pytest.mark.parametrize(
    ("directed", "settings", "message"),
    [
        (True, {"fleet": [{"name": "seine", "share": 1}]}, "name a fitted fleet: trawl or line"),
        (False, {"fleet": [{"name": "line", "share": 1}]}, "line is not directed"),
        (True, {"years": [{"f": 0.1, "undirected": 2}]}, "undirected: .* there are none"),
    ],
)
def test_settings_that_do_not_suit_the_fleets_are_refused(directed, settings, message):
    start = two_fleets() if directed else two_fleets(directed=False, weighting="biomass")
    with pytest.raises(js.InputError, match=message):
        js.forecast(start, js.Forecast(**settings))


def test_unseen_recruits_come_from_the_models_curve_and_vary_as_its_deviations():
    start = at_start(js.CatchAtAge(steepness=0.6), simulated().stock)
    settings = js.Forecast(years=[{"f": 0.2}])
    plan = start.model.plan(start, settings, (), fixed_catch=False).plan
    alpha, beta, _ = start.state.curve
    ssb, recruits = np.asarray(start.state.ssb[:-1]), np.asarray(start.state.recruits[:-1])
    expected = alpha * ssb / (beta + ssb)
    sigma = np.sqrt(np.mean(np.log(recruits[1:] / expected[:-1]) ** 2))
    outcome = js.forecast(start, settings).outcome
    assert outcome.recruits[0] == pytest.approx(expected[-1])
    assert outcome.recruits[1] == pytest.approx(alpha * outcome.ssb[0] / (beta + outcome.ssb[0]))
    first = plan.course(start.state, np.ones(plan.n_noise)).first
    assert first.numbers[0] == pytest.approx(expected[-1] * np.exp(sigma))


@pytest.mark.slow
def test_each_draw_has_its_own_shares_and_all_advice_agrees():
    fit, forecast = fitted(), js.Forecast(years=[{"quota": 3000}])
    method = js.delta(fit)
    limits = js.forecast_limits(method, forecast).xs(2025, level="year")
    assert limits.loc["catch", "se"] == pytest.approx(0, abs=1e-6)
    assert limits.loc["catch_trawl", "se"] > 10
    assert limits.loc["catch_line", "se"] == pytest.approx(limits.loc["catch_trawl", "se"])
    assert limits.loc["recruits", "se"] > 0.2 * limits.loc["recruits", "estimate"]

    options = js.AdviceSheet(option=[{"landings": 2500}])
    sheet = js.advice_sheet(fit, forecast, options).iloc[0]
    later = js.forecast(fit, js.Forecast(years=[{"quota": 3000}, {"landings": 2500}])).table
    for name in ("catch", "discards", "catch_line", "mean_f"):
        assert sheet[name] == pytest.approx(later[name].iloc[1])


def test_fmax_can_be_withheld_if_the_yield_rises_again_after_its_first_peak():
    start = two_fleets()
    forecast = js.Forecast(
        catch_weight=[2, 1, 2, 4, 6, 8], selectivity=[0.1, 1, 1, 1, 1, 1], landed_share=1, max_f=20
    )
    fmax = js.reference_points(start, forecast).loc["fmax", "estimate"]
    curve = js.per_recruit(start, forecast, [0.9 * fmax, 1.1 * fmax, fmax, 20])["yield_per_recruit"]
    assert curve.rank().tolist()[2:] == [3, 4]
    table = js.reference_points(start, forecast.replace(fmax_is_highest=True))
    assert np.isnan(table.loc["fmax", "estimate"])
    assert any("is higher at the cap of 20" in text for text in table.attrs["warnings"])
