"""Rules, landings, fleets, recruitment and catch options, against plain NumPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq, fsolve, minimize_scalar
from scipy.special import ndtri

import jaxstock as js
from jaxstock._base.compiling import compiled
from jaxstock.advice.forecast import make_plan
from jaxstock.data.landed import landed_share
from jaxstock.errors import InputError
from tests.cli.test_cli import command

M = 0.2
WEIGHT = np.array([0.36, 0.72, 1.08, 1.56, 2.32, 3.22, 4.24, 5.31, 6.49, 8.77])
SPAWNING = WEIGHT * (np.arange(10) >= 4)
SELECTIVITY = np.array([0.01, 0.29, 0.86, 1.00, 0.73, 0.59, 0.51, 0.41, 0.33, 0.77])
LANDED = np.array([0, 0.3, 0.7, 0.9, 1, 1, 1, 1, 1, 1])
YOUNG, OLD = np.linspace(1, 0.1, 10), np.linspace(0, 3, 10)


def caught(numbers, f):
    return WEIGHT * numbers * f / (f + M) * -np.expm1(-f - M)


def aged(numbers, f, recruits=25000):
    return np.append(recruits, (numbers * np.exp(-f - M))[:-1])


def f_for(numbers, amount, counted=1.0, pattern=SELECTIVITY):
    return brentq(
        lambda f: np.sum(counted * caught(numbers, f * pattern)) - amount, 0, 5, xtol=1e-14
    )


def test_every_kind_of_rule_agrees_with_numpy(blackfin, blackfin_fit):
    years = [
        {"f": 0.9, "max_change": 0.1},
        {"f": 0.3, "trigger": 200_000},
        {"f": 0.3, "trigger": 1000},
        {"rule": "fmax", "share": 0.8},
        {"ssb_target": 60_000},
        {"landings": 15_000},
        {"discards": 2000},
        {"quota": 100, "max_change": 0.25},
        {"rule": "previous", "share": 0.5},
        {"rule": "status-quo", "trigger": 400_000},
        lambda now: 0.2 * now.ssb / 1e5 + 0.001 * now.year,
        lambda now: {"quota": jnp.minimum(now.previous_catch, 0.1 * now.biomass)},
    ]
    settings = blackfin.forecast.replace(years=years, landed_share=list(LANDED))
    table = js.forecast(blackfin_fit, settings).table

    def yield_per_recruit(f):
        survival = np.exp(-np.append(0, np.cumsum(f * SELECTIVITY + M)[:-1]))
        return caught(survival, f * SELECTIVITY) @ LANDED

    fmax = minimize_scalar(lambda f: -yield_per_recruit(f), (0.1, 0.5, 2), tol=1e-10).x
    status_quo = blackfin_fit.state.fishing_mortality[-1]
    rules = [
        lambda n, c, _: SELECTIVITY * f_for(n, 1.1 * c),
        lambda n, *_: SELECTIVITY * 0.3 * (n @ SPAWNING) / 200_000,
        lambda *_: SELECTIVITY * 0.3,
        lambda *_: SELECTIVITY * 0.8 * fmax,
        lambda n, *_: (
            SELECTIVITY * brentq(lambda f: aged(n, f * SELECTIVITY) @ SPAWNING - 60_000, 0, 5)
        ),
        lambda n, *_: SELECTIVITY * f_for(n, 15_000, LANDED),
        lambda n, *_: SELECTIVITY * f_for(n, 2000, 1 - LANDED),
        lambda n, c, _: SELECTIVITY * f_for(n, 0.75 * c),
        lambda n, c, f: 0.5 * f,
        lambda n, *_: status_quo * (n @ SPAWNING) / 400_000,
        lambda n, *_: SELECTIVITY * (0.2 * (n @ SPAWNING) / 1e5 + 0.01),
        lambda n, c, _: SELECTIVITY * f_for(n, min(c, 0.1 * n @ WEIGHT)),
    ]
    numbers, f = blackfin_fit.state.numbers[-1], status_quo
    catch = blackfin.data.catch.values[-1] @ WEIGHT
    for rule, (_, row) in zip(rules, table.iterrows(), strict=False):
        f = rule(numbers, catch, f)
        catch, landings = caught(numbers, f).sum(), caught(numbers, f) @ LANDED
        expected = [numbers @ SPAWNING, catch, landings, catch - landings]
        np.testing.assert_allclose(
            row[["ssb", "catch", "landings", "discards"]].astype(float), expected, rtol=1e-6
        )
        numbers = aged(numbers, f)


@pytest.mark.parametrize("trigger", [1000, 1_000_000])
def test_a_limit_on_change_is_suspended_below_the_trigger(blackfin, blackfin_fit, trigger):
    years = [{"f": 0.01, "trigger": trigger, "max_change": 0.1}]
    found = js.forecast(blackfin_fit, blackfin.forecast.replace(years=years)).table["catch"].iloc[0]
    numbers, limited = blackfin_fit.state.numbers[-1], 0.9 * blackfin.data.catch.values[-1] @ WEIGHT
    reduced = caught(numbers, SELECTIVITY * 0.01 * (numbers @ SPAWNING) / trigger).sum()
    assert found == pytest.approx(reduced if trigger > numbers @ SPAWNING else limited)


def test_a_production_forecast_lacks_noise_until_it_is_stated(grouper_fit):
    assert "forecast.process_sd" in make_plan(grouper_fit, js.Forecast()).lacks_noise
    for sd, n_noise in ((0, 0), (0.2, 1)):
        planned = make_plan(grouper_fit, js.Forecast(process_sd=sd))
        assert (planned.lacks_noise, planned.plan.n_noise) == (None, n_noise)


def test_a_rule_is_worked_out_in_each_replicate(blackfin, blackfin_fit):
    method = js.bootstrap(blackfin_fit, 100, intervals="percentile")
    settings = blackfin.forecast.replace(years=[{"f": 0.3, "trigger": 100_000}])
    limits = js.forecast_limits(method, settings).loc[("f", 1995)]
    f = 0.3 * np.minimum(method.replicates()["ssb_1995"] / 100_000, 1)
    np.testing.assert_allclose(
        limits[["lower", "upper"]].astype(float), np.quantile(f, [0.05, 0.95])
    )


def test_an_edited_rule_is_not_answered_from_compiled_code(grouper_fit):
    fit, level = grouper_fit, [0.1]
    settings = js.Forecast(years=[lambda now: level[0]])
    assert js.forecast(fit, settings).table["f"].iloc[0] == 0.1
    level[0] = 0.2
    assert js.forecast(fit, settings).table["f"].iloc[0] == 0.2
    with pytest.raises(InputError, match=r"jnp\.where in place of if"):
        js.forecast(fit, js.Forecast(years=[lambda now: 0.1 if now.ssb > 1 else 0]))


def test_rules_without_ages_agree_with_the_logistic_curve(grouper_fit):
    fit = grouper_fit
    biomass, r, k = fit.state.biomass[-1], 2 * float(fit.state.fmsy), float(fit.state.k)
    years = [{"rule": "fmsy", "share": 0.5, "trigger": 2 * biomass}, {"ssb_target": biomass}]
    table = js.forecast(fit, js.Forecast(years=[*years, {"f": 0, "max_change": 0.3}])).table
    net = r - r / 8
    following = net * biomass * np.exp(net) / (net + r / k * biomass * np.expm1(net))
    np.testing.assert_allclose(table["f"].iloc[0], r / 8)
    np.testing.assert_allclose(table["biomass"].iloc[1:3], [following, biomass])
    np.testing.assert_allclose(table["catch"].iloc[2], 0.7 * table["catch"].iloc[1])


def test_fleets_take_their_shares(blackfin, blackfin_fit):
    fleets = [
        {"name": "trawl", "selectivity": list(YOUNG), "share": 0.7},
        {"name": "nets", "selectivity": list(OLD), "share": 0.3},
    ]
    years = [{"quota": 30_000}, {"f": 0.4}]
    table = js.forecast(
        blackfin_fit, blackfin.forecast.replace(years=years, selectivity=None, fleet=fleets)
    ).table

    def by_fleet(numbers, efforts):
        each = efforts[:, None] * [YOUNG, OLD]
        return each / each.sum(axis=0) @ caught(numbers, each.sum(axis=0)), each.sum(axis=0)

    numbers = blackfin_fit.state.numbers[-1]
    efforts = fsolve(lambda e: by_fleet(numbers, e)[0] - [21_000, 9000], [0.1, 0.1], xtol=1e-12)
    numbers = aged(numbers, by_fleet(numbers, efforts)[1])

    def gaps(efforts):
        catches, f = by_fleet(numbers, efforts)
        return catches[0] / catches.sum() - 0.7, f.max() - 0.4

    second = by_fleet(numbers, fsolve(gaps, efforts, xtol=1e-12))[0]
    np.testing.assert_allclose(table[["catch_trawl", "catch_nets"]][:2], [[21_000, 9000], second])
    np.testing.assert_allclose(table["ssb"].iloc[1], numbers @ SPAWNING)


def test_the_landed_share_is_by_weight_over_recent_years(blackfin):
    catch = blackfin.data.catch
    kept = np.outer(np.linspace(0.5, 0.9, len(catch.years)), LANDED)
    landings, discards = (
        js.Table(catch.values * x, years=catch.years, ages=catch.ages) for x in (kept, 1 - kept)
    )
    stock = blackfin.data.replace(
        landings_at_age=landings,
        discards_at_age=discards,
        landings_weight=list(1.1 * WEIGHT),
        discards_weight=list(0.5 * WEIGHT),
    )
    landed, lost = (x * part.values[-3:] * WEIGHT for x, part in [(1.1, landings), (0.5, discards)])
    expected = landed.sum(axis=0) / (landed + lost).sum(axis=0)
    np.testing.assert_allclose(landed_share(stock, range(1992, 1995)), expected)
    pooled = landed_share(stock.replace(plus_age=8, plus_group=True), range(1992, 1995))
    np.testing.assert_allclose(pooled[-1], landed[:, 7:].sum() / (landed + lost)[:, 7:].sum())


def test_a_ricker_curve_and_its_fmsy_agree_with_a_regression(blackfin, blackfin_fit):
    state = blackfin_fit.state
    settings = blackfin.forecast.replace(
        years=[{"rule": "fmsy"}], recruits=None, recruitment={"curve": "ricker"}
    )
    table = js.forecast(blackfin_fit, settings).table
    slope, level = np.polyfit(state.ssb[:-2], np.log(state.recruits[1:-1] / state.ssb[:-2]), 1)

    def equilibrium_yield(f):
        survival = np.exp(-np.append(0, np.cumsum(f * SELECTIVITY + M)[:-1]))
        spawners = survival @ SPAWNING
        recruits = (level + np.log(spawners)) / (-slope * spawners)
        return recruits * caught(survival, f * SELECTIVITY).sum()

    fmsy = minimize_scalar(
        lambda f: -equilibrium_yield(f), bounds=(0, 1), options={"xatol": 1e-9}
    ).x
    expected = state.ssb[-1] * np.exp(level + slope * state.ssb[-1])
    np.testing.assert_allclose(
        [table["recruits"].iloc[1], table["f"].iloc[0]], [expected, fmsy], rtol=1e-6
    )


def test_resampled_recruits_are_those_of_past_years_each_as_likely(blackfin, blackfin_fit):
    recruitment = {"curve": "mean", "resample": True, "years": "1985-1994"}
    settings = blackfin.forecast.replace(
        years=[{"f": 0}] * 20, recruits=None, recruitment=recruitment
    )
    plan = make_plan(blackfin_fit, settings).plan
    noise = np.pad(ndtri((np.arange(20) + 0.5) / 20), 1)
    recruits = compiled(type(plan).project)(plan, blackfin_fit.state, None, noise).recruits[1:]
    np.testing.assert_allclose(recruits, np.repeat(blackfin_fit.state.recruits[-11:-1], 2))


def test_the_advice_sheet_agrees_with_numpy(blackfin, blackfin_fit):
    method = js.bootstrap(blackfin_fit, 100, intervals="percentile")
    options = [{"name": "Closed", "f": 0}, {"f": 0.4, "trigger": 150_000}, {"landings": 18_000}]
    settings = blackfin.forecast.replace(landed_share=list(LANDED))
    table = js.advice_sheet(method, settings, js.AdviceSheet(option=options, limit=70_000))

    def after_interim(numbers):
        return aged(numbers, SELECTIVITY * f_for(numbers, 20_000))

    start, rows = after_interim(blackfin_fit.state.numbers[-1]), []
    others = [after_interim(x) for x in method.replicates(lambda x: x.numbers[-1]).to_numpy()]
    for f in (0, 0.4 * start @ SPAWNING / 150_000, f_for(start, 18_000, LANDED)):
        catch, ssb = caught(start, f * SELECTIVITY), aged(start, f * SELECTIVITY) @ SPAWNING
        left = [aged(x, SELECTIVITY * f_for(x, catch.sum())) @ SPAWNING for x in others]
        changes = 100 * (ssb / (start @ SPAWNING) - 1), catch.sum() / 200 - 100
        rows.append([catch.sum(), catch @ LANDED, f, ssb, *changes, np.mean(np.less(left, 70_000))])
    columns = ["catch", "landings", "f", "ssb", "ssb_change", "catch_change", "risk_bootstrap"]
    np.testing.assert_allclose(table[columns], rows, rtol=1e-8, atol=1e-9)
    assert list(table["option"]) == ["Closed", "f 0.4 trigger 150000", "landings 18000"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"years": [{"quota": 5, "trigger": 3}]}, r"years\[1\]\.trigger: does not apply to quota"),
        ({"years": [{"f": 0.1, "share": 0.5}]}, "share: does not apply to f"),
        ({"years": [{"f": 0.1, "max_change": 15}]}, "max_change: should be less than or equal"),
        ({"years": [{"landings": 100}]}, "landings: needs the share of the catch that is landed"),
        ({"years": [{"function": "mine"}]}, "must be a Python function"),
        ({"recruits": "median"}, 'give "mean", one number'),
        ({"recruits": "mean", "recruitment": {"curve": "ricker"}}, "recruits: give either"),
        ({"msy_proxy": "fmsy"}, "msy_proxy: 'fmsy' is no reference point per recruit"),
        ({"landed_share": 80}, "not percentages"),
        ({"fleet": [{"name": "a", "selectivity": 1, "share": 0.5}]}, "add up to 0.5"),
        ({"fleet": [{"name": "a", "selectivity": [1, 2], "share": 1}]}, r"fleet\[1\]\.selectivity"),
        ({"recruitment": {"curve": "mean", "resample": True, "sigma": 1}}, "resampled"),
    ],
)
def test_bad_settings_are_named(blackfin, settings, message):
    with pytest.raises(InputError, match=message):
        blackfin.replace(forecast=js.Forecast(**settings)).check()


@pytest.mark.slow
def test_the_options_are_printed_reported_and_reopened(tmp_path):
    settings = [
        "forecast.selectivity=default",
        'forecast.fleet=[{name="a",selectivity=1,share=0.5},{name="b",selectivity=[0,0,1,1,1,1,1,1,1,1],share=0.5}]',
        "forecast.landed_share=0.9",
        'advice_sheet.option=[{name="Steady",rule="fmax",max_change=0.1},{ssb_target=1e6}]',
    ]
    flags = [word for setting in settings for word in ("--set", setting)]
    ran = command("run", "blackfin", "--uncertainty", "delta", "--out", tmp_path, *flags)
    assert "Steady" in ran.stdout
    assert "not reached even with no catch" in (tmp_path / "report.html").read_text()
    table = js.reopen(tmp_path).advice_sheet
    np.testing.assert_allclose(table["catch"], [22_000, 0])
    np.testing.assert_allclose(table[["catch_a", "landings"]].iloc[0], [11_000, 19_800])
    assert table["risk_delta"].between(0, 1).all()
