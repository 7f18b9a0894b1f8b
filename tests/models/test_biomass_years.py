"""Which years and observations a model without ages takes, however the data are laid out."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

import jaxstock as js
from jaxstock.assessment import saved
from jaxstock.data.continued import continued_biomass
from jaxstock.inference import changes
from jaxstock.inference.options import UncertaintyOptions

NOISY, EXACT = js.StateSpaceProduction(fixed={"shape": 2}), js.Production()
CATCH = {year: 100.0 + 7 * (year % 5) for year in range(2001, 2015)}
SURVEY = {year: 50.0 - (year - 1997) + 3 * (year % 3) for year in range(1997, 2016)}
AUTUMN = {year: 2 * x for year, x in SURVEY.items() if year in CATCH}


def stock(catch=CATCH, survey=SURVEY, timing=0.25, **settings):
    index = js.BiomassIndex(name="spring", values=survey, timing=timing)
    return js.BiomassStock(catch=catch, indices=[index], **settings)


def with_autumn(data):
    autumn = js.BiomassIndex(name="autumn", values=AUTUMN, timing=0.75)
    return data.replace(indices=[*data.indices, autumn])


def fitted(model, data):
    """By series and year: the observations that have any weight."""
    seen = model.bind(data).observations
    return {
        series.fleet: {
            year: pytest.approx(np.exp(x))
            for year, x, w in zip(seen.years, values, weights, strict=True)
            if w
        }
        for series, values, weights in zip(seen.series, seen.values.T, seen.weight.T, strict=True)
    }


def between(values, first, last):
    return {year: x for year, x in values.items() if first <= year <= last}


def test_the_state_space_model_fits_every_observation():
    assert fitted(NOISY, stock()) == {"catch": CATCH, "spring": SURVEY}
    assert NOISY.bind(stock()).observations.years == range(1997, 2017)
    assert "forecasts and advice start in 2016" in " ".join(NOISY.check(stock()))


@pytest.mark.parametrize("model", [NOISY, EXACT], ids=lambda model: model.kind)
def test_blank_cells_are_as_absent_rows(model):
    blank = dict.fromkeys(range(1990, 2020))
    padded = stock(blank | CATCH, blank | SURVEY)
    assert fitted(model, padded) == fitted(model, stock())
    assert model.modelled_years(padded) == model.modelled_years(stock())
    assert model.check(padded) == model.check(stock())


def test_a_stated_zero_is_a_year_of_catch_and_a_blank_is_not():
    assert stock(CATCH | {2015: 0, 2016: None}).years == range(2001, 2016)
    assert stock(CATCH | {2015: 0}).removals[-1] == 0
    assert np.isnan(stock(CATCH | {2005: None}).removals[4])


@pytest.mark.parametrize(
    ("timing", "years"), [(0, (1997, 2015)), (1, (1998, 2016)), ("mean", (1997, 2016))]
)
def test_an_observation_at_the_turn_of_a_year_adds_no_year(timing, years):
    data = stock(timing=timing)
    assert NOISY.modelled_years(data) == range(*years)
    assert fitted(NOISY, data)["spring"] == {y + (timing == 1): x for y, x in SURVEY.items()}


def test_the_model_starts_at_the_first_observation():
    assert NOISY.bind(stock()).first_step == 4
    assert NOISY.bind(stock(first_year=2001)).first_step == 0
    assert NOISY.replace(start="new-year").bind(stock()).first_step == 0


def test_an_index_with_no_weight_adds_no_year():
    data = with_autumn(stock())
    data = data.replace(indices=[data.indices[0].replace(weight=0), data.indices[1]])
    assert NOISY.modelled_years(data) == range(2001, 2015)


def test_the_end_of_the_year_before_the_first_catch_is_fitted_as_its_start():
    survey = between(SURVEY, 2000, 2014)
    late = stock(survey=survey, timing=1)
    early = stock(survey={year + 1: x for year, x in survey.items()}, timing=0)
    assert fitted(EXACT, late) == fitted(EXACT, early)
    assert len(fitted(EXACT, late)["spring"]) == 15
    assert EXACT.bind(late).index_timing == EXACT.bind(early).index_timing
    assert js.Observations.of(late).timing == 0
    assert len(fitted(EXACT, continued_biomass(late, 2))["spring"]) == 17


@pytest.mark.parametrize("model", [NOISY, EXACT], ids=lambda model: model.kind)
def test_a_first_and_last_year_are_as_shorter_tables(model):
    cut = stock(between(CATCH, 2003, 2011), between(SURVEY, 2003, 2011))
    data = stock(CATCH | {2001: 1e9, 2002: None}, first_year=2003, last_year=2011)
    assert fitted(model, data) == fitted(model, cut)
    np.testing.assert_array_equal(data.removals, cut.removals)
    np.testing.assert_array_equal(js.Observations.of(data).values, js.Observations.of(cut).values)
    assert not model.check(data)
    assert continued_biomass(data, 2).years == range(2003, 2014)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"first_year": 1890}, "first_year: 1890 is outside the data's 1997-2015"),
        ({"first_year": 2010, "last_year": 2005}, "first_year: is after last_year"),
        ({"first_year": 2013}, "first_year: leaves too little"),
        ({"last_year": 1999}, "last_year: leaves too little"),
    ],
)
def test_years_that_leave_no_stock_are_refused(settings, message):
    with pytest.raises(js.InputError, match=message):
        stock(**settings)


def test_a_gap_in_the_catch_names_the_settings_that_get_past_it():
    with pytest.raises(js.InputError, match=r"missing in 2003.*stock.first_year = 2004"):
        EXACT.check(stock(CATCH | {2003: None}))


def refit(model, data):
    """All that a change reads of a fit."""
    return SimpleNamespace(model=model, given_model=model, data=data)


def test_a_peel_takes_the_last_year_off_each_series():
    model = NOISY.replace(sd_factors={"catch": {2014: 2}, "spring": {2015: 2}})
    assert fitted(*changes.peeled(refit(model, with_autumn(stock())), 2)) == {
        "catch": between(CATCH, 0, 2012),
        "spring": between(SURVEY, 0, 2013),
        "autumn": between(AUTUMN, 0, 2012),
    }


@pytest.mark.parametrize("conditioning", ["catch", "effort"])
def test_a_peel_of_fleets_shortens_their_catch_and_effort(conditioning):
    fleets = [
        js.BiomassIndex(name="boats", catch=CATCH, effort=AUTUMN),
        js.BiomassIndex(name="nets", catch=CATCH, values=AUTUMN),
    ]
    fit = refit(EXACT.replace(conditioning=conditioning), js.BiomassStock(indices=fleets))
    model, data = changes.peeled(fit, 2)
    assert data.years == range(2001, 2013)
    assert fitted(model, data)["nets"] == between(AUTUMN, 0, 2012)
    assert max(fitted(*changes.before_year(fit, 2))["boats"]) == 2012


def test_a_refit_keeps_its_years_when_it_loses_their_only_observation():
    fit = refit(NOISY, with_autumn(stock(survey=SURVEY | {2014: None})))
    assert NOISY.modelled_years(changes.peeled(fit, 1)[1]) == range(1997, 2015)
    assert NOISY.modelled_years(changes.without_index(fit, "spring")[1]) == range(1997, 2016)
    model, data = changes.before_year(fit, 1)
    assert model.modelled_years(data) == range(1997, 2016)
    assert fitted(model, data)["spring"] == between(SURVEY, 0, 2013)


@pytest.mark.slow
def test_results_stored_in_format_1_keep_the_years_of_the_catch():
    case = js.example("red-grouper", {"model.kind": "state-space-production"})
    catch, last = case.data.catch.to_pandas(), case.data.years[-1]
    whole = js.Assessment(
        data=case.data.replace(catch=catch.loc[: last - 1]),
        model=NOISY,
        uncertainty=UncertaintyOptions(methods=["delta"]),
    )
    results = js.assess(whole.replace(data=whole.data.replace(last_year=last - 1)))
    stored = saved.to_dataset(results)
    stored.attrs |= {"jaxstock_format": 1, "assessment": json.dumps(whole.to_document())}
    assert NOISY.modelled_years(whole.data)[-1] == last
    fit = saved.from_dataset(stored)[1]
    assert fit.years[-1] == last
    assert fit.estimates == pytest.approx(results.fit.estimates)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "objective", "status", "advice", "year"),
    [
        ("survey-after-last-catch", 2.8939, 0.890, 923.1, 2026),
        ("survey-before-first-catch", -0.9015, 0.917, 1160.5, 2025),
    ],
)
def test_spict_gives_the_same(reference_data, name, objective, status, advice, year):
    case = js.load(reference_data / "faults/39d869a/inputs" / name)
    fit = js.fit(case.model, case.data)
    assert fit.years[-1] == year
    assert fit.objective == pytest.approx(objective, abs=1e-3)
    assert fit.estimates["b_over_bmsy"] == pytest.approx(status, abs=1e-3)
    assert js.ices_advice(fit)["advice"] == pytest.approx(advice, rel=1e-3)
