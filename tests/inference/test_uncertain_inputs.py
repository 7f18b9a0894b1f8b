"""Stated errors of the catch, M and fixed survivors, against refits with those inputs changed."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jaxstock as js
from benchmarks.numpy_adapt import NumpyAdapt, _f_from_survivors
from jaxstock.inference.bootstrap.resampling import resampler
from jaxstock.inference.input_errors import input_axes
from jaxstock.inference.normal import Normal
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.models.names import reported_values
from tests.own_models import Gompertz, gompertz_biomass, gompertz_stock

CV = {"catch": {"each": 0.2, "level": 0.1}, "natural_mortality": 0.15, "fixed_survivors": 0.4}
SOURCES = ["catch", "catch_level", "fixed_survivors", "natural_mortality"]
SD = dict(zip(SOURCES, np.sqrt(np.log1p(np.square([0.2, 0.1, 0.4, 0.15]))), strict=True))


@pytest.fixture(scope="module")
def stated(blackfin_fit):
    return js.with_input_cv(blackfin_fit, **CV)


def numpy_refit(case, start, catch=0.0, m=0.0, survivors=0.0, observed=None):
    """Blackfin's SSB and biomass in 1995 and its F in 1994, with inputs changed in logarithms."""
    model = NumpyAdapt(case)
    model.catch, model.m = model.catch * np.exp(catch), model.m * np.exp(m)
    numbers = model.survivors = model.survivors * np.exp(survivors)
    observed = model.observed if observed is None else observed
    found = optimize.least_squares(
        model.residuals, start, "3-point", args=(observed,), xtol=1e-13, ftol=1e-15, gtol=1e-12
    )
    numbers[model.estimated] = np.exp(found.x)
    weights = numbers * case.data.biology("weight")[-1]
    f = _f_from_survivors(model.catch[-1, :-1] / numbers[1:], model.m[-1, :-1])
    return np.array([weights[4:].sum(), weights.sum(), f[3:6].mean()])


@pytest.mark.parametrize(
    ("cv", "message"),
    [
        ({"catch": 20}, r"input_cv.catch: a CV of 20 is 2000%"),
        ({"catch": -0.1}, r"input_cv.catch: should be greater"),
        ({"catch": True}, r"input_cv.catch: expected a number"),
        ({"catch": {"levle": 0.1}}, r"input_cv.catch.levle: .* Did you mean 'level'"),
        ({"natural_mortalty": 0.2}, "Did you mean 'natural_mortality'"),
        ({"weight": 0.2}, "no such input. It has catch, natural_mortality and fixed_survivors"),
    ],
)
def test_mistakes_are_explained(blackfin_fit, cv, message):
    with pytest.raises(js.InputError, match=message):
        js.with_input_cv(blackfin_fit, **cv)


def test_a_production_model_has_no_m(grouper_fit):
    with pytest.raises(js.InputError, match=r"natural_mortality: .* no such input. It has catch\."):
        js.with_input_cv(grouper_fit, natural_mortality=0.2)


def test_the_estimate_stays_and_a_new_statement_replaces_the_old(blackfin_fit, stated):
    assert stated.estimates == blackfin_fit.estimates
    assert stated.problem.shocks.size == blackfin_fit.data.catch.values.size + 1 + 1 + 10
    assert js.with_input_cv(stated, natural_mortality=0.1).problem.shocks.size == 1
    assert "0.15 on the level of natural_mortality" in stated.notes[-1]
    assert js.with_input_cv(stated).messages == blackfin_fit.messages
    np.testing.assert_array_equal(js.with_input_cv(stated).vector, blackfin_fit.vector)


def test_the_spread_of_an_input_does_not_move_the_centre_of_lognormal_limits():
    def limits(se, **inputs):
        values = np.array([[100.0], [se], [4.0]])
        return np.ravel(Normal(*values, True, input_variances=inputs).limits(0.9))

    exact, uncertain = limits(30.0), limits(50.0, catch=np.array([40.0**2]))
    assert uncertain.prod() == pytest.approx(exact.prod())
    assert np.diff(np.log(uncertain)) == pytest.approx(2 * 1.644854 * 0.5)


@pytest.mark.slow
def test_each_source_is_that_of_numpy_refits(blackfin, blackfin_delta, stated):
    def slope(**change):
        up, down = (
            numpy_refit(blackfin, stated.searched, **{k: step * x for k, x in change.items()})
            for step in (0.01, -0.01)
        )
        return (up - down) / 0.02

    method = js.delta(stated)
    table = js.variance_sources(method)
    se, shares = (
        table.pivot(index="quantity", columns="source", values=x) for x in ("se", "share")
    )
    se, exact = se.loc[stated.headline], blackfin_delta.summarize().loc[stated.headline]
    expected = {
        "catch_level": np.abs(slope(catch=1.0)),
        "natural_mortality": np.abs(slope(m=1.0)),
        "fixed_survivors": np.hypot(*(slope(survivors=x) for x in np.eye(10)[:2])),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(se[name], SD[name] * values, rtol=1e-3, atol=1e-5)
    np.testing.assert_allclose(se["indices"], exact["se"])
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    found = method.summarize().loc[stated.headline]
    np.testing.assert_allclose(found["se"], np.linalg.norm(se, axis=1))
    np.testing.assert_allclose(found["bias"], exact["bias"])

    # A slope in each catch cell, along one random direction.
    direction = np.random.default_rng(0).normal(size=blackfin.data.catch.values.shape)

    def headline(vector):
        values = reported_values(stated.problem, stated.state_at(vector))
        return np.array([values[name] for name in stated.headline])

    steps, used = 1e-4 * input_axes(stated)[: direction.size], len(NumpyAdapt(blackfin).catch)
    cells = [(headline(stated.vector + x) - headline(stated.vector - x)) / 2e-4 for x in steps]
    along = SD["catch"] * slope(catch=direction[-used:])
    np.testing.assert_allclose(direction.ravel() @ cells, along, rtol=2e-3)
    np.testing.assert_allclose(se["catch"], np.linalg.norm(cells, axis=0))


@pytest.mark.slow
def test_the_robust_method_adds_the_same_errors_to_its_own(blackfin_fit, stated):
    method, exact = js.robust(stated), js.robust(blackfin_fit).summarize().loc[stated.headline]
    table, usual = js.variance_sources(method), js.variance_sources(stated)
    of_indices = table["source"] == "indices"
    np.testing.assert_allclose(table["se"][of_indices], exact["se"])
    np.testing.assert_allclose(table["se"][~of_indices], usual["se"][~of_indices], atol=1e-12)
    found = method.summarize().loc[stated.headline]
    np.testing.assert_allclose(found["lower"] * found["upper"], exact["lower"] * exact["upper"])


@pytest.mark.slow
def test_m_holds_in_the_forecast_and_the_reference_points(blackfin, stated):
    def advice(change):
        data = blackfin.data.replace(natural_mortality=0.2 * np.exp(change))
        fit = js.fit(blackfin.model, data)
        years = [*blackfin.forecast.years, {"quota": 15000}]
        ssb = js.forecast(fit, blackfin.forecast.replace(years=years)).table["ssb"].iloc[-1]
        return np.array([ssb, js.reference_points(fit, blackfin.forecast).at["f0.1", "estimate"]])

    expected = SD["natural_mortality"] * np.abs(advice(0.01) - advice(-0.01)) / 0.02
    method = js.delta(stated)
    analytical = blackfin.risk.replace(delta="exact")
    table = js.variance_sources(method, blackfin.forecast, analytical, quota=15000)
    ssb = table.set_index(["quantity", "source"]).at[("ssb", "natural_mortality"), "se"]
    f01 = js.reference_points(method, blackfin.forecast).at["f0.1", "se"]
    np.testing.assert_allclose([ssb, f01], expected, rtol=1e-3)


@pytest.mark.slow
def test_replicates_are_numpy_refits_and_their_bias_is_the_estimators(
    blackfin, blackfin_bootstrap, stated
):
    method, model = js.bootstrap(stated, 1000), NumpyAdapt(blackfin)
    replicates, source = method.replicates()[stated.headline], resampler(stated, 1, inflate=True)
    for i in (0, replicates["ssb_1995"].idxmax(), replicates["ssb_1995"].idxmin()):
        shocks = method.refits.parameters[i, -stated.problem.shocks.size :]
        cells, level, survivors, m = np.split(shocks, [-12, -11, -1])
        catch = SD["catch"] * cells.reshape(-1, 10)[-len(model.catch) :] + SD["catch_level"] * level
        changes = catch, SD["natural_mortality"] * m, SD["fixed_survivors"] * survivors
        expected = numpy_refit(blackfin, stated.searched, *changes, np.asarray(source.draw(i))[:-1])
        np.testing.assert_allclose(replicates.loc[i], expected, rtol=1e-4)
    found, exact, linear = (
        x.summarize().loc[stated.headline] for x in (method, blackfin_bootstrap, js.delta(stated))
    )
    assert method.n_failed == 0
    np.testing.assert_allclose(found["bias"], exact["bias"], rtol=1e-3)
    np.testing.assert_allclose(found["log_se"], linear["log_se"], rtol=0.1)


@pytest.mark.slow
def test_a_run_writes_the_table_and_reopens(blackfin, tmp_path):
    options = UncertaintyOptions(methods=["delta", "bootstrap"], replicates=100, input_cv=CV)
    results = js.assess(blackfin.replace(uncertainty=options))
    js.write(results, tmp_path, report=False)
    table, again = pd.read_csv(tmp_path / "variance_sources.csv"), js.reopen(tmp_path)
    assert list(table["source"].unique()) == ["indices", *SOURCES]
    assert list(table["quantity"].unique()) == [*results.fit.headline, *blackfin.risk.references]
    risk = results.largest_quota.set_index(["method", "quantity", "level"])
    quota = table.loc[table["quantity"] == "ssb", "quota"].iloc[0]
    assert quota == pytest.approx(risk.at[("delta", "ssb", 0.1), "quota"])
    pd.testing.assert_frame_equal(again.quantities, results.quantities)
    pd.testing.assert_frame_equal(again.risk.table, results.risk.table)


@pytest.mark.slow
def test_the_tuned_vpa_is_tuned_again():
    case = js.example("southern-blue-whiting")
    fit = js.fit(case.model, case.data)
    stated, sd = js.with_input_cv(fit, natural_mortality=0.1), np.sqrt(np.log1p(0.1**2))
    m = case.data.biology("natural_mortality")[0]

    def tuned(shock):
        data = case.data.replace(natural_mortality=list(m * np.exp(sd * shock)))
        return js.fit(case.model, data).searched

    refits, size = js.bootstrap(stated, 20).refits, len(fit.searched)
    shocks = refits.parameters[:, -stated.problem.shocks.size :][
        :, stated.problem.shocks.are_uncertain
    ]
    moves = (refits.parameters[:, :size] - refits.with_exact_inputs[:, :size])[:3]
    np.testing.assert_allclose(moves, [tuned(x) - fit.searched for x in shocks[:3]], atol=1e-6)
    method = js.delta(stated)
    added = np.diag(method.covariance)[:size] - fit.problem.sampling.sd[:size] ** 2
    np.testing.assert_allclose(added, ((tuned(0.1) - tuned(-0.1)) / 0.2) ** 2, rtol=1e-3)
    table = js.variance_sources(method)
    assert list(table["source"].unique()) == ["indices", "natural_mortality", "future"]
    total = np.sqrt((table["se"] ** 2).groupby(table["quantity"]).sum())
    np.testing.assert_allclose(total, method.summarize().loc[total.index, "se"])


@pytest.mark.slow
def test_delta_and_bayes_carry_the_catch_of_a_users_model():
    """A level of the catch is that of the whole stock, so it adds its variance to that of log k."""
    fit = js.fit(Gompertz(), gompertz_stock())
    stated = js.with_input_cv(fit, catch={"level": 0.2})
    expected = np.sqrt(js.delta(fit).covariance.at["log_k", "log_k"] + np.log1p(0.2**2))
    methods = js.delta(stated), js.bayes(stated, chains=2, warmup=200, draws=5000)
    for method, tolerance in zip(methods, (1e-6, 0.1), strict=True):
        assert method.summarize().at["log_k", "se"] == pytest.approx(expected, rel=tolerance)


@pytest.mark.slow
def test_replicates_with_their_own_catches_do_not_stay_in_a_collapse():
    stock = gompertz_stock()
    stated = js.with_input_cv(js.fit(Gompertz(), stock), catch=0.2)
    refits, source = js.bootstrap(stated, 200).refits, resampler(stated, 1, inflate=True)
    assert refits.converged.all()
    for i in np.argsort(refits.objective)[-5:]:
        catch = stock.removals * np.exp(SD["catch"] * refits.parameters[i, 4:])
        observed = np.asarray(source.draw(i))[:-1]

        def residuals(x, catch=catch, observed=observed):
            gap = observed - np.log(gompertz_biomass(np.exp(x[0]), x[1], catch))[:-1, None]
            return (gap - gap.mean(axis=0)).ravel()

        best = optimize.least_squares(residuals, stated.searched + np.array([0.7, 0]))
        assert refits.objective[i] == pytest.approx(2 * best.cost, rel=1e-5)


@pytest.mark.slow
def test_a_replicate_whose_predicted_start_gives_no_stock_still_converges(grouper_fit):
    method = js.bootstrap(js.with_input_cv(grouper_fit, catch=0.15), 200, inflate=True)
    assert method.n_failed == 0
