"""With indices that are all but exact, a stated risk must be that of the future alone."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import jaxstock as js
from jaxstock.inference.sampled import BiasCorrected, Evaluated
from tests.simulation import MSY, K, simulate

DRAWS, SIGMA, F = 40_000, 0.6, 0.2
TOLERANCE = 0.03
slow = pytest.mark.slow


def methods_of(fit, bayes):
    found = [
        js.delta(fit),
        js.bootstrap(fit, 3000),
        js.bootstrap(fit, 3000, intervals="percentile"),
    ]
    return [*found, js.bayes(fit, draws=1000), js.bayes(fit, variational=True)] if bayes else found


@pytest.fixture(scope="module")
def exact_blackfin(blackfin, blackfin_fit):
    rng, rows = np.random.default_rng(1), blackfin_fit.residuals
    rows["exact"] = rows["predicted"] * rng.lognormal(0, 0.005, len(rows))
    indices = [
        index.replace(
            values=rows[rows["index"] == index.name].pivot(
                index="year", columns="age", values="exact"
            )
        )
        for index in blackfin.data.indices
    ]
    return js.fit(blackfin.model, blackfin.data.replace(indices=indices))


@pytest.fixture(scope="module")
def blackfin_methods(exact_blackfin):
    return methods_of(exact_blackfin, bayes=False)


def project(numbers, recruits, selectivity, m, weight, maturity, quota):
    """Years at F, then the quota. ``recruits`` has a row for each year after the first."""

    def catch(f):
        z = f * selectivity + m
        return numbers * f * selectivity / z * (1 - np.exp(-z)) @ weight

    def advance(f, young):
        return np.column_stack([young, (numbers * np.exp(-f * selectivity - m))[:, :-1]])

    for young in recruits[:-1]:
        numbers = advance(F, young)
    low, high = np.zeros((DRAWS, 1)), np.full((DRAWS, 1), 5.0)
    for _ in range(30):
        f = (low + high) / 2
        over = catch(f)[:, None] > quota
        low, high = np.where(over, low, f), np.where(over, f, high)
    after, z = advance(f, recruits[-1]), f[:, 0] + m[np.argmax(selectivity)]
    found = {"inverse_exploitation": z / f[:, 0] / (1 - np.exp(-z)), "f": f[:, 0]}
    for name, each in (("biomass", weight), ("ssb", weight * maturity)):
        found[name] = after @ each
        found[f"{name}_change"] = 100 * (after @ each / (numbers @ each) - 1)
    return found


def check(methods, forecast, quota, outcomes, shares=(0.1, 0.5)):
    """Each reference is a quantile of the simulation. Those that it hardly moves are no test."""
    outcomes = {k: x for k, x in outcomes.items() if x.std() > 0.03 * np.abs(x).mean()}
    assert len(outcomes) >= 2
    for share in shares:
        references = {
            name: np.quantile(x, 1 - share if name == "f_over_fmsy" else share)
            for name, x in outcomes.items()
        }
        table = js.risk(methods, forecast, js.Risk(quotas=[quota], **references)).table
        assert (table["probability"] - share).abs().max() < TOLERANCE, table.to_string()
        assert table["probability"].notna().all()
    return references


def blackfin_future(blackfin, fit, years):
    forecast = js.Forecast(
        years=[{"f": F}] * years,
        selectivity=blackfin.forecast.selectivity,
        recruitment={"curve": "mean", "sigma": SIGMA},
    )
    rng, mean = np.random.default_rng(2), np.log(fit.state.recruits[:-1]).mean()
    biology = (fit.data.biology(name)[-1] for name in ("natural_mortality", "weight", "maturity"))
    outcomes = project(
        np.tile(fit.state.survivors, (DRAWS, 1)),
        rng.lognormal(mean, SIGMA, (years + 1, DRAWS)),
        np.array(forecast.selectivity),
        *biology,
        15000,
    )
    return forecast, outcomes


def test_risk_limits_and_quota_four_years_ahead(blackfin, exact_blackfin, blackfin_methods):
    forecast, outcomes = blackfin_future(blackfin, exact_blackfin, 4)
    del outcomes["f"]
    references = check(blackfin_methods, forecast, 15000, outcomes, shares=(0.5, 0.1))
    assert references["biomass"] == pytest.approx(165_558, rel=0.01)
    curves = js.risk(blackfin_methods, forecast, js.Risk(quotas=[1e4, 2e4], **references))
    quotas = curves.largest_quota(0.1).set_index("quantity")["quota"]
    np.testing.assert_allclose(quotas["inverse_exploitation"], 15000, rtol=0.02)
    assert (curves.table["bias"].abs() < 0.02 * curves.table["se"]).all()


@slow
@pytest.mark.parametrize("years", [1, 9])
def test_every_method_and_risk_with_ages(blackfin, exact_blackfin, years):
    forecast, outcomes = blackfin_future(blackfin, exact_blackfin, years)
    points = js.reference_points(exact_blackfin, forecast)["estimate"]
    outcomes["b_over_bmsy"] = outcomes["ssb"] / points["biomass_at_f0.1"]
    outcomes["f_over_fmsy"] = outcomes.pop("f") / points["f0.1"]
    check(methods_of(exact_blackfin, bayes=True), forecast, 15000, outcomes)


@slow
def test_forecast_limits_are_the_quantiles_of_the_future(exact_blackfin, blackfin_methods):
    forecast = js.Forecast(years=[{"f": F}] * 2, recruitment={"curve": "mean", "sigma": SIGMA})
    median = np.exp(np.log(exact_blackfin.state.recruits[:-1]).mean())
    for method in blackfin_methods:
        table = js.forecast_limits(method, forecast)
        row = table.loc["recruits", 1997]
        expected = median * np.exp(SIGMA * ndtri([0.05, 0.95]))
        np.testing.assert_allclose(row[["lower", "upper"]], expected, rtol=0.06)
        assert row["adjusted"] == pytest.approx(median, rel=0.002)
        known = method.summarize("ssb").loc[1995, ["estimate", "lower", "upper"]]
        np.testing.assert_allclose(table.loc["ssb", 1995][known.index], known, rtol=1e-5)


@slow
@pytest.mark.parametrize("years", [0, 9])
def test_the_tuned_vpa(years):
    """With no curve, its own two years of noisy recruits are the whole future."""
    stock = simulate(n_years=20, noise=0.005).stock
    stock = stock.replace(indices=stock.indices[1:])
    fit = js.fit(js.TunedVpa(oldest_f_ages=[3, 4, 5], oldest_f_noise=0), stock)
    logs, selectivity = np.log(fit.state.recruits[:-1]), np.array([0.5, 0.8, 1, 0.9, 0.9, 0.9])
    curve = {"recruitment": {"curve": "mean", "sigma": SIGMA}} if years else {}
    forecast = js.Forecast(years=[{"f": F}] * years, selectivity=selectivity, **curve)
    sigma = SIGMA if years else logs.std(ddof=1)
    recruits = np.random.default_rng(2).lognormal(logs.mean(), sigma, (years + 2, DRAWS))
    numbers = np.column_stack([recruits[0], np.tile(fit.state.survivors[1:], (DRAWS, 1))])
    biology = [stock.biology(name)[-1] for name in ("natural_mortality", "weight", "maturity")]
    outcomes = project(numbers, recruits[1:], selectivity, *biology, 20000)
    del outcomes["f"]
    check(methods_of(fit, bayes=False), forecast, 20000, outcomes)


@slow
@pytest.mark.parametrize("years", [1, 9])
def test_the_production_model(years):
    def year(biomass, f):
        """Schaefer's equation, solved: the next biomass, and the catch."""
        r = 4 * MSY / K
        growth = 1 + r / K * biomass * np.expm1(r - f) / (r - f)
        return biomass * np.exp(r - f) / growth, f * K / r * np.log(growth)

    rng, path, catches = np.random.default_rng(3), [0.9 * K], []
    for f in [*np.linspace(0.02, 0.39, 15), *[0.1] * 10]:
        following, caught = year(path[-1], f)
        path.append(following)
        catches.append(caught)
    index = dict(enumerate(path[:-1] * rng.lognormal(0, 0.002, 25), 1970))
    stock = js.BiomassStock(
        catch=dict(enumerate(catches, 1970)),
        indices=[js.BiomassIndex(name="survey", values=index, timing=0)],
    )
    fit = js.fit(js.Production(msst=0.5), stock)

    biomass = np.full(DRAWS // 4, path[-1])
    for _ in range(years):
        biomass = year(biomass, F)[0] * rng.lognormal(0, 0.15, len(biomass))
    f = np.array([brentq(lambda f, b=b: year(b, f)[1] - 60, 1e-3, 4.9) for b in biomass])
    after = year(biomass, f)[0] * rng.lognormal(0, 0.15, len(biomass))
    outcomes = {"biomass": after, "biomass_change": 100 * (after / biomass - 1)}
    outcomes |= {"b_over_bmsy": after / 500, "b_over_msst": after / 250, "f_over_fmsy": f / 0.2}
    forecast = js.Forecast(years=[{"f": F}] * years, process_sd=0.15)
    check(methods_of(fit, bayes=True), forecast, 60, outcomes)


def test_bias_correction_moves_the_estimator_and_leaves_the_future():
    """A bias of 0.3 in an error of 1 is taken out of the sum, however wide the future is."""
    rng, spreads = np.random.default_rng(4), np.array([0.0, 1.0, 20.0])
    errors = np.tile(rng.normal(0.3, 1, (200_000, 1)), 3)
    replicates = errors + spreads * rng.normal(size=errors.shape)
    found = BiasCorrected(Evaluated(np.zeros(3), replicates, errors, np.zeros(3, bool)))
    total = np.hypot(1, spreads)
    np.testing.assert_allclose(found.probability_below(-0.3 - total), ndtr(-1), atol=0.004)
    np.testing.assert_allclose((found.limits(0.8)[1] + 0.3) / total, ndtri(0.9), atol=0.02)
    np.testing.assert_allclose(found.bias, 0.3, atol=0.01)
    np.testing.assert_allclose(found.probability_below(found.limits(0.8)[0]), 0.1, atol=1e-4)
