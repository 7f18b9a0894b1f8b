"""Simulated data, which a model must read as the observations that were drawn."""

from dataclasses import replace

import numpy as np
import pytest

import jaxstock as js
from jaxstock.inference.simulation import simulated_values, with_observed
from jaxstock.models.solution import Solution
from tests.models.test_groups import MODEL, STOCK
from tests.own_models import Gompertz, gompertz_stock


def example(name, **changes):
    case = js.example(name)
    return case.model, case.data.replace(**changes)


def pooled_blackfin(**changes):
    return example("blackfin", plus_age=6, plus_group=True, **changes)[1]


def with_discards():
    catch = js.example("blackfin").data.catch.to_pandas()
    parts = {"landings_at_age": 0.8 * catch, "discards_at_age": 0.2 * catch}
    return js.StateSpace(), pooled_blackfin(first_year=1980, **parts)


def two_fleets(**changes):
    stock = gompertz_stock()
    catch, (spring, autumn) = stock.catch.to_pandas(), stock.indices
    effort = catch / 2 / spring.values.to_pandas()
    indices = [
        js.BiomassIndex(name="trawl", catch=catch / 2, effort=effort),
        js.BiomassIndex(name="line", catch=catch / 2, values=autumn.values),
    ]
    return js.BiomassStock(indices=indices, **changes)


def at_the_years_end(**changes):
    stock = gompertz_stock()
    return stock.replace(indices=[x.replace(timing=1) for x in stock.indices], **changes)


class SurveyComposition(type(MODEL)):
    def bind(self, data):
        observations = js.Observations.grouped(
            catch=js.Observations.of_composition(data, "catch", [30, 0, *[30] * 6]),
            total=js.Observations.of_total(data, "survey"),
            ages=js.Observations.of_composition(data, "survey", 30),
        )
        return super().bind(data).replace(observations=observations)


CASES = {
    "ADAPT": lambda: example("blackfin"),
    "ADAPT with a pooled plus group": lambda: (js.Adapt(), pooled_blackfin()),
    "ADAPT with pooled indices": lambda: example("simulated-bluefin"),
    "ADAPT with effort": lambda: (js.Adapt(), example("southern-blue-whiting")[1]),
    "the tuned VPA": lambda: example("southern-blue-whiting"),
    "state-space with discards": with_discards,
    "state-space with effort": lambda: (js.StateSpace(), example("southern-blue-whiting")[1]),
    "production": lambda: (js.Production(), two_fleets()),
    "production on effort": lambda: (js.Production(conditioning="effort"), two_fleets()),
    "production with a lag": lambda: (js.Production(), at_the_years_end(first_year=1992)),
    "state-space production": lambda: (js.StateSpaceProduction(), two_fleets()),
    "state-space production with a lag": lambda: (js.StateSpaceProduction(), at_the_years_end()),
    "a user's": lambda: (Gompertz(), gompertz_stock()),
    "catch at age": lambda: (MODEL, STOCK),
    "a survey's composition": lambda: (SurveyComposition(full_age=2), STOCK),
}


def bound(model, data):
    """A model with its problem, which is all that writing observations back needs."""
    return Solution(model, data, model.bind(data), np.zeros(0), None)


@pytest.mark.parametrize("name", CASES)
def test_a_model_reads_back_the_observations_that_were_written(name):
    before = bound(*CASES[name]())
    observations, used = before.observations, before.problem.informative
    shifted = observations.values + 0.1 * observations.is_composition
    change = np.random.default_rng(1).normal(0, 0.2, used.shape)
    values = np.asarray(observations.replace(values=shifted).scaled_by(change).values)
    data = with_observed(before, values)
    after = bound(before.model, data)
    assert type(data) is type(before.data)
    assert after.observations.series == observations.series
    np.testing.assert_array_equal(after.problem.informative, used)
    np.testing.assert_allclose(after.observations.values[used], values[used], atol=1e-10)
    if name == "production on effort":
        np.testing.assert_allclose(after.problem.effort, before.problem.effort)
    elif name.startswith(("ADAPT", "the tuned")):
        assert data.catch == before.data.catch


def test_simulated_errors_have_the_fitted_variance(blackfin_fit):
    fit, seen = blackfin_fit, blackfin_fit.precision > 0
    sets = [js.simulate(fit, seed) for seed in (1, 1, *range(2, 11))]
    assert sets[0] == sets[1] != sets[2]
    errors = np.array([fit.model.bind(x).observations.values - fit.predicted for x in sets[1:]])
    variance = fit.objective / (fit.n_observations - fit.n_parameters)
    assert errors[:, seen].mean() == pytest.approx(0, abs=0.06)
    assert errors[:, seen].var() == pytest.approx(variance, rel=0.07)
    assert js.fit(fit.model, sets[0]).converged


def test_the_tuned_vpa_gives_each_age_its_own_variance():
    fit = js.fit(*example("southern-blue-whiting"))
    errors = simulated_values(fit, np.ones(fit.predicted.shape)) - fit.predicted
    residuals = np.where(fit.precision > 0, fit.observations.values - fit.predicted, np.nan)
    np.testing.assert_allclose(errors[-2], np.nanstd(residuals, axis=0, ddof=1), rtol=1e-5)
    assert js.fit(fit.model, js.simulate(fit)).converged


@pytest.mark.slow
def test_a_state_space_model_gets_a_new_catch():
    fit = js.fit(js.StateSpaceProduction(), example("red-grouper")[1])
    data = js.simulate(fit)
    assert (data.removals != fit.data.removals).all()
    assert js.fit(fit.model, data).converged


def test_a_series_that_names_no_index_is_explained():
    fit = bound(Gompertz(), gompertz_stock())
    renamed = fit.observations.replace(series=[js.Series("spring"), js.Series("fall")])
    with pytest.raises(js.InputError, match=r"none of \['fall'\]"):
        with_observed(
            replace(fit, problem=fit.problem.replace(observations=renamed)), renamed.values
        )
