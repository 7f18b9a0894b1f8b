"""The correlations, slopes and series of the data before a fit, against plain NumPy."""

import numpy as np
import pytest

import jaxstock as js
from jaxstock.data import as_series, cohorts

YEARS = range(2000, 2015)


def noisy(seed, ages=(1, 2, 3, 4, 5, "6+"), first=2000):
    """Return 15 years of falling numbers, with a zero and a blank."""
    values = np.random.default_rng(seed).lognormal(-np.arange(len(ages)), 0.3, (15, len(ages)))
    values[3, 0], values[7, -1] = 0, np.nan
    return js.Table(values, years=range(first, first + 15), ages=ages)


def log_correlation(x, y):
    both = (x > 0) & (y > 0)
    return np.corrcoef(np.log(x[both]), np.log(y[both]))[0, 1], both.sum()


def test_each_true_age_is_paired_with_the_next_a_year_later():
    table = noisy(1)
    pairs = cohorts.successive_ages(table)
    assert list(pairs) == [1, 2, 3, 4]
    for age, values in pairs.items():
        expected = log_correlation(table.values[:-1, age - 1], table.values[1:, age])
        assert [x.iat[0, 1] for x in cohorts.correlations(values)] == pytest.approx(expected)
        assert values.index[0] == 2000 - age


def test_no_pair_spans_an_absent_year_or_age():
    table = js.Table(np.arange(1, 10).reshape(3, 3), years=[2000, 2001, 2003], ages=[1, 2, 4])
    pairs = cohorts.successive_ages(table)
    assert {age: x.to_numpy().tolist() for age, x in pairs.items()} == {1: [[1, 5]]}
    assert np.isnan(cohorts.correlations(pairs[1])[0].iat[0, 1])


def test_surveys_are_compared_at_the_same_year_and_age():
    a, b = noisy(1), noisy(2, ages=(4, 5, 6), first=2003)
    found = cohorts.between_surveys({"a": a, "b": b})
    assert list(found["age"]) == ["4", "5"]  # 6+ is not age 6
    expected = [log_correlation(a.values[3:, 3 + i], b.values[:-3, i]) for i in (0, 1)]
    np.testing.assert_allclose(found[["r", "n"]], expected)
    assert cohorts.across_ages({"a": a, "b": b}).empty


def test_surveys_with_no_shared_age_are_compared_by_year_class():
    adults, recruits = noisy(1, ages=(3, 4)), noisy(2, ages=(0, 1))
    ((*names, r, n),) = cohorts.across_ages({"adults": adults, "recruits": recruits}).to_numpy()
    assert names == ["recruits", 1, "adults", 3]
    assert (r, n) == pytest.approx(log_correlation(recruits.values[:-2, 1], adults.values[2:, 0]))


@pytest.mark.parametrize(("ages", "used"), [(None, [2, 3, 4, 5]), (range(1, 7), [1, 2, 3, 4, 5])])
def test_z_is_the_slope_along_each_year_class(ages, used):
    table, expected = noisy(3), {}
    for born in range(1990, 2015):
        cells = {a: table.values[born + a - 2000, a - 1] for a in used if born + a in YEARS}
        if len(cells := {age: x for age, x in cells.items() if x > 0}) >= 3:
            slope = np.polyfit(list(cells), np.log(list(cells.values())), 1)[0]
            expected[born] = [-slope, len(cells)]
    found = cohorts.catch_curve_z(table, ages)
    assert list(found.index) == list(expected)
    np.testing.assert_allclose(found, list(expected.values()))


def test_z_is_the_true_mortality_whatever_the_recruitment():
    years, ages = np.meshgrid(np.arange(15), np.arange(7), indexing="ij")
    recruits = np.random.default_rng(0).lognormal(0, 0.5, 30)[years - ages]
    catch = recruits * np.exp(-0.6 * ages) * [0.02, 0.2, 0.9, 1, 1, 1, 1]
    table = js.Table(catch, years=YEARS, ages=range(7))
    assert cohorts.descending_ages(table) == [3, 4, 5, 6]
    np.testing.assert_allclose(cohorts.catch_curve_z(table)["z"], [0.6] * 14)


def test_each_kind_of_index_has_a_total():
    years, ages = [2000, 2001, 2002], [1, 2, 3]
    survey = js.Table([[90, 9, 1], [80, 8, np.nan], [np.nan, 7, 1]], years=years, ages=ages)
    shares = js.Table([[1, 1, 0]] * 3, years=years, ages=ages)
    pooled = {"values": {2000: 30, 2002: 60}, "ages": "1-3", "composition": shares}
    stock = js.Stock(
        catch=js.Table(np.ones((3, 3)), years=years, ages=ages),
        natural_mortality=0.2,
        weight=[1, 2, 3],
        plus_group=True,
        indices=[
            js.Index(name="by age", values=survey, timing=0.5),
            js.PooledIndex(name="pooled", timing=0.5, units="biomass", **pooled),
            js.Effort(name="effort", effort={2000: 2, 2001: 0, 2002: 3}),
        ],
    )
    expected = [[100, 30, 3], [88, np.nan, np.nan], [np.nan, 60, 2]]
    np.testing.assert_allclose(as_series.index_totals(stock), expected)
    surveys = as_series.surveys_at_age(stock)
    assert {name: x.plus_group for name, x in surveys.items()} == {"by age": True, "pooled": True}
    np.testing.assert_allclose(surveys["pooled"].values, [[10, 10, 0], [20, 20, 0]])


def test_the_fleets_add_up_to_the_catch():
    stock = js.example("simulated-fleets").data
    found = as_series.catch_in_weight(stock)
    assert list(found) == ["Trawl", "Trawl discards", "Longline"]
    np.testing.assert_allclose(found["Trawl"], stock.fleets[0].landings.values)
    whole = (stock.catch.values * stock.biology("catch_weight")[:-1]).sum(axis=1)
    np.testing.assert_allclose(found.sum(axis=1), whole)


def test_borrowed_ages_are_not_shown_as_a_sample():
    aged = js.Table([[1, 2], [3, 4]], years=[2000, 2002], ages=[1, 2])
    fleet = js.FleetCatch(name="line", landings={2000: 3, 2001: 5, 2002: 7}, landings_at_age=aged)
    stock = js.Stock(fleets=[fleet], natural_mortality=0.2, weight=1)
    np.testing.assert_allclose(as_series.catch_at_age(stock).values, [[1, 2], [np.nan] * 2, [3, 4]])
    np.testing.assert_allclose(as_series.catch_in_weight(stock)["line"], [3, 5, 7])


def test_the_catch_that_no_fleet_took_is_the_rest():
    def by_year(*values):
        return dict(zip(YEARS, values, strict=False))

    fleet = js.BiomassIndex(name="line", catch=by_year(1, 2, 3), effort=by_year(1, 1, 2))
    stock = js.BiomassStock(catch=by_year(5, 5, 3), indices=[fleet])
    found = as_series.catch_in_weight(stock).to_dict("list")
    assert found == {"line": [1, 2, 3], "the rest": [4, 3, 0]}
    assert as_series.index_totals(stock)["line"].tolist() == [1, 2, 1.5]
