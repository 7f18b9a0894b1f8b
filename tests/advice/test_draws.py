"""All of a method's advice is a count over one set of draws of the stock."""

import numpy as np
import pytest
from scipy.optimize import brentq

import jaxstock as js
from tests.own_models import DelayDifference

SHORT_CHAINS = {"chains": 2, "warmup": 100, "draws": 200}


@pytest.fixture(scope="module")
def methods(blackfin_fit, blackfin_delta, blackfin_bootstrap):
    return [js.robust(blackfin_fit), blackfin_delta, blackfin_bootstrap]


def ssb_after(numbers, quotas, stock, selectivity):
    """Baranov's equation in NumPy, with F capped at 5."""
    m, weight, maturity = (
        stock.biology(x)[-1] for x in ("natural_mortality", "weight", "maturity")
    )

    def excess(f, quota):
        z = f * selectivity + m
        return numbers * f * selectivity / z * (1 - np.exp(-z)) @ weight - quota

    for quota in quotas:
        f = 5 if excess(5, quota) < 0 else brentq(excess, 0, 5, (quota,), xtol=1e-12)
        numbers = np.append(25000, (numbers * np.exp(-f * selectivity - m))[:-1])
    return numbers @ (weight * maturity)


def test_a_risk_is_the_share_of_the_draws_projected_in_numpy(blackfin, methods):
    selectivity, settings = (
        np.array(blackfin.forecast.selectivity),
        js.Risk(quotas=[25000], ssb=5e4),
    )
    for method in methods:
        survivors = [np.append([25000, 20000], np.exp(x[:8])) for x in method.draws.vectors]
        ssb = np.array(
            [ssb_after(x, [20000, 25000], blackfin.data, selectivity) for x in survivors]
        )
        found = js.risk(method, blackfin.forecast, settings).table["probability"].item()
        assert found == pytest.approx(np.mean(ssb < 5e4), abs=1e-9)
        # The robust method's stock is moved down to near the limit.
        assert 0.5 < found < 0.9 if method.name == "robust" else 0.15 < found < 0.45


def test_the_draws_give_the_last_ssb_the_interval_that_the_method_states(blackfin, methods):
    for method in methods:
        stated = method.summarize("ssb").loc[1995, ["lower", "upper"]]
        drawn = js.forecast_limits(method, blackfin.forecast).loc["ssb", 1995][stated.index]
        np.testing.assert_allclose(drawn, stated, rtol=0.005)


def test_the_draws_do_not_add_the_convexity_of_young_cohorts_again(blackfin, blackfin_delta):
    """So they agree with the analytical risk, which removes each quantity's own bias."""
    drawn, analytical = (
        js.risk(blackfin_delta, blackfin.forecast, blackfin.risk.replace(delta=form)).table
        for form in ("draws", "exact")
    )
    np.testing.assert_allclose(drawn["probability"], analytical["probability"], atol=0.05)


def test_draws_of_a_production_model_stay_on_its_ridge(grouper, grouper_fit):
    """Normal draws of its parameters would mostly collapse before the last catch."""
    delta = js.delta(grouper_fit)
    limits = js.forecast_limits(delta, grouper.forecast)
    for name in ("biomass", "b_over_bmsy"):
        stated = delta.summarize(name).iloc[-1][["lower", "upper"]]
        np.testing.assert_allclose(limits.loc[name, 2009][stated.index], stated, rtol=0.03)


def test_a_status_quo_option_has_the_risk_of_its_own_pattern_at_age(blackfin, blackfin_delta):
    forecast = blackfin.forecast.replace(selectivity=[1, 1, 1, 0, 0, 0, 0, 0, 0, 0], years=[])
    point = js.advice_sheet(
        blackfin_delta.fit, forecast, js.AdviceSheet(option=[{"rule": "status-quo"}])
    ).iloc[0]
    options = [{"rule": "status-quo"}, {"quota": point["catch"]}]
    sheet = js.AdviceSheet(option=options, limit=point["ssb"])
    own, of_young_fish = js.advice_sheet(blackfin_delta, forecast, sheet)["risk_delta"]
    assert 0.5 < own < 0.65
    assert of_young_fish < own - 0.1


def check_one_answer(method, forecast, quotas):
    """Risk rises with the quota, and every table gives one event the same probability."""
    fit, count = method.fit, len(method.draws)
    stock = "ssb" if "ssb" in fit.state.timeseries() else "biomass"
    status = {"f_over_fmsy": 1, "b_over_bmsy": 1} if fit.ages or hasattr(fit.state, "fmsy") else {}
    quota, year = quotas[len(quotas) // 2], fit.years[-1] + len(forecast.years)
    with_quota = forecast.replace(years=[*forecast.years, {"quota": quota}])
    ends = js.forecast_limits(method, with_quota).loc[stock, year + 1]

    def agree(one, other, n=count):
        p = np.clip((one + other) / 2, 0.02, 0.98)
        assert abs(one - other) < 4 * np.sqrt(p * (1 - p) * (1 / count + 1 / n))

    def risks(limit):
        settings = js.Risk(quotas=quotas, **{stock: limit, f"{stock}_change": 0}, **status)
        table = js.risk(method, forecast, settings).table
        return table.pivot(index="quota", columns="quantity", values="probability")

    table = risks(ends["lower"])
    assert (table.diff().iloc[1:] >= 0).all(axis=None)
    assert (table.iloc[-1] > table.iloc[0]).any()
    agree(table.at[quota, stock], 0.05)
    agree(risks(ends["upper"]).at[quota, stock], 0.95)

    limit = float(np.sqrt(max(ends["lower"], 1e-2 * ends["upper"]) * ends["upper"]))
    stated = risks(limit).at[quota, stock]
    sheet = js.advice_sheet(
        method, forecast, js.AdviceSheet(option=[{"quota": quota}], limit=limit)
    )
    assert sheet[f"risk_{method.name}"].item() == pytest.approx(stated, abs=1e-9)
    loop = js.Evaluation(rule=[{"quota": quota}], years=3, assessment="perfect", simulations=2000)
    futures = js.evaluate(method, forecast, loop).futures
    agree(float((futures["ssb"].sel(year=year + 1) < limit).mean()), stated, 2000)
    if status:
        matrix = js.kobe(method, forecast, js.Kobe(quotas=quotas, years=2))
        cells = matrix.set_index(["year", "quota"]).sort_index()
        assert (cells.groupby("year")["both"].diff().dropna() <= 0).all()
        agree(1 - cells.at[(year, quota), "f_below_fmsy"], table.at[quota, "f_over_fmsy"])
        agree(1 - cells.at[(year + 1, quota), "b_above_bmsy"], table.at[quota, "b_over_bmsy"])


def example(name, **settings):
    case = js.example(name, {key.replace("__", "."): x for key, x in settings.items()})
    return case.model, case.data, case.forecast


MODELS = {
    "adapt": lambda: example("blackfin", forecast__recruits="default"),
    "tuned VPA": lambda: example("southern-blue-whiting"),
    "state-space": lambda: example("blackfin", model__kind="state-space"),
    "production": lambda: example("red-grouper"),
    "state-space production": lambda: example(
        "red-grouper", model__kind="state-space-production", model__fixed__shape=2
    ),
    "a user's": lambda: (DelayDifference(m=0.15), *example("red-grouper")[1:]),
}
STUDIES = ("state-space", "state-space production", "a user's")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=pytest.mark.study) if x in STUDIES else x for x in MODELS]
)
def test_every_model_and_method_gives_one_answer(name):
    model, data, forecast = MODELS[name]()
    fit = js.fit(model, data)
    is_latent = bool(fit.estimator.has_states)
    found = [js.delta(fit), js.bootstrap(fit, 64 if is_latent else 500)]
    if fit.estimator.has_objective:
        chains = {"chains": 1, "warmup": 50, "draws": 50} if is_latent else SHORT_CHAINS
        found += [js.robust(fit), js.bayes(fit, **chains)]
    if fit.estimator.has_objective and not is_latent:
        found.append(js.bayes(fit, variational=True, **SHORT_CHAINS))
    last_catch = js.forecast(fit, forecast).table["catch"].iloc[0]
    quotas = [float(f"{x:.3g}") for x in last_catch * np.array([0, 0.3, 0.7, 1.5, 4])]
    for method in found:
        if method.has_draws:
            check_one_answer(method, forecast, quotas)
        else:
            assert any(" gives no " in text for text in method.warnings)
    assert sum(method.has_draws for method in found) >= 2
