from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.errors import Serious
from jaxstock.models.ages.forecast.plan import age_plan
from tests.simulation import simulate

AGES = range(1, 11)


def by_year(rows):
    return pd.DataFrame({year: np.broadcast_to(row, 10) for year, row in rows.items()}, AGES).T


def test_every_assumption_may_vary_by_year(blackfin_fit):
    rng = np.random.default_rng(0)
    names = ("selectivity", "natural_mortality", "weight", "catch_weight", "maturity")
    given = {
        name: by_year({y: rng.uniform(0.1, 1, 10) for y in (1995, 1996, 1997)}) for name in names
    }
    recruits, levels = {1996: 100.0, 1997: 200.0}, {1995: 0.3, 1996: 0.5}
    settings = js.Forecast(years=[{"f": f} for f in levels.values()], recruits=recruits, **given)
    projection = js.forecast(blackfin_fit, settings)

    numbers = blackfin_fit.state.survivors
    for year, level in levels.items():
        f = level * given["selectivity"].loc[year].to_numpy()
        z = f + given["natural_mortality"].loc[year].to_numpy()
        catch = numbers * f / z * (1 - np.exp(-z)) @ given["catch_weight"].loc[year]
        assert projection.table.loc[year, "catch"] == pytest.approx(catch)
        numbers = np.append(recruits[year + 1], (numbers * np.exp(-z))[:-1])
    np.testing.assert_allclose(projection.numbers.sel(year=1997), numbers)
    ssb = numbers @ (given["weight"] * given["maturity"]).loc[1997]
    assert projection.table.loc[1997, "ssb"] == pytest.approx(ssb)


def test_a_small_quota_is_a_quota_and_a_large_f_an_f(blackfin, blackfin_fit):
    years = [{"quota": 0.5}, {"f": 7}, {"quota": 0}, {"f_multiplier": 2}]
    table = js.forecast(blackfin_fit, blackfin.forecast.replace(years=years)).table
    assert table.loc[1995, "catch"] == pytest.approx(0.5)
    assert table.loc[1996, "f"] == pytest.approx(7)
    assert list(table.loc[1997, ["catch", "f"]]) == [0, 0]
    assert table.loc[1998, "mean_f"] == pytest.approx(2 * blackfin_fit.state.f[-1])
    assert not table["capped"].any()


def test_a_quota_that_the_stock_cannot_give_is_capped_and_flagged(blackfin, blackfin_fit):
    settings = blackfin.forecast.replace(years=[{"quota": 1e7}], max_f=2)
    with pytest.warns(js.AssessmentWarning, match="cannot give the quota of 10,000,000 in 1995"):
        first = js.forecast(blackfin_fit, settings).table.loc[1995]
    assert (first["capped"], first["f"]) == (True, 2)
    assert first["catch"] < first["biomass"]


def test_defaults_are_recent_means_and_are_stated():
    truth = simulate(n_ages=7, plus_group=True, season=(0.25, 0.6))
    projection = js.forecast(js.fit(truth.model, truth.stock), js.Forecast(years=[{"f": 0.4}]))
    m = truth.stock.natural_mortality.values[-3:].mean(axis=0)
    pattern = (truth.f[-3:] / truth.f[-3:].max(axis=1, keepdims=True)).mean(axis=0)
    alive = truth.numbers[-1] * np.exp(-m - 0.4 * pattern / pattern.max())
    recruits = np.exp(np.log(truth.numbers[-11:-1, 0]).mean())
    np.testing.assert_allclose(projection.numbers[-1], [recruits, *alive[:-2], alive[-2:].sum()])
    assert projection.assumptions["natural_mortality"].startswith("the mean of 1962-1964")
    assert "in 1962-1964" in projection.assumptions["selectivity"]
    assert projection.assumptions["recruits"].startswith("the geometric mean of 1955-1964")


def test_a_tables_last_row_carries_on_and_says_so(blackfin, blackfin_fit):
    settings = blackfin.forecast.replace(weight=by_year({1996: 1.0}), years=[{"f": 0}] * 2)
    projection = js.forecast(blackfin_fit, settings)
    assert projection.table.loc[1995, "biomass"] == pytest.approx(blackfin_fit.state.biomass[-1])
    assert projection.table.loc[1997, "biomass"] == pytest.approx(
        float(projection.numbers[-1].sum())
    )
    assert "for 1995; its latest earlier row for 1997-1998" in projection.assumptions["weight"]


def test_catch_options_are_forecasts_one_year_longer(blackfin, blackfin_fit):
    options = js.catch_options(blackfin_fit, blackfin.forecast, [0, 0.3])
    longer = blackfin.forecast.replace(years=[*blackfin.forecast.years, {"f": 0.3}])
    table = js.forecast(blackfin_fit, longer).table
    assert options.loc[0.3, "catch"] == pytest.approx(table.loc[1996, "catch"])
    assert options.loc[0.3, "ssb"] == pytest.approx(table.loc[1997, "ssb"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"years": [0.2]}, r"years\[1\]: say whether 0.2 is a quota or an F"),
        ({"years": [{"f": 0.2, "quota": 5}]}, "exactly one"),
        ({"years": [{"quota": -1}]}, "greater than or equal to 0"),
        ({"selectivity": [1, 1]}, "has 2 values, but the catch has 10"),
        ({"selectivity": 0}, "zero at every age"),
        ({"maturity": 50}, "not percentages"),
        ({"starting_numbers": {0: 5}}, "not age 0"),
        ({"recruits": {1995: 5}}, "applies from 1996"),
        ({"recruits": -5}, "greater than or equal to 0"),
        ({"biology_years": "recent"}, 'biology_years: expected a number of last years, "all"'),
        ({"biology_years": 0}, "biology_years: should be greater than or equal to 1"),
        ({"status_quo_years": [1960, 1990]}, "status_quo_years: 1960-1990 is not within"),
        ({"selectivity_years": [1990, 1992], "selectivity_lag": 1}, "is a span. Remove it"),
    ],
)
def test_bad_settings(blackfin, changes, message):
    with pytest.raises(js.InputError, match=message):
        blackfin.replace(forecast=blackfin.forecast.replace(**changes)).check()


def said(fit, settings):
    """A forecast's statements and warnings."""
    planned = age_plan(fit, settings, (), fixed_catch=False)
    return planned.assumptions, planned.warnings


def with_state(fit, **changes):
    return replace(fit, state=fit.state._replace(**changes))


def correlated(case, **changes):
    curve = {"curve": "mean", "sigma": 0.6, "autocorrelation": 0.8}
    return case.forecast.replace(years=[{"f": 0.2}] * 3, recruits=None, recruitment=curve).replace(
        **changes
    )


def correlated_mean(recruits):
    """The generalised least-squares mean of AR(1) log recruits."""
    rows = np.arange(len(recruits))
    weights = np.linalg.inv(0.8 ** np.abs(rows[:, None] - rows)).sum(axis=0)
    return np.exp(np.average(np.log(recruits), weights=weights))


@pytest.mark.parametrize(
    ("changes", "row", "known"),
    [
        ({}, 0, 25_000),  # fixed in the assessment
        ({"starting_numbers": {1: 100_000}}, 0, 100_000),
        ({"recruits": {1996: 90_000}}, 1, 90_000),
    ],
)
def test_a_known_deviation_carries_forward(blackfin, blackfin_fit, changes, row, known):
    mean = correlated_mean(blackfin_fit.state.recruits[:-1])
    recruits = js.forecast(blackfin_fit, correlated(blackfin, **changes)).outcome.recruits
    np.testing.assert_allclose(recruits[row:], mean * (known / mean) ** 0.8 ** np.arange(4 - row))


def test_replicates_vary_about_a_known_deviation(blackfin, blackfin_fit):
    plan = age_plan(blackfin_fit, correlated(blackfin), (), fixed_catch=False).plan
    noise = np.random.default_rng(0).normal(size=plan.n_noise)
    recruits = jax.jit(lambda z: plan.project(blackfin_fit.state, None, z).recruits)(noise)
    mean = correlated_mean(blackfin_fit.state.recruits[:-1])
    deviations = [np.log(25_000 / mean)]
    for draw in noise[1:4]:
        deviations.append(0.8 * deviations[-1] + 0.6 * 0.6 * draw)
    np.testing.assert_allclose(recruits, mean * np.exp(deviations))


def unseen_recruits(fit):
    """As if the first forecast year's recruits were neither estimated nor fixed."""
    return replace(fit, problem=fit.problem.replace(mean_recruits=True))


def test_the_last_assessed_deviation_carries_forward_as_scaled(blackfin, blackfin_fit):
    past, fit = blackfin_fit.state.recruits[:-1], unseen_recruits(blackfin_fit)
    settings, mean = correlated(blackfin, scale_recruits={1994: 2}), correlated_mean(past)
    first = js.forecast(fit, settings).outcome.recruits[0]
    assert first == pytest.approx(mean * (2 * past[-1] / mean) ** 0.8)


def test_zero_recruits_are_a_gap_and_a_replaced_figure_is_warned_of(blackfin, blackfin_fit):
    numbers = blackfin_fit.state.numbers.copy()
    numbers[-2, 0] = 0
    fit, past = unseen_recruits(with_state(blackfin_fit, numbers=numbers)), numbers[:-2, 0]
    mean = correlated_mean(past)
    recruits = mean * (past[-1] / mean) ** 0.64
    before = float(fit.state.biomass[-1])
    after = before + 0.36 * (recruits - 25_000)
    statements, (warning,) = said(fit, correlated(blackfin))
    assert statements["first_recruits"].startswith(f"{recruits:,.0f} at age 1 in 1995, from the")
    assert "for 1995, because of forecast.recruitment" in warning
    assert f"recruits {recruits:,.0f} in place of 25,000" in warning
    assert f"biomass {after:,.0f} in place of {before:,.0f}" in warning


def test_other_weights_or_numbers_in_the_first_year_are_warned_of(blackfin, blackfin_fit):
    assert said(blackfin_fit, blackfin.forecast)[1] == []
    ssb = float(blackfin_fit.state.ssb[-1])
    heavier = blackfin.forecast.replace(weight=2 * np.array(blackfin.data.weight))
    (warning,) = said(blackfin_fit, heavier)[1]
    assert isinstance(warning, Serious)
    assert "because of forecast.weight:" in warning
    assert f"SSB {2 * ssb:,.0f} in place of {ssb:,.0f}" in warning
    (warning,) = said(blackfin_fit, blackfin.forecast.replace(starting_numbers={1: 26_000}))[1]
    assert not isinstance(warning, Serious)
    assert "recruits 26,000 in place of 25,000" in warning


def test_a_collapsed_curve_is_serious_and_all_its_parameters_are_stated(blackfin, blackfin_fit):
    settings = blackfin.forecast.replace(recruits=None, recruitment={"curve": "beverton-holt"})
    statements, (warning,) = said(blackfin_fit, settings)
    assert "alpha 39,642, beta 0, sigma" in statements["recruits"]
    assert isinstance(warning, Serious)
    assert "cannot be recruitment-overfished" in warning

    def warnings_with(recruits):
        numbers = blackfin_fit.state.numbers.copy()
        numbers[1:-1, 0] = recruits
        return said(with_state(blackfin_fit, numbers=numbers), settings)[1]

    ssb = blackfin_fit.state.ssb[:-2]
    assert "collapsed to a straight line" in warnings_with(0.5 * ssb)[0]
    assert warnings_with(60_000 * ssb / (30_000 + ssb)) == []


@pytest.mark.parametrize(
    ("rank", "shape"), [(0, ["constant recruitment"]), (9, []), (-1, ["a straight line"])]
)
def test_a_break_at_the_edge_of_the_data_is_serious(blackfin, blackfin_fit, rank, shape):
    year = blackfin_fit.years[np.argsort(blackfin_fit.state.ssb[:-2])[rank]]
    curve = {"curve": "two-line", "critical_years": [year, year]}
    warnings = said(blackfin_fit, blackfin.forecast.replace(recruits=None, recruitment=curve))[1]
    assert [text.split("collapsed to ")[1].split(" over")[0] for text in warnings] == shape


def test_placeholder_weights_stay_out_of_a_forecast(blackfin):
    catch, weight = blackfin.data.catch.to_pandas(), np.array(blackfin.data.weight)
    catch.loc[1993, [8, 9]] = catch.loc[1994, [7, 8]] = 0
    stock = blackfin.data.replace(catch=catch, weight=(catch > 0) * weight)
    fit = js.fit(blackfin.model, stock)
    projection = js.forecast(fit, blackfin.forecast.replace(years=[{"f": 0.3}]))
    first = projection.table.loc[1995]
    assert [first.ssb, fit.state.ssb[-1], first.catch] == pytest.approx(
        [94_978, 94_978, 21_396], abs=1
    )
    assert "without the zeros and blanks at ages 7-9" in projection.assumptions["weight"]


def test_a_given_weight_of_zero_is_serious(blackfin, blackfin_fit):
    settings = blackfin.forecast.replace(catch_weight=[*blackfin.data.weight[:-1], 0])
    (warning,) = said(blackfin_fit, settings)[1]
    assert isinstance(warning, Serious)
    assert "fish of age 10 have no weight, so its catch" in warning


def test_the_f_of_an_empty_cell_stays_out_of_means(blackfin_fit):
    numbers, f = blackfin_fit.state.numbers.copy(), blackfin_fit.state.fishing_mortality.copy()
    numbers[-3, 6] = f[-2, 6] = numbers[-4:-1, 9] = f[-3:, 9] = 0
    fit = with_state(blackfin_fit, numbers=numbers, fishing_mortality=f)
    recent = np.where(f > 0, f, np.nan)[-3:, [*range(9), 8]]
    for year, values in (
        ({"rule": "status-quo"}, np.nanmean(recent, axis=0)),
        ({"f": 1}, np.nanmean(recent / np.nanmax(recent, axis=1, keepdims=True), axis=0)),
    ):
        projection = js.forecast(fit, js.Forecast(years=[year], status_quo_years=3))
        expected = values / values.max() if "f" in year else values
        np.testing.assert_allclose(projection.outcome.fishing_mortality[0], expected)
    assert "the next younger age stands in for age 10" in projection.assumptions["selectivity"]


@pytest.mark.parametrize(
    ("period", "first", "last"),
    [("all", 1963, 1994), ([1980, 1989], 1980, 1989), ("1980-1989", 1980, 1989), (5, 1990, 1994)],
)
def test_long_term_means(blackfin_fit, period, first, last):
    f = blackfin_fit.fishing_mortality.sel(year=slice(first, last)).to_numpy()
    pattern = (f / f.max(axis=1, keepdims=True)).mean(axis=0)
    for year, expected in (
        ({"f": 1}, pattern / pattern.max()),
        ({"rule": "status-quo"}, f.mean(axis=0)),
    ):
        settings = js.Forecast(years=[year], selectivity_years=period, status_quo_years=period)
        projection = js.forecast(blackfin_fit, settings)
        np.testing.assert_allclose(projection.outcome.fishing_mortality[0], expected)
    assert f"of {first}-{last}" in projection.assumptions["status_quo"]
    assert js.Forecast(**settings.model_dump(mode="json")) == settings


@pytest.mark.slow
def test_ssb_is_at_spawning_and_says_which_f_comes_before_it(blackfin):
    weight = np.array(blackfin.data.weight)
    timing = {"f_before_spawning": 0.6, "m_before_spawning": 0.6}
    stock = blackfin.data.replace(catch_weight=1.3 * weight, spawning_weight=1.1 * weight, **timing)
    settings = blackfin.forecast.replace(years=[{"quota": 20_000}, {"quota": 21_000}])
    projection = js.forecast(js.fit(blackfin.model, stock), settings)
    outcome = projection.outcome
    spawners = outcome.numbers[-1] * np.exp(-0.6 * (outcome.fishing_mortality[-1] + 0.2))
    assert outcome.ssb[-1] == pytest.approx((spawners * 1.1 * weight)[4:].sum())
    assert outcome.ssb[-1] == pytest.approx(74_644, abs=1)
    words = projection.assumptions["ssb"]
    assert words.startswith("at spawning, not on 1 January: after 60% of the year's F and 60%")
    assert "the F at age of the year before is assumed to be repeated" in words
