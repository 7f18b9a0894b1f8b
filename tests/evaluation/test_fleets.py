"""The catch-at-age model in a closed loop, against NumPy and a new fit."""

import jax
import numpy as np
import pytest

import jaxstock as js
from jaxstock.inference.objective import profile_of
from jaxstock.models.lengthening import places_among
from tests.catch_at_age import AGES, WEIGHT, M, fitted, simulated
from tests.evaluation.test_refits import advice, assessed, closed_loop

FLEETS = {"trawl": (0, 0), "trawl discards": (0, 1), "line": (1, 0)}
TIMING = {"spring": 0.25, "autumn": 0.75}


@jax.jit
def deviance(problem, searched):
    return profile_of(problem, searched)[1].deviance


def check_lengthened(model, stock, n_years):
    fished = np.ones(len(stock.ages))
    own, last = (model.bind(model.continued(stock, js.Forecast(), n, fished)) for n in (0, n_years))
    longer, places = own.lengthened(last), places_among(own.parameters, last.parameters)
    moved = np.random.default_rng(0).normal(longer.parameters.start, 0.05)
    moved[places] = np.clip(moved[places], own.parameters.lower, own.parameters.upper)
    assert len(places) < len(moved)
    np.testing.assert_allclose(deviance(longer, moved), deviance(own, moved[places]), 1e-12)
    return own, last


def test_a_lengthened_problem_keeps_its_objective():
    stock = simulated(n_years=8).stock
    spring, autumn = stock.indices
    # This survey runs a year ahead of the catch, and the weights change in the last year.
    ahead = spring.replace(
        values=dict(zip(range(2017, 2026), [*spring.values.values, 9.0], strict=True))
    )
    weight = js.Table(np.outer([1] * 7 + [1.3], WEIGHT), years=stock.years, ages=AGES)
    stock = stock.replace(indices=[ahead, autumn], weight=weight)
    model = js.CatchAtAge(
        steepness={"start": 0.7, "cv": 0.2},
        fleets={"line": {"f_steps": {"cv": 0.3}}},
        indices={"autumn": {"q_steps": {"cv": 0.1}}},
        max_f=0.1,
        conventions="asap-with-constants",
    )
    check_lengthened(model, stock, 3)


def test_it_does_so_if_later_data_make_it_hold_another_age(blackfin):
    model = js.CatchAtAge(fleets={"catch": {"selectivity": [{"form": "logistic"}]}})
    own, last = check_lengthened(model, blackfin.data, 10)
    assert set(own.parameters.names) - set(last.parameters.names)


def seen_in(fit, vector, numbers, partial_f):
    """Return what each fleet catches and each survey sees, by age."""
    z = partial_f.sum(axis=(0, 1)) + M
    found = {name: partial_f[at] / z * numbers * -np.expm1(-z) for name, at in FLEETS.items()}
    p = fit.problem.split(vector)[0].arrays
    for i, (name, timing) in enumerate(TIMING.items()):
        selectivity = p[f"selectivity {fit.problem.surveys.block[-1, i]}"]
        found[name] = p["catchability"][-1, i] * selectivity * numbers * np.exp(-timing * z)
    return found


def with_year(fit, seen):
    """Return the data with one more year, which is observed without error."""

    def added(given, value):
        rows = given.to_pandas()
        rows.loc[2025] = value
        return rows

    fleets = [
        fleet.replace(
            **{part: added(getattr(fleet, part), seen[x] @ WEIGHT) for part, x in parts},
            **{
                f"{part}_at_age": added(getattr(fleet, f"{part}_at_age"), seen[x])
                for part, x in parts
            },
        )
        for fleet in fit.data.fleets
        for parts in [fleet.parts.items()]
    ]
    indices = [
        x.replace(
            values=added(x.values, seen[x.name].sum()),
            composition=added(x.composition, seen[x.name]),
        )
        for x in fit.data.indices
    ]
    biology = {x: getattr(fit.data, x) for x in ("natural_mortality", "weight", "maturity")}
    return js.Stock(fleets=fleets, indices=indices, plus_group=True, **biology)


@pytest.mark.slow
def test_the_true_fleets_and_surveys_are_observed_and_refitted():
    fit, forecast, rule = fitted(), js.Forecast(years=[{"quota": 3000}]), {"rule": "f40%"}
    loop, simulations = closed_loop(js.delta(fit), forecast, rule, errors="none", years=3)

    @jax.jit
    def first_years(future):
        state, course = loop.course(future)
        first = loop.fish(course, future, loop.begin(state, course))
        second = loop.fish(course, future, first.following._replace(quota=3000.0))
        return state, first.true, first.data.observed[-4], second.data.observed[-4]

    path, future = simulations[0]
    state, true, observed, again = jax.device_get(first_years(future))
    np.testing.assert_allclose(again, observed)
    past = state.partial_f[-3:] / state.fishing_mortality[-3:].max(axis=1)[:, None, None, None]
    partial_f = past.mean(axis=0) * true.f_at_age.max() / past.mean(axis=0).sum(axis=(0, 1)).max()
    seen = seen_in(fit, future.vector, true.numbers, partial_f)
    assert sum(seen[name] @ WEIGHT for name in FLEETS) == pytest.approx(3000)
    for series, value in zip(fit.observations.series, observed, strict=True):
        own = seen[series.fleet]
        total = own @ WEIGHT if series.fleet in FLEETS else own.sum()
        expected = np.log(total) if series.age is None else own[series.age - 1] / own.sum()
        assert value == pytest.approx(expected, rel=1e-7)

    ssb, quota = advice(fit.model, fit.data, forecast, 3000, rule)
    np.testing.assert_allclose([assessed(path)[0], path.quota[1]], [ssb, quota], rtol=1e-4)
    ssb, quota = advice(fit.model, with_year(fit, seen), forecast, quota, rule)
    np.testing.assert_allclose([assessed(path)[1], path.quota[2]], [ssb, quota], rtol=1e-4)
