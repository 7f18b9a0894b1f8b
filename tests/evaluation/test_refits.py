"""Each kind of model in a closed loop, against a slow loop over `js.fit` and `js.forecast`."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import least_squares

import jaxstock as js
from jaxstock.evaluation.assessor import Assessments, inherited_places
from jaxstock.evaluation.simulator import Simulator
from jaxstock.evaluation.surveys import SurveyErrors
from jaxstock.inference.computing import Computing
from jaxstock.inference.robust.structure import Design
from jaxstock.models.parameters import Parameters
from jaxstock.models.projection.schedule import by_quota
from tests.models import test_state_space as by_age
from tests.own_models import NoisyGompertz, manual_case


def closed_loop(truth, forecast, rule, **settings):
    """Return the loop, and each simulation's outcome and random numbers."""
    settings = js.Evaluation(**{"rule": [rule], "years": 3, "simulations": 2} | settings)
    (path,) = js.evaluate(truth, forecast, settings).paths.values()
    assert not path.failed.any()
    fit = getattr(truth, "fit", truth)
    simulator = Simulator(truth, forecast, settings, settings.rule, fit, forecast, Computing())
    both = path, simulator.futures(range(settings.simulations))
    rows = range(settings.simulations)
    return simulator.loop, [jax.tree.map(lambda x, i=i: x[i], both) for i in rows]


def assessed(path):
    return path.ssb * np.exp(path.assessment_error)


def advice(model, stock, forecast, quota, rule):
    """Return this year's SSB as a new fit has it, and next year's quota."""
    fit = js.fit(model, stock)
    assert fit.converged
    table = js.forecast(fit, forecast.replace(years=[{"quota": quota}, rule])).table
    return table.get("ssb", table["biomass"]).iloc[0], table["catch"].iloc[1]


def biomass_data(fit, path, errors, timing):
    """Yield the data of each year of a simulation whose true stock is the estimate."""
    stock, n_past, n_indices = fit.data, len(fit.years) - 1, len(fit.data.indices)
    logs = np.log(np.append(fit.state.biomass[:-1], path.ssb))
    seen = logs[:-1] + timing * np.diff(logs)
    values, weight = (x[:-1, -n_indices:] for x in (fit.observations.values, fit.precision))
    log_q = np.average(values - seen[:n_past, None], 0, weight)
    is_running = np.where(weight[-3:].any(axis=0), 1, np.nan)
    yield stock
    for row in range(len(path.catch) - 1):
        years = [*stock.years, stock.years.stop]
        catch = path.catch[row] * np.exp(errors[row, :-n_indices].sum())
        new = np.exp(seen[n_past + row] + log_q + errors[row, -n_indices:]) * is_running
        indices = [
            x.replace(values=dict(zip(years, [*x.observations(stock.years), last], strict=True)))
            for x, last in zip(stock.indices, new, strict=True)
        ]
        catch = dict(zip(years, [*stock.removals, catch], strict=True))
        indices = [x.replace(catch=catch) if x.catch else x for x in indices]
        stock = js.BiomassStock(catch=catch, indices=indices)
        yield stock


def log_errors(fit, future):
    """A state-space model's errors are drawn as multiples of each series' last fitted sd."""
    if future.survey_errors is None or not fit.estimator.has_states:
        return future.survey_errors
    return future.survey_errors * [x[x > 0][-1] ** -0.5 for x in fit.precision.T]


def check_biomass_loop(fit, forecast, rule, timing, rtol, **settings):
    loop, simulations = closed_loop(fit, forecast, rule, **settings)
    for path, future in simulations:
        for row, stock in enumerate(biomass_data(fit, path, log_errors(fit, future), timing)):
            biomass, quota = advice(fit.model, stock, forecast, path.quota[row], rule)
            assert assessed(path)[row] == pytest.approx(biomass, rel=rtol)
            np.testing.assert_allclose(path.quota[row + 1 : row + 2], quota, rtol=rtol)
    return loop


def with_predict(surveys, change):
    """Return the surveys of a model whose predictions ``change(predicted, p, state)`` alters."""

    class Changed(type(surveys.problem)):
        def predict(self, p, state):
            return change(super().predict(p, state), p, state)

    return surveys.replace(problem=Changed(**vars(surveys.problem)))


def test_a_users_state_space_model_is_refitted():
    rng, biomass, catch = np.random.default_rng(1), [1000.0], []
    for f in [*np.linspace(0.02, 0.4, 15), *[0.05] * 10]:
        catch.append(f * biomass[-1])
        biomass.append(1000**0.2 * biomass[-1] ** 0.8 * np.exp(rng.normal(-f, 0.08)))
    survey = dict(enumerate(biomass[:-1] * rng.lognormal(0, 0.08, 25), 1990))
    index = js.BiomassIndex(name="Survey", values=survey, timing=0)
    stock = js.BiomassStock(catch=dict(enumerate(catch, 1990)), indices=[index])
    fit = js.fit(NoisyGompertz(), stock)
    check_biomass_loop(fit, js.Forecast(process_sd=0.1), {"f": 0.1}, 0, 1e-4, years=2)


@pytest.mark.slow
def test_a_users_model_is_refitted():
    fit, forecast = js.fit(*manual_case("DelayDifference")), js.Forecast(process_sd=0.2)
    loop = check_biomass_loop(fit, forecast, {"f": 0.2}, 0.5, 1e-4, errors="independent")

    # An index may see whatever the true stock carries, but nothing else.
    surveys = with_predict(loop.assessor.surveys, lambda _, p, x: jnp.log(x.numbers)[:, None])
    seen = surveys.seen(surveys.problem, surveys.past(fit.state))
    np.testing.assert_allclose(np.exp(seen[: len(fit.years), 0]), fit.state.numbers)
    with pytest.raises(js.InputError, match="the true stock lacks: this state has no 'eggs'"):
        list(with_predict(surveys, lambda _, p, state: state.eggs).doubts(fit, fit))


@pytest.mark.slow
def test_the_state_space_production_model_is_refitted(grouper):
    fit = js.fit(js.StateSpaceProduction(fixed={"shape": 2}), grouper.data)
    check_biomass_loop(fit, js.Forecast(), {"rule": "fmsy", "share": 0.7}, 0.5, 1e-3)


@pytest.mark.slow
def test_a_production_model_that_is_conditioned_on_effort_is_refitted(grouper):
    (index,) = grouper.data.indices
    stock = grouper.data.replace(indices=[index.replace(catch=grouper.data.catch)])
    fit = js.fit(grouper.model.replace(conditioning="effort"), stock)
    forecast, rule = js.Forecast(process_sd=0.05), {"rule": "fmsy", "share": 0.7}
    check_biomass_loop(fit, forecast, rule, 0.5, 1e-4, errors="independent")


@pytest.mark.slow
def test_a_fit_with_correlated_errors_is_refitted_with_its_structure_held(grouper):
    fit = js.fit(grouper.model.replace(errors="correlated"), grouper.data)
    simulations = closed_loop(fit, js.Forecast(process_sd=0.05), {"rule": "fmsy"})[1]
    path, future = simulations[0]
    *_, stock = biomass_data(fit, path, future.survey_errors, 0.5)

    problem = fit.model.bind(stock)
    values, weight = problem.observations.values, problem.observations.weight
    seen, names = weight > 0, [index.name for index in stock.indices]
    design = Design.of(weight, names, [None] * len(names))
    covariance = fit.structure.evidence.structure.covariance(design)
    root = cholesky(covariance, lower=True) / fit.structure.independent.p.sigma
    prediction, size = jax.jit(problem.prediction), len(fit.searched)

    def terms(unknowns, root):
        indices, penalties, _ = prediction(unknowns[:size])
        residuals = (np.sqrt(weight) * (values - indices - unknowns[size:]))[seen]
        return np.append(solve_triangular(root, residuals, lower=True), penalties)

    def biomass(root):
        start, precise = np.append(fit.searched, fit.p.log_q), {"xtol": 1e-13, "ftol": 1e-14}
        bounds = np.append(problem.parameters.lower, -50), np.append(problem.parameters.upper, 50)
        best = least_squares(terms, start, "3-point", bounds, args=(root,), **precise).x
        return float(jax.jit(problem.state)(problem.values(best[:size])).biomass[-1])

    assert assessed(path)[-1] == pytest.approx(biomass(root), rel=1e-4)
    assert assessed(path)[-1] != pytest.approx(biomass(np.eye(len(root))), rel=1e-2)


@jax.jit
def true_year(loop, future, stock, row, catch):
    course = loop.course(future)[1]
    year = jax.tree.map(lambda x: jnp.asarray(x)[row], course.years)
    return course.step(course.first if stock is None else stock, year, by_quota(catch))


def slow_age_loop(fit, forecast, rule, loop, future, quota):
    """Return the true SSB, the assessed SSB and the quota by year.

    The true stock takes the forecast's step. Its catch and surveys are worked out in NumPy.
    """
    n_years, n_past, ages = len(future.implementation), len(fit.years) - 1, list(fit.ages)
    series, state = fit.observations.series, fit.state_at(future.vector)
    errors = log_errors(fit, future)
    errors = np.zeros((n_years, len(series))) if errors is None else errors
    tables = [
        fit.model.continued(fit.data, forecast, n, np.ones(len(ages))) for n in range(n_years)
    ]
    m = tables[-1].biology("natural_mortality")

    def surveyed(numbers, z, index, age):
        return np.log(numbers[..., ages.index(age)]) - index.timing * z[..., ages.index(age)]

    past_z = np.vstack([state.fishing_mortality, state.fishing_mortality[-1]]) + m[: n_past + 1]
    stock, catches, surveys, rows = None, {}, {}, []
    for row, year in enumerate(range(fit.years[-1], fit.years[-1] + n_years)):
        stock, true = jax.device_get(true_year(loop, future, stock, row, quota))
        z = true.f_at_age + m[n_past + row]
        catch = true.numbers * true.f_at_age / z * -np.expm1(-z)
        for column, one in enumerate(series):
            weight = fit.precision[:, column]
            if one.fleet == "catch" and one.age is not None:
                catch[ages.index(one.age)] *= np.exp(errors[row, column])
            elif one.fleet != "catch" and weight.any() and (row or not weight[-1]):
                index = next(x for x in fit.data.indices if x.name == one.fleet)
                with np.errstate(divide="ignore"):
                    ratios = fit.observations.values[:, column]
                    ratios = ratios - surveyed(state.numbers, past_z, index, one.age)
                log_q = np.average(ratios[weight > 0], weights=weight[weight > 0])
                log_index = log_q + surveyed(true.numbers, z, index, one.age) + errors[row, column]
                surveys[one.fleet, year, one.age] = np.exp(log_index)

        data = with_values(tables[row], catches, surveys) if row else fit.data
        ssb, following = advice(fit.model, data, forecast, quota, rule)
        rows.append([true.ssb, ssb, quota])
        catches[year], quota = catch, following
    return np.transpose(rows)


def with_values(stock, catches, surveys):
    """Replace the stand-ins of a later year's data."""
    catch = stock.catch.to_pandas()
    for year, caught in catches.items():
        catch.loc[year, list(stock.ages)] = caught
    indices = {index.name: index.values.to_pandas() for index in stock.indices}
    for (name, year, age), value in surveys.items():
        if indices[name].loc[year, age] > 0:
            indices[name].loc[year, age] = value
    return stock.replace(
        catch=catch, indices=[x.replace(values=indices[x.name]) for x in stock.indices]
    )


def check_age_loop(truth, forecast, rule, rtol, **settings):
    loop, simulations = closed_loop(truth, forecast, rule, **settings)
    for path, future in simulations:
        wanted = slow_age_loop(
            getattr(truth, "fit", truth), forecast, rule, loop, future, path.quota[0]
        )
        np.testing.assert_allclose([path.ssb, assessed(path), path.quota], wanted, rtol=rtol)
    return loop, simulations


@pytest.mark.slow
def test_north_sea_cod_is_refitted(reference_data):
    case = js.load(reference_data / "sam" / "nscod" / "model.cfg")
    method = js.delta(js.fit(case.model, case.data))
    rule = {"mean_f": 0.31, "trigger": 150_000}
    check_age_loop(method, js.Forecast(), rule, 1e-5, years=4, simulations=3)


@pytest.mark.slow
def test_a_state_space_model_is_refitted_through_a_closed_fishery():
    def rule(now):
        return 0.3 * (now.year != 1)

    fit = js.fit(by_age.MODEL, by_age.simulated())
    for path, _ in closed_loop(fit, js.Forecast(), rule, years=5, errors="none")[1]:
        assert path.catch[1] < 1e-5 * path.catch[[0, 2]].min()
        np.testing.assert_allclose(assessed(path), path.ssb, rtol=0.2)


@pytest.mark.slow
def test_a_users_catch_at_age_model_is_refitted():
    fit = js.fit(*manual_case("CatchAtAge"))
    loop, simulations = check_age_loop(
        fit, js.Forecast(), {"rule": "f0.1"}, 1e-4, errors="none", years=2
    )

    assert not list(loop.assessor.surveys.doubts(fit, fit))
    surveys = with_predict(
        loop.assessor.surveys, lambda seen, p, _: seen | {"total": jnp.log(p["full_f"])}
    )
    assert [doubt.code for doubt in surveys.doubts(fit, fit)] == ["yearly-parameter-in-predict"]

    # With errors, a composition is a multinomial sample of 50 fish from the true catch.
    errors = SurveyErrors.of(fit, "independent")[0]
    normals = np.random.default_rng(0).normal(size=(2000, 2, 3, len(errors.noise_root)))

    @jax.jit
    def observed(errors):
        future = simulations[0][1]._replace(survey_errors=errors)
        state, course = loop.course(future)
        year = loop.fish(course, future, loop.begin(state, course))
        return year.data.observed[len(fit.years) - 1], year.true

    values, true = jax.vmap(observed)(errors.from_normals(normals))
    counts = 50 * values[:, fit.observations.is_composition]
    shares = true.catch_at_age[0] / true.catch_at_age[0].sum()
    np.testing.assert_allclose(counts, counts.round(), atol=1e-8)
    np.testing.assert_allclose(counts.mean(axis=0), 50 * shares, atol=0.3)
    assert np.std(values[:, 0] - np.log(true.catch)) == pytest.approx(0.05, rel=0.05)
    assert np.mean(values[:, 0] - np.log(true.catch)) == pytest.approx(0, abs=0.004)


@pytest.mark.slow
def test_adapt_is_refitted_as_it_gains_parameters(blackfin):
    yearly = [{"estimate": True, "yearly": True, "step_sd": 0.1}]
    fit = js.fit(blackfin.model.replace(f_ratio=yearly, variance="equal"), blackfin.data)
    check_age_loop(fit, blackfin.forecast, {"f": 0.3}, 1e-4, errors="independent", years=2)


def test_a_new_element_of_an_array_starts_from_the_one_before_it():
    def until(year):
        years = range(2000, year)
        by_age_and_year = js.Parameter("q", 1.0, labels=[["young", "old"], years])
        single = js.Parameter(f"recruits_{year}", 1.0)
        return Parameters.of([js.Parameter("f", 1.0, labels=years), by_age_and_year, single])

    earlier, later = until(2002), until(2004)
    places = inherited_places(later, earlier)
    found = dict(zip(later.names, np.append(earlier.names, None)[places], strict=True))
    assert (found["f_2000"], found["f_2003"]) == ("f_2000", "f_2001")
    assert (found["q_young_2003"], found["q_old_2002"]) == ("q_young_2001", "q_old_2001")
    assert found["recruits_2004"] is None


def test_later_data_keep_the_missing_catches_and_the_weights_of_the_others():
    stock = by_age.simulated().replace(catch_observation_weights=[4.0, 0.25, 1.0, 9.0])
    later = by_age.MODEL.continued(stock, js.Forecast(), 2, np.ones(4))
    now, then = (by_age.MODEL.bind(data) for data in (stock, later))
    np.testing.assert_array_equal(then.observations.weight[:14], now.observations.weight[:14])
    np.testing.assert_array_equal(then.observations.weight[14:16, :4], [[4, 0.25, 1, 9]] * 2)
    assert then.yearly.is_fished.all()


def test_a_trace_of_catch_is_a_closed_fishery(grouper):
    stock = by_age.simulated()
    change = np.zeros((14, 4))
    change[-1] = np.log(1e-6)
    found = jax.jit(lambda x: x.with_catch(change))(by_age.MODEL.bind(stock))
    catch = stock.catch.to_pandas()
    catch.loc[2013] = 0.0
    closed = by_age.MODEL.bind(stock.replace(catch=catch))
    np.testing.assert_array_equal(found.yearly.is_fished, closed.yearly.is_fished)
    np.testing.assert_array_equal(found.observations.weight, closed.observations.weight)

    problem = js.StateSpaceProduction().bind(grouper.data)
    change = np.where(np.arange(len(grouper.data.years)) == 20, np.log(1e-6), 0.0)
    found = jax.jit(lambda x: x.with_catch(change))(problem)
    assert np.flatnonzero(found.is_fished == 0).tolist() == [20]
    assert np.argwhere(found.observations.weight != problem.observations.weight).tolist() == [
        [20, 0]
    ]


def test_too_many_years_to_compile_are_refused(grouper_fit):
    class Unpadded(js.Production):
        def bind(self, data):
            return Plain(**vars(super().bind(data)))

    class Plain(type(grouper_fit.problem)):
        padded = js.Problem.padded

    fit = replace(grouper_fit, model=Unpadded())
    with pytest.raises(js.InputError, match=r"evaluation\.years: .* room for 60"):
        Assessments.of(fit, js.Forecast(), (), 61, fit, None)


def test_a_model_that_cannot_be_given_the_catch_is_refused(grouper_fit):
    class Deaf(type(grouper_fit.problem)):
        def inputs(self):
            return []

    fit = replace(grouper_fit, problem=Deaf(**vars(grouper_fit.problem)))
    with pytest.raises(js.InputError, match="a field of the problem that is named catch"):
        Assessments.of(fit, js.Forecast(), (), 2, fit, None)
