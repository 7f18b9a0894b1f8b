import jax
import numpy as np
import pytest
from scipy.optimize import least_squares

import jaxstock as js
from benchmarks.numpy_adapt import NumpyAdapt
from jaxstock.models.problem import TrueStock
from tests.simulation import simulate, with_index_values

SHAPES = {
    "small, from age 0": {"n_years": 10, "n_ages": 4, "first_age": 0},
    "large, with gaps": {"n_years": 80, "n_ages": 20, "first_age": 3, "gaps": 0.3},
    "survey after the last catch": {"survey_after": True, "gaps": 0.2},
    "zero catches": {"zero_catches": [(3, 0), (14, 0), (14, 1), (8, 3), (9, 4)]},
    "plus group and season": {"n_ages": 7, "plus_group": True, "season": (0.25, 0.6)},
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_noise_free_indices_give_back_the_true_stock(shape, seed):
    truth = simulate(**SHAPES[shape], seed=seed)
    fit = js.fit(truth.model, truth.stock)
    assert fit.converged
    np.testing.assert_allclose(fit.numbers, truth.numbers, rtol=1e-7)
    np.testing.assert_allclose(fit.fishing_mortality, truth.f, rtol=1e-7)


def test_a_year_without_fishing_is_recovered():
    truth = simulate(zero_catches=[(7, age) for age in range(6)], flat_from=2)
    fit = js.fit(truth.model, truth.stock)
    np.testing.assert_allclose(fit.numbers, truth.numbers, rtol=1e-7)
    assert "The catch is zero in 1957 age 6" in fit.warnings[0]


def test_a_plus_groups_survivors_can_be_estimated():
    truth = simulate(n_ages=7, plus_group=True)
    fit = js.fit(truth.model.replace(estimate_ages=range(2, 8)), truth.stock)
    assert "log_survivors_age_7" in fit.parameters
    np.testing.assert_allclose(fit.numbers, truth.numbers, rtol=1e-7)


def test_unseen_recruits_are_the_recent_geometric_mean_and_said_to_be():
    truth = simulate()
    fit = js.fit(truth.model.replace(fixed_survivors={}), truth.stock)
    assert fit.state.recruits[-1] == pytest.approx(np.exp(np.log(truth.numbers[-11:-1, 0]).mean()))
    assert "geometric mean of recruitment in 1955-1964" in fit.notes[0]


@pytest.mark.parametrize("factor", [1e-6, 1e3, 1e9])
def test_units_change_nothing_else(blackfin, blackfin_fit, blackfin_delta, factor):
    fixed = {age: factor * n for age, n in blackfin.model.fixed_survivors.items()}
    in_other_catch_units = js.fit(
        blackfin.model.replace(fixed_survivors=fixed),
        blackfin.data.replace(catch=factor * blackfin.data.catch.to_pandas()),
    )
    in_other_index_units = js.fit(
        blackfin.model, with_index_values(blackfin.data, lambda values: factor * values)
    )
    expected = blackfin_delta.summarize("f")
    for fit, numbers, q in (
        (in_other_catch_units, factor, 1 / factor),
        (in_other_index_units, 1, factor),
    ):
        assert fit.objective == pytest.approx(blackfin_fit.objective, rel=1e-10)
        np.testing.assert_allclose(fit.numbers, numbers * blackfin_fit.numbers, rtol=1e-6)
        np.testing.assert_allclose(
            fit.state.catchability, q * blackfin_fit.state.catchability, rtol=1e-6
        )
        np.testing.assert_allclose(js.delta(fit).summarize("f"), expected, rtol=1e-5)


def test_a_fleets_weight_counts_as_repeating_it():
    model, stock, *_ = simulate(noise=0.3)
    survey, fleet = stock.indices
    weighted = js.fit(model, stock.replace(indices=[survey.replace(weight=2), fleet]))
    repeated = js.fit(model, stock.replace(indices=[survey, survey.replace(name="again"), fleet]))
    assert weighted.objective == pytest.approx(repeated.objective)
    np.testing.assert_allclose(weighted.numbers, repeated.numbers, rtol=1e-6)


def test_observations_outside_the_vpa_are_named_and_left_out(blackfin, blackfin_fit):
    first, *others = blackfin.data.indices
    values = first.values.to_pandas()
    values.loc[1940], values[12] = 5.0, 1.0
    fit = js.fit(
        blackfin.model, blackfin.data.replace(indices=[first.replace(values=values), *others])
    )
    assert fit.objective == pytest.approx(blackfin_fit.objective)
    assert "not used in 1940" in fit.notes[1]
    assert "not used at age 12" in fit.notes[2]


def test_observations_of_a_cohort_that_was_never_caught_are_left_out():
    model, stock, *_ = simulate(zero_catches=[(0, 5)])
    warnings = "\n".join(model.check(stock))
    assert "The VPA has no fish in 1950 age 6" in warnings
    assert "survey: not used in 1950 age 6" in warnings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimate_ages": [3, 4, 5]}, "nothing sets the survivors at ages 6-10 in 1995"),
        ({"estimate_ages": [2, 3]}, "lists age 2, as does fixed_survivors"),
        ({"oldest_f_ages": [9, 10]}, "F at age 10 comes from this rule"),
        ({"oldest_f_ages": [11]}, "the catch has ages 1-10, not age 11"),
        ({"oldest_f_ages": [1]}, "in 19.., there is no F at age 1"),
        ({"fixed_survivors": {1: 1, 2: 0}}, "no survivors at age 2 needs an infinite F"),
        ({"season": (0.5, 0.5)}, "the start must come before the end"),
    ],
)
def test_settings_that_do_not_suit_the_stock(blackfin, changes, message):
    catch = blackfin.data.catch.to_pandas()
    catch.loc[1994, 1] = 5
    with pytest.raises(js.InputError, match=message):
        blackfin.model.replace(**changes).check(blackfin.data.replace(catch=catch))


@pytest.mark.slow
def test_power_and_trend_catchability_are_recovered():
    truth = simulate(n_ages=4)
    survey, fleet = truth.stock.indices
    values = fleet.values.to_pandas()
    changed = (values**0.7).mul(1.03 ** (values.index - 1950), axis=0)
    fleet = fleet.replace(values=changed, estimate_power=True, estimate_trend=True)
    fit = js.fit(truth.model, truth.stock.replace(indices=[survey, fleet]))
    np.testing.assert_allclose(fit.numbers, truth.numbers, rtol=1e-6)
    found = [fit.estimates[f"{name}_fleet_age_2"] for name in ("power", "q_trend")]
    assert found == pytest.approx([0.7, 1.03])


def test_a_held_power_and_a_ridge_agree_with_scipy(blackfin):
    indices = [index.replace(power=0.8) for index in blackfin.data.indices]
    fit = js.fit(blackfin.model.replace(ridge=0.98), blackfin.data.replace(indices=indices))
    model = NumpyAdapt(blackfin)

    def terms(x):
        return np.append(model.residuals(x, model.observed, 0.8), 7 * model.cohorts(x)[1][-1, :-1])

    found = least_squares(terms, np.full(8, 8.0), xtol=1e-14, ftol=1e-14)
    np.testing.assert_allclose(fit.searched, found.x, atol=1e-5)
    assert fit.objective == pytest.approx(2 * found.cost)


def test_which_ages_are_held_is_not_compiled_in():
    model, stock, *_ = simulate()
    problems = [
        model.replace(estimate_ages=None, fixed_survivors={1: 500, age: 100}).bind(stock)
        for age in (2, 3)
    ]
    assert problems[0].parameters.names != problems[1].parameters.names
    assert jax.tree.structure(problems[0]) == jax.tree.structure(problems[1])


def test_a_changing_catchability_goes_on_in_a_longer_problem():
    simulated = simulate()
    model, stock, numbers, f = simulated.model, simulated.stock, simulated.numbers, simulated.f
    blocks = [{"value": 2.0}, {"first_year": 1958, "estimate": True, "value": 3.0}]
    survey = stock.indices[0].replace(catchability=blocks, timing=0)
    problem = model.bind(stock.replace(indices=[survey]))
    longer, own = problem.padded(len(numbers) + 2)
    truth = TrueStock(None, *(np.pad(x, ((2, 0), (0, 0)), "edge") for x in (numbers, f)))
    seen = longer.seen_in(problem.values(problem.parameters.start), truth)
    q = np.where(np.array(problem.observations.years) < 1958, 2, 3)
    np.testing.assert_allclose(np.exp(seen[own]), q[:, None] * numbers, rtol=1e-12)
