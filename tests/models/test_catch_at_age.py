"""The catch-at-age model: its equations against NumPy, its defaults, and its refusals."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.errors import Serious, Unsound
from jaxstock.inference.changes import peel_of, peeled
from jaxstock.models.catch_at_age.defaults import spelled_out
from tests.catch_at_age import AGES, MATURITY, SELECTIVITY, WEIGHT, M, fitted, simulated


def whole_catch(seed=1, n_years=20):
    """Return the simulated stock as a VPA has it: one catch at age, and a survey by age."""
    truth, rng = simulated(seed, n_years), np.random.default_rng(seed)
    z, grid = truth.f + M, {"years": truth.stock.years, "ages": AGES}
    catch = truth.f / z * truth.numbers * -np.expm1(-z) * rng.lognormal(0, 0.2, z.shape)
    survey = truth.numbers * np.exp(-z / 2) * rng.lognormal(0, 0.3, z.shape) / 100
    return js.Stock(
        catch=js.Table(catch, **grid),
        indices=[js.Index(name="survey", values=js.Table(survey, **grid), timing=0.5)],
        natural_mortality=M,
        weight=WEIGHT,
        maturity=MATURITY,
        plus_group=True,
    )


def at_the_start(model, stock):
    problem = model.bind(stock)
    p = problem.values(problem.parameters.start)
    return problem, p, problem.state(p)


def codes(model, stock):
    return {message.code for message in model.check(stock)}


def test_it_finds_the_simulated_stock_and_its_selectivities():
    fit, truth = fitted(), simulated()
    assert fit.converged
    assert not fit.warnings
    table = js.delta(fit).summarize("ssb", level=0.99).iloc[:-1]
    assert ((table["lower"] < truth.ssb) & (truth.ssb < table["upper"])).all()
    found = fit.model.selectivities(fit).groupby("name")["selectivity"]
    for name, values in SELECTIVITY.items():
        np.testing.assert_allclose(found.get_group(name), values, atol=0.2)
    assert sum(fit.model.objective_terms(fit).values()) == pytest.approx(fit.objective)


@pytest.mark.parametrize("first_age", [0, 1, 3])
def test_recruits_follow_the_curve_from_their_parents_ssb(first_age):
    stock = whole_catch(n_years=8)
    grid = {"years": stock.years, "ages": AGES - 1 + first_age}
    survey = stock.indices[0].replace(values=js.Table(stock.indices[0].values.values, **grid))
    stock = stock.replace(catch=js.Table(stock.catch.values, **grid), indices=[survey])
    model = js.CatchAtAge(steepness=0.6, unfished_recruits=9000, recruit_deviations={"fixed": True})
    state = at_the_start(model, stock)[2]
    survival = np.exp(-M * np.arange(6)) / [1, 1, 1, 1, 1, -np.expm1(-M)]
    unfished, ssb = 9000 * survival @ (WEIGHT * MATURITY), np.asarray(state.ssb)
    parents = ssb[np.maximum(np.arange(8) - first_age, 0)]
    expected = 0.8 * 9000 * 0.6 * parents / (0.2 * unfished * 0.4 + 0.4 * parents)
    np.testing.assert_allclose(state.recruits[:8], expected)


def test_an_index_by_age_is_summed_over_the_ages_that_it_has():
    stock = whole_catch(n_years=8)
    values = stock.indices[0].values.to_pandas()
    values.iloc[2, 0], values.iloc[3, 5] = np.nan, 0
    stock = stock.replace(indices=[stock.indices[0].replace(values=values)])
    problem, p, state = at_the_start(js.CatchAtAge(), stock)
    column = problem.observations.series.index(("survey", None))
    seen = state.numbers[:-1] * np.exp(-(state.fishing_mortality + M) / 2) * p["selectivity 1"]
    expected = p["catchability"][0, 0] * np.sum(seen * values.notna().to_numpy(), axis=1)
    np.testing.assert_allclose(np.exp(problem.predict(p, state)[:-1, column]), expected)
    np.testing.assert_allclose(np.exp(problem.observations.values[:-1, column]), values.sum(axis=1))
    ages = [i for i, x in enumerate(problem.observations.series) if x.fleet == "survey" and x.age]
    weight = problem.observations.weight[:, ages]
    assert (weight[2, 0], weight[3, 5]) == (0, 100)


def test_a_survey_after_the_last_catch_estimates_that_years_recruits():
    stock = whole_catch(n_years=8)
    assert "recruit_deviation_2025" not in js.CatchAtAge().bind(stock).parameters.names
    values = stock.indices[0].values.to_pandas()
    values.loc[2025] = values.iloc[-1]
    problem = js.CatchAtAge().bind(stock.replace(indices=[stock.indices[0].replace(values=values)]))
    assert "recruit_deviation_2025" in problem.parameters.names
    assert not problem.has_unseen_recruits


def test_a_closed_year_has_no_f_and_an_unknown_one_is_bridged():
    stock = whole_catch(n_years=8)
    catch = stock.catch.to_pandas()
    catch.loc[2019], catch.loc[2022] = 0.0, np.nan
    stock = stock.replace(catch=catch, missing_catch=True)
    problem, _, state = at_the_start(js.CatchAtAge(), stock)
    assert state.f[2] < 1e-15
    names = np.array([*problem.parameters.names, ""])
    steps = set(zip(names[problem.contrasts.minus], names[problem.contrasts.plus], strict=True))
    assert steps == {(f"full_f_catch_{y}", f"full_f_catch_{y + 1}") for y in (2021, 2022)}
    assert "unknown-catch" in codes(js.CatchAtAge(), stock)


def test_by_default_the_fleet_of_the_oldest_fish_has_no_dome():
    def highest(model, fleet):
        parameters = model.bind(simulated().stock).parameters
        return max(x.upper for x in parameters if x.name.startswith(f"selectivity_{fleet}"))

    assert highest(js.CatchAtAge(), "line") == 1
    assert "no-dome-assumed" in codes(js.CatchAtAge(), simulated().stock)
    assert highest(js.CatchAtAge(), "trawl") > 1
    assert highest(js.CatchAtAge(fleets={"line": {"selectivity": [{"dome": True}]}}), "line") > 1


@pytest.mark.parametrize(("n_years", "changes"), [(23, []), (24, [2013]), (40, [1999, 2012])])
def test_by_default_a_block_has_12_to_23_years(n_years, changes):
    stock = whole_catch(n_years=n_years)
    assert js.CatchAtAge().bind(stock).selectivity_changes == changes
    model = spelled_out(js.CatchAtAge(), stock)
    assert model.bind(stock.replace(last_year=2019)).selectivity_changes == changes


def test_the_share_released_follows_from_the_numbers():
    years, landed, dead = range(2000, 2003), [[10.0, 80, 50]] * 3, [[20.0, 10, 0]] * 3
    tables = (js.Table(x, years=years, ages=[1, 2, 3]) for x in (landed, dead))
    parts = dict(zip(["landings_at_age", "discards_at_age"], tables, strict=True))
    fleet = js.FleetCatch(name="trawl", release_mortality=0.5, **parts)
    stock = js.Stock(fleets=[fleet], natural_mortality=0.2, weight=1.0)
    fates = js.CatchAtAge().bind(stock).fates[0, 0]
    np.testing.assert_allclose(fates, [[0.2, 0.8, 1], [0.4, 0.1, 0]])


def test_a_selectivity_with_no_held_age_still_has_a_scale():
    free = [{"parameters": [{"start": 0.5}] * 6}]
    names = (
        js.CatchAtAge(fleets={"catch": {"selectivity": free}}).bind(whole_catch()).parameters.names
    )
    assert sum(name.startswith("selectivity_catch") for name in names) == 5


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ({"fleets": {"trawll": {}}}, "model.fleets.*trawl"),
        ({"indices": {"spring": {"fleet": "seine"}}}, "spring.fleet.*no 'seine'"),
        ({"sample_size_factors": {"winter": 2}}, "no 'winter'"),
        ({"fleets": {"line": {"selectivity": [{"years": "2010-2024"}]}}}, "no block has 2005-2009"),
        ({"fleets": {"line": {"selectivity": [{}, {}]}}}, "only one block"),
        (
            {"fleets": {"line": {"selectivity": [{"years": "2005-2012"}, {"years": "2012-2024"}]}}},
            "2012 is in two blocks",
        ),
        ({"indices": {"spring": {"selectivity": {"parameters": [1, 1]}}}}, "has 2 values"),
        ({"indices": {"spring": {"selectivity": {"parameters": [50] * 6}}}}, "at most 1"),
        ({"indices": {"spring": {"selectivity": {"flat_from": 9}}}}, "flat_from"),
        ({"indices": {"spring": {"q": {"cv": 0.2}}}}, "median of the prior"),
        ({"steepness": 0.1}, "more than 0.2"),
        ({"unfished_ssb": 1, "unfished_recruits": 1}, "either"),
        ({"first_numbers": {"start": [1, 2]}}, "has 2 values"),
        ({"recruit_deviations": {"cv": {2010: 0.5}}}, "none for 2005-2009"),
        ({"mean_f_ages": [7, 8]}, "mean_f_ages"),
    ],
)
def test_settings_that_do_not_suit_the_stock_are_refused(settings, fault):
    with pytest.raises(js.InputError, match=fault):
        js.CatchAtAge(**settings).check(simulated().stock)


@pytest.mark.parametrize(("q", "severity"), [({}, Unsound), (0.01, Serious)])
def test_an_f_far_below_m_gives_no_advice_unless_q_is_known(q, severity):
    stock, light = whole_catch(n_years=8), {"first_f": 0.001, "f_steps": {"fixed": True}}
    model = js.CatchAtAge(fleets={"catch": light}, indices={"survey": {"q": q}})
    found = model.review(stock, jax.device_get(at_the_start(model, stock)[2]))
    assert [type(one) for one in found if one.code == "f-far-below-m"] == [severity]


def test_fish_that_the_model_cannot_have_are_named():
    model = js.CatchAtAge(indices={"spring": {"selectivity": {"parameters": [0, 1, 1, 1, 1, 1]}}})
    assert "ages-cannot-be-fitted" in codes(model, simulated().stock)


@pytest.mark.slow
def test_a_peel_is_the_same_whether_or_not_it_shares_the_fits_programs():
    shared, alone = peel_of(fitted(), 2)[0], js.fit(*peeled(fitted(), 2))
    assert shared.objective == pytest.approx(alone.objective, abs=1e-6)
    assert shared.curvature.degrees_of_freedom == alone.curvature.degrees_of_freedom
    np.testing.assert_allclose(shared.predicted, alone.predicted, atol=1e-5)
    pd.testing.assert_frame_equal(
        *(js.delta(x).summarize("ssb") for x in (shared, alone)), rtol=1e-4
    )


@pytest.mark.slow
def test_sample_sizes_that_are_not_given_are_reweighted_by_francis():
    fit = js.fit(js.CatchAtAge(), whole_catch())
    assert fit.converged
    assert np.abs(np.log(fit.state.ssb[:-1] / simulated().ssb)).max() < 0.25
    rows = fit.residuals.dropna(subset="age")
    for name, own in rows.groupby("index"):
        observed, expected, size = (
            own.pivot(index="year", columns="age", values=x).to_numpy()
            for x in ("observed", "predicted", "weight")
        )
        np.testing.assert_allclose(size, 100 * fit.model.sample_size_factors[name])
        variance = (expected @ AGES**2 - (expected @ AGES) ** 2) / size[:, 0]
        standardized = (observed - expected) @ AGES / np.sqrt(variance)
        assert standardized.var(ddof=1) == pytest.approx(1, abs=0.11)
    assert fit.model.sample_size_factors.keys() == {"catch", "survey"}
    assert not fitted().model.sample_size_factors  # whose data give their sizes
