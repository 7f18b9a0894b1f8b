import jax
import numpy as np
import pytest
from scipy.optimize import least_squares

import jaxstock as js
from benchmarks.numpy_adapt import NumpyAdapt
from tests.simulation import simulate, with_index_values


def all_withheld(table):
    return table[["se", "bias", "lower", "upper"]].isna().all(axis=None)


def test_the_optimum_is_that_of_an_independent_model_and_solver(blackfin, blackfin_fit):
    model = NumpyAdapt(blackfin)
    found = least_squares(model.residuals, np.full(8, 8.0), args=(model.observed,), ftol=1e-14)
    np.testing.assert_allclose(blackfin_fit.parameters[:8], found.x, atol=1e-5)


def test_results_are_labelled(blackfin_fit):
    assert float(blackfin_fit.numbers.sel(year=1995, age=1)) == 25000
    assert blackfin_fit.state.ssb[blackfin_fit.row(1980)] == blackfin_fit.timeseries.ssb.sel(
        year=1980
    )
    assert (blackfin_fit.residuals["residual"] ** 2).sum() == pytest.approx(blackfin_fit.objective)
    first = blackfin_fit.residuals.iloc[0]
    assert list(first[:4]) == ["Otter trawl", 2, 1975, pytest.approx(132.69)]
    assert "converged: objective 414.807" in repr(blackfin_fit)
    with pytest.raises(js.InputError, match="1996 is outside"):
        blackfin_fit.row(1996)


def test_new_data_of_the_same_shape_compile_nothing(compilations):
    forecast, risk = js.Forecast(years=[{"f": 0.2}]), js.Risk(quotas=[1000, 9000], ssb=5e4)

    def assess(**options):
        model, stock, *_ = simulate(n_years=12, n_ages=5, noise=0.3, **options)
        fit = js.fit(model, stock)
        methods = [js.delta(fit), js.bootstrap(fit, 40, seed=options["seed"])]
        js.risk(methods, forecast, risk).largest_quota(0.3)
        return [method.bias_adjusted().state.ssb[-1] for method in methods]

    first = assess(seed=1)
    assert compilations
    compilations.clear()
    assert assess(seed=2, first_age=3, gaps=0.1, season=(0.1, 0.8)) != first
    assert compilations == []


def test_a_parameter_that_nothing_informs_is_named_and_gets_no_standard_error(blackfin):
    model = blackfin.model.replace(estimate_ages=range(2, 11), fixed_survivors={1: 25000})
    with pytest.warns(js.AssessmentWarning) as issued:
        fit = js.fit(model, blackfin.data)
    assert "No observation informs the survivors at age 2 in 1995" in str(issued[0].message)
    assert fit.converged
    for method in (js.delta(fit), js.bootstrap(fit, 50)):
        table = method.summarize()
        assert all_withheld(table.loc[["log_survivors_age_2", "biomass_1995", "recruits_1994"]])
        assert table.loc["ssb_1995", "se"] == pytest.approx(21000, rel=0.3)
        assert np.isnan(method.probability(lambda s: s.biomass[-1], below=1e5))


def test_a_singular_fit_is_named_and_gets_no_uncertainty():
    model, stock, *_ = simulate(noise=0.2)

    def two_values_of_one_age(values):
        kept = np.nan * values
        kept.iloc[-2:, 1] = values.iloc[-2:, 1]
        return kept

    one_fleet = stock.replace(indices=stock.indices[:1])
    fit = js.fit(model, with_index_values(one_fleet, two_values_of_one_age))
    assert not fit.converged
    assert "singular" in fit.warnings[0]
    assert "survivors at age 3" in fit.warnings[0]
    assert "NOT CONVERGED" in repr(fit)
    assert all_withheld(js.delta(fit).summarize())
    assert all_withheld(js.bootstrap(fit, 20).summarize())


def test_a_stock_that_grows_without_limit_has_not_converged():
    model, stock, *_ = simulate()

    def soaring(values):
        values.loc[1964, 1] *= 1e12
        return values

    fit = js.fit(model, with_index_values(stock, soaring))
    assert not fit.converged
    assert "raises the survivors at age 2 in 1965 without limit" in fit.warnings[0]
    assert all_withheld(js.delta(fit).summarize())


def test_an_estimate_on_its_bound_is_named():
    model, stock, *_ = simulate(noise=0.05, survey_after=True)

    def vanished(values):
        values.loc[1965:, 3] *= 1e-9
        return values

    fit = js.fit(model, with_index_values(stock, vanished))
    assert fit.converged
    assert (
        "survivors at age 3 in 1965 is at the bound where F in 1964 is about 5" in fit.warnings[0]
    )
    assert all_withheld(js.delta(fit).summarize("survivors_age_3"))


def test_the_gradient_of_solve_is_that_of_refits(blackfin, blackfin_fit):
    def log_survivors(change):
        problem = blackfin_fit.problem.with_inputs({"natural_mortality": change * np.ones(10)})
        return js.solve(problem, blackfin_fit.searched).p.searched[2]

    up, down = (
        js.fit(blackfin.model, blackfin.data.replace(natural_mortality=0.2 * np.exp(x))).searched[2]
        for x in (0.01, -0.01)
    )
    assert jax.jit(jax.grad(log_survivors))(0.0) == pytest.approx((up - down) / 0.02, rel=1e-3)
