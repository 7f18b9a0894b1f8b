"""The state-space production model against its equations in plain NumPy, and its settings."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

import jaxstock as js
from jaxstock.diagnostics.checklist import serious_failures
from jaxstock.models.state_space_production.problem import on_grid

MODEL = js.StateSpaceProduction(fixed={"shape": 1.5}, priors={"r": {"median": 0.5, "sd": 0.3}})


@pytest.fixture(scope="module")
def stock():
    return js.example("red-grouper").data


@pytest.fixture(scope="module")
def fit(stock):
    return js.fit(MODEL, stock)


def a_year_later(log_b, f, p, errors):
    """Biomass and catch, in the form of Pedersen and Berg (2017)."""
    n, catch = p["shape"], 0.0
    for error in errors:
        catch += f * np.exp(log_b) / 16
        growth = n ** (n / (n - 1)) / (n - 1) * p["m"] / p["k"]
        growth *= 1 - (np.exp(log_b) / p["k"]) ** (n - 1)
        log_b = log_b + (growth - f - p["process_sd"] ** 2 / 2) / 16 + error
    return np.exp(log_b), catch


@pytest.mark.slow
def test_the_median_advised_catch_is_that_of_the_equations(fit):
    p, advice = fit.estimates, js.ices_advice(fit)
    f = p["fmsy"] * min(1, p["b_over_bmsy"] / 0.5)
    catch = a_year_later(np.log(fit.state.biomass[-1]), f, p, np.zeros(16))[1]
    assert advice["median_catch"] == pytest.approx(catch, rel=1e-6)
    assert advice["advice"] == pytest.approx(
        catch * np.exp(norm.ppf(0.35) * advice["log_catch_sd"])
    )
    assert js.ices_advice(fit, limit=10)["advice"] == 0
    halved = js.ices_advice(fit, trigger=2 * p["b_over_bmsy"])["f_multiplier"]
    assert halved == pytest.approx(f / p["f_now"] / 2 * max(1, 0.5 / p["b_over_bmsy"]))


@pytest.mark.slow
def test_the_advice_follows_the_interim_year(fit):
    p, forecast = fit.estimates, js.Forecast(years=[{"f": 0.3}])
    start = a_year_later(np.log(fit.state.biomass[-1]), 0.3, p, np.zeros(16))[0]
    f = p["fmsy"] * min(1, start / p["bmsy"] / 0.5)
    advice = js.ices_advice(fit, forecast)
    assert advice["b_over_bmsy"] == pytest.approx(start / p["bmsy"])
    assert advice["median_catch"] == pytest.approx(
        a_year_later(np.log(start), f, p, np.zeros(16))[1]
    )
    assert advice["log_catch_sd"] > js.ices_advice(fit)["log_catch_sd"]


@pytest.mark.slow
def test_a_zero_catch_is_a_closed_fishery():
    rng, biomass, catch = np.random.default_rng(2), [900.0], []
    truth = {"shape": 2, "m": 100, "k": 1000, "process_sd": 0.004}
    for f in [*np.linspace(0.1, 0.45, 14), *[0] * 6, *np.linspace(0.1, 0.25, 11)]:
        following, caught = a_year_later(np.log(biomass[-1]), f, truth, rng.normal(0, 0.001, 16))
        biomass.append(following)
        catch.append(caught * rng.lognormal(0, 0.01))
    survey = dict(enumerate(0.01 * np.array(biomass) * rng.lognormal(0, 0.01, 32), 1980))
    index = js.BiomassIndex(name="Survey", values=survey, timing=0)
    stock = js.BiomassStock(catch=dict(enumerate(catch, 1980)), indices=[index])
    fit = js.fit(js.StateSpaceProduction(fixed={"shape": 2}), stock)
    assert np.flatnonzero(fit.state.catch == 0).tolist() == list(range(14, 20))
    assert (fit.estimates["fmsy"], fit.estimates["bmsy"]) == pytest.approx((0.2, 500), rel=0.05)


@pytest.mark.slow
def test_an_ill_determined_process_error_makes_no_false_collapse(reference_data):
    case = js.load(reference_data / "spict/hake/assessment.toml")
    delta, unfished = js.delta(js.fit(case.model, case.data)), js.Forecast(years=[{"quota": 0}])
    risk = js.risk(delta, unfished, js.Risk(quotas=[0], b_over_bmsy=0.3)).table
    assert risk["probability"].item() < 0.001
    limits = js.forecast_limits(delta, unfished).loc["biomass"]
    assert limits["lower"].iloc[1] > limits["lower"].iloc[0]
    assert (limits["bias"] == 0).all()


@pytest.mark.slow
def test_a_forecast_has_the_noise_of_every_step(fit):
    rng, root, size = np.random.default_rng(1), fit.curvature.root, len(fit.searched)
    draws = fit.vector + rng.normal(size=(20_000, len(root))) @ root.T
    p = dict(zip(fit.problem.parameters.names, np.exp(draws[:, :size].T), strict=True))
    errors = rng.normal(size=(16, len(draws))) * p["process_sd"] / 4
    start = on_grid(draws[:, -32:])[0][:, 0]
    wanted = np.quantile(a_year_later(start, 0.2, p | MODEL.fixed, errors)[0], [0.1, 0.9])
    limits = js.forecast_limits(js.delta(fit), js.Forecast(years=[{"f": 0.2}]), level=0.8)
    found = limits.loc["biomass", fit.years[-1] + 1][["lower", "upper"]].astype(float)
    np.testing.assert_allclose(found, wanted, rtol=0.05)


@pytest.mark.slow
def test_a_prior_that_moves_the_advice_is_said_to_drive_it(stock):
    model = MODEL.replace(priors={"r": {"median": 0.03, "sd": 0.05}}, reference_points="stochastic")
    table = js.prior_effects(js.fit(model, stock)).set_index("quantity")
    without = js.ices_advice(js.fit(model.replace(priors={"r": {"median": 0.03, "sd": 10}}), stock))
    assert table.loc["r", "without"] == pytest.approx(without["advice"], rel=1e-3)
    assert table.loc["r", "drives"]
    assert "shape" not in table.index


@pytest.mark.slow
def test_each_failed_check_has_a_remedy(stock):
    table = js.checklist(js.fit(MODEL.replace(fixed={"shape": 0.05}), stock)).set_index("check")
    assert len(table) == 7
    assert not table.loc["shape of the curve", "passed"]
    assert (table["passed"] == (table["remedy"] == "")).all()
    assert "shape of the curve" in " ".join(serious_failures(table.reset_index()))
    assert not table.loc["residuals", "serious"]


@pytest.mark.slow
def test_reference_points_are_deterministic_outside_the_stochastic_formulae(stock):
    model = MODEL.replace(fixed={"shape": 0.5})
    found = js.fit(model, stock)
    assert found.model.reference_points == "deterministic"
    bmsy = found.estimates["k"] * 0.5 ** (1 / (1 - 0.5))
    assert found.estimates["bmsy"] == pytest.approx(bmsy)
    assert found.estimates["fmsy"] == pytest.approx(found.estimates["m"] / bmsy)
    assert not any("formulae" in text for text in found.warnings)
    asked = js.fit(model.replace(reference_points="stochastic"), stock)
    assert asked.estimates["bmsy"] < 0.999 * bmsy
    assert any("outside the range of their formulae" in text for text in asked.warnings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fixed": {"r": 0.3}}, "model.fixed.r: .* narrow prior"),
        ({"fixed": {"shap": 2}}, "no such parameter.*shape"),
        ({"priors": {"depletion": "off"}}, "model.priors.depletion: this model has no such"),
        ({"priors": {"r": {"distribution": "uniform", "lower": 0.1, "upper": 1}}}, "lognormal"),
        ({"sd_factors": {"catches": {1990: 2}}}, "no such series.*catch"),
        ({"sd_factors": {"catch": {1900: 2}}}, "1900 is outside"),
    ],
)
def test_settings_that_do_not_suit_the_stock_are_refused(stock, settings, message):
    with pytest.raises(js.InputError, match=message):
        js.StateSpaceProduction(**settings).check(stock)


def test_an_index_at_the_end_of_a_year_sees_the_next_start(stock):
    late = stock.replace(indices=[stock.indices[0].replace(timing=1.0)])
    usual, moved = (MODEL.bind(data) for data in (stock, late))
    np.testing.assert_array_equal(
        moved.observations.values[1:, 1], usual.observations.values[:-1, 1]
    )
    assert (usual.seen_at.argmax(), moved.seen_at.argmax()) == (8, 0)
    trend = {"rate": 0.02, "start": stock.years[0], "end": stock.years[-1]}
    late = late.replace(indices=[late.indices[0].replace(catchability_trend=trend)])
    factors = np.exp(MODEL.bind(late).log_trend[1:, 1])
    np.testing.assert_allclose(factors, 1 + 0.02 * np.arange(len(stock.years)))


def test_a_changed_catch_is_as_if_the_data_had_changed(stock):
    (catch,) = MODEL.bind(stock).exact_inputs()
    change = np.linspace(-0.2, 0.3, len(catch.sd))
    other = MODEL.bind(stock.replace(catch=stock.catch.to_pandas() * np.exp(change)))
    changed = MODEL.bind(stock).with_inputs({"catch": change})
    np.testing.assert_allclose(changed.observations.values, other.observations.values)


def test_the_production_models_settings_are_named_when_dropped():
    case = js.example("red-grouper", {"model.kind": "state-space-production"})
    assert any("ignores model.curve" in text for text in case.check())


def test_the_ices_rule_needs_this_model(grouper):
    with pytest.raises(js.InputError, match="state-space-production"):
        js.ices_advice(grouper)


@pytest.mark.parametrize(("peak", "converged"), [(0.05, True), (0.5, False), (0.5, True)])
def test_a_shape_that_fails_is_held_at_schaefers(stock, peak, converged):
    def fit(model):
        is_held = "shape" in model.fixed
        points = {f"{kind}{x}": 0.5 for kind in ("", "deterministic_") for x in ("fmsy", "msy")}
        points |= dict.fromkeys(("bmsy", "deterministic_bmsy"), 0.5 if is_held else peak)
        state = SimpleNamespace(k=1.0, shape=2.0, **points)
        return SimpleNamespace(converged=converged or is_held, state=state)

    fixed = js.StateSpaceProduction().settle(stock, fit).model.fixed
    assert fixed == ({} if converged and peak == 0.5 else {"shape": 2})
    assert not js.StateSpaceProduction(priors={"shape": "off"}).settle(stock, fit).model.fixed


@pytest.mark.slow
def test_a_closed_fishery_does_not_fail_a_check_for_want_of_an_f(stock):
    catch = stock.catch.to_pandas()
    catch.iloc[-1] = 0.0
    table = js.checklist(js.fit(MODEL, stock.replace(catch=catch))).set_index("check")
    assert table.loc["width of the limits", "passed"]
    assert "F/Fmsy" not in table.loc["retrospective pattern", "finding"]
