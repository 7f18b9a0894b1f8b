"""Declared reference points and ICES's advice rule, against plain NumPy."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import jaxstock as js
from jaxstock.assessment.assessment import from_document
from jaxstock.assessment.overrides import changed
from jaxstock.data.landed import landed_numbers
from jaxstock.errors import InputError, Serious
from jaxstock.inference.options import UncertaintyOptions
from tests.advice import test_fleets as fleets
from tests.advice.test_rules import LANDED, SELECTIVITY, SPAWNING, M, aged, caught, f_for
from tests.cli.test_cli import command

FMSY = 0.3
POINTS = {"fmsy": FMSY, "blim": 40_000, "bpa": 55_000, "btrigger": 120_000, "flim": 0.9}


def declaring(forecast, **points):
    return forecast.replace(reference_points=js.ReferencePoints(**points))


def pattern_of(fit):
    """Return the F at age that has a mean of 1."""
    return SELECTIVITY / (SELECTIVITY @ fit.problem.history.mean_f_weights)


def after_interim(numbers):
    return aged(numbers, SELECTIVITY * f_for(numbers, 20_000))


def by_the_rule(now, following, btrigger, blim):
    """Return the rule's mean F, given this year's SSB and the next's as functions of it."""
    f = FMSY
    if now(f) < btrigger:
        f = brentq(lambda x: x - FMSY * now(x) / btrigger, 0, FMSY, xtol=1e-14)
    if now(f) >= blim or following(f) >= blim:
        return f
    return 0.0 if following(0) < blim else brentq(lambda x: following(x) - blim, 0, f, xtol=1e-14)


@pytest.fixture(scope="module", params=[(0, 0), (0.6, 0.5)], ids=["january", "autumn"])
def spawning(request, blackfin, blackfin_fit):
    """A fit, and the shares of its F and M that come before spawning."""
    f_share, m_share = request.param
    data = blackfin.data.replace(f_before_spawning=f_share, m_before_spawning=m_share)
    return (js.fit(blackfin.model, data) if f_share else blackfin_fit), f_share, m_share


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("healthy", "at or above MSY Btrigger, so F is Fmsy"),
        ("reduced", "below MSY Btrigger, so F is Fmsy times"),
        ("recovers", "which brings it above Blim in 1997"),
        ("cut", "which brings it to Blim in 1997"),
        ("closed", "Even with no catch"),
    ],
)
def test_the_advice_rule_agrees_with_numpy(blackfin, spawning, case, words):
    fit, f_share, m_share = spawning
    pattern = pattern_of(fit)
    # A strong year class matures in 1997, so that the stock can rebuild.
    numbers = after_interim(np.where(np.arange(10) == 2, 40_000, fit.state.numbers[-1]))

    def now(f, numbers=numbers):
        return numbers * np.exp(-f_share * f * pattern - m_share * M) @ SPAWNING

    def following(f):
        return now(f, aged(numbers, f * pattern))

    btrigger, blim = {
        "healthy": (0.9 * now(FMSY), 0.5 * now(0)),
        "reduced": (1.5 * now(0), 0.5 * now(0)),
        "recovers": (30 * now(0), 1.001 * now(0)),
        "cut": (following(0), following(0.02)),
        "closed": (2 * following(0), 1.01 * following(0)),
    }[case]
    forecast = blackfin.forecast.replace(starting_numbers={fit.ages[2]: 40_000})
    forecast = declaring(forecast, fmsy=FMSY, btrigger=btrigger, blim=blim)
    table = js.advice_sheet(fit, forecast)
    f = by_the_rule(now, following, btrigger, blim)
    expected = [caught(numbers, f * pattern).sum(), f, following(f)]
    found = table.loc[table["is_advice"], ["catch", "mean_f", "ssb"]]
    np.testing.assert_allclose(found, [expected], rtol=1e-8)
    advice = table.attrs["advice"]
    assert (advice.year, advice.catch) == (1996, pytest.approx(expected[0]))
    assert advice.working["ssb"] == pytest.approx(now(f))
    assert words in advice.basis
    assert advice.interim == "It assumes a catch of 20,000 in 1995."


def test_the_default_options_are_those_of_an_ices_sheet(blackfin, blackfin_fit):
    method = js.bootstrap(blackfin_fit, 100, intervals="percentile")
    points = POINTS | {"blim": 60_000, "bpa": 65_000, "fmsy_lower": 0.2, "fpa": 0.5}
    forecast = declaring(blackfin.forecast.replace(landed_share=list(LANDED)), **points)
    settings = js.AdviceSheet(last_tac=18_000, last_advice=0)
    table = js.advice_sheet(method, forecast, settings).set_index("option")
    pattern, numbers = pattern_of(blackfin_fit), after_interim(blackfin_fit.state.numbers[-1])
    rates = {"No fishing": 0, "Fmsy": FMSY, "Fmsy lower": 0.2, "Fpa": 0.5, "Flim": 0.9}
    rates["F as last assessed"] = blackfin_fit.state.f[-1]
    others = [after_interim(x) for x in method.replicates(lambda x: x.numbers[-1]).to_numpy()]
    weights = blackfin_fit.problem.history.mean_f_weights
    for option, f in rates.items():
        catch = caught(numbers, f * pattern).sum()
        landings_f = f * pattern * LANDED @ weights
        found = table.loc[option, ["catch", "tac_change", "mean_f_landings", "mean_f_discards"]]
        expected = [catch, catch / 180 - 100, landings_f, f - landings_f]
        np.testing.assert_allclose(found.astype(float), expected, rtol=1e-8, atol=1e-12)
    catch = table.loc["Fmsy", "catch"]
    left = [aged(x, SELECTIVITY * f_for(x, catch)) @ SPAWNING for x in others]
    assert table.loc["Fmsy", "risk_bootstrap"] == pytest.approx(np.mean(np.less(left, 60_000)))
    assert table.attrs["event"] == "SSB is below Blim (60,000) in 1997"
    assert table.loc["SSB = Blim", "ssb"] == pytest.approx(60_000)
    assert table.loc["Last TAC", "tac_change"] == pytest.approx(0, abs=1e-8)
    assert table["advice_change"].isna().all()
    assert list(table.index[table["is_advice"]]) == ["MSY approach"]


def test_names_stand_for_their_values_in_forecasts_and_catch_limits(blackfin, blackfin_fit):
    named = [{"rule": "fmsy", "share": 0.5, "trigger": "btrigger"}, {"ssb_target": "Bpa"}]
    plain = [{"mean_f": FMSY / 2, "trigger": 120_000}, {"ssb_target": 55_000}]
    forecast = declaring(blackfin.forecast, **POINTS)
    found, expected = (js.forecast(blackfin_fit, forecast.replace(years=x)) for x in (named, plain))
    pd.testing.assert_frame_equal(found.table, expected.table)
    np.testing.assert_allclose(found.table["f_over_declared_fmsy"], found.table["mean_f"] / FMSY)
    limits = js.catch_limits(blackfin_fit, forecast, js.CatchLimits(rules=["fmsy", "ices"]))
    numbers = blackfin_fit.state.numbers[-1]
    for rule, f in (("fmsy", FMSY), ("ices", FMSY * (numbers @ SPAWNING) / 120_000)):
        catch = caught(numbers, f * pattern_of(blackfin_fit)).sum()
        assert limits.loc[f"catch_1995_{rule}", "estimate"] == pytest.approx(catch)


def test_risks_and_the_kobe_matrix_use_the_declared_fmsy(blackfin, blackfin_fit):
    method = js.bootstrap(blackfin_fit, 100, intervals="percentile")
    forecast = declaring(blackfin.forecast, **POINTS)
    curves = js.risk(method, forecast, js.Risk(quotas=[26_000], f_over_fmsy=1, ssb="bpa"))
    draws = [after_interim(x) for x in method.replicates(lambda x: x.numbers[-1]).to_numpy()]
    f = np.array([f_for(x, 26_000) for x in draws])
    ssb = [aged(x, SELECTIVITY * own) @ SPAWNING for x, own in zip(draws, f, strict=True)]
    over = np.mean(f * (SELECTIVITY @ blackfin_fit.problem.history.mean_f_weights) > FMSY)
    assert 0 < over < 1
    np.testing.assert_allclose(curves.table["probability"], [np.mean(np.less(ssb, 55_000)), over])
    assert curves.limits["f_over_fmsy"].event == "F is above the declared Fmsy (0.3) in 1996"
    matrix = js.kobe(method, forecast, js.Kobe(quotas=[26_000], years=1))
    assert matrix["f_below_fmsy"].item() == pytest.approx(1 - over)


def test_the_rule_counts_the_f_of_fleets_that_are_not_directed():
    stock = fleets.two_fleets(directed=False)
    ssb, f = stock.state.ssb[-1], stock.state.f[-1]
    forecast = declaring(js.Forecast(recruits=1000), fmsy=2 * f, btrigger=2 * ssb)
    table = js.advice_sheet(stock, forecast)
    advice = table.attrs["advice"]
    assert advice.working["mean_f"] == pytest.approx(f * advice.working["ssb"] / ssb)
    partial_f = np.array(stock.state.partial_f)
    weights = fleets.MEAN_AGES / 3
    directed = fleets.pattern(partial_f[-3:, :1])[0] @ weights
    bycatch = partial_f[-1, 1] @ weights
    expected = bycatch + directed / directed.sum() * (advice.working["mean_f"] - bycatch.sum())
    np.testing.assert_allclose(table.loc[0, ["mean_f_landings", "mean_f_discards"]], expected)
    codes = [text.code for text in table.attrs["warnings"]]
    assert {"advice-without-blim", "advice-without-interim-year"} <= set(codes)


def test_the_f_of_landings_follows_their_share_in_numbers(blackfin):
    catch = blackfin.data.catch
    landed = js.Table(catch.values * LANDED, years=catch.years, ages=catch.ages)
    data = blackfin.data.replace(landings_at_age=landed, landings_weight=9.0)
    np.testing.assert_allclose(landed_numbers(data, data.years[-3:]), LANDED)


def test_a_production_model_takes_the_points_as_biomass(grouper, grouper_fit):
    biomass = grouper_fit.state.biomass[-1]
    points = js.ReferencePoints(fmsy=0.1, btrigger=2 * biomass, blim=biomass / 2)
    methods = UncertaintyOptions(methods=[])
    case = js.Assessment(
        data=grouper.data, model=grouper.model, reference_points=points, uncertainty=methods
    )
    results = js.assess(case)
    at_half = js.forecast(grouper_fit, js.Forecast(years=[{"f": 0.05}])).table["catch"].iloc[0]
    assert results.advice.catch == pytest.approx(at_half)
    status = results.stock_status.set_index("point")
    np.testing.assert_allclose(status["ratio"], [2, 0.5, grouper_fit.state.f[-1] / 0.1])
    assert list(status["is_met"][:2]) == [True, False]
    assert results.label("f_over_fmsy") == "F/estimated Fmsy"
    assert "declared-and-estimated" in [text.code for text in results.notes]


@pytest.mark.parametrize(
    ("points", "code"),
    [
        ({"blim": 40, "btrigger": 90}, "setting-out-of-scale"),
        ({"fmsy": 15, "flim": 18}, "f-out-of-scale"),
        (
            {"fmsy": 3, "flim": 3, "blim": 50_000, "bpa": None, "btrigger": 50_000},
            "advice-below-blim",
        ),
    ],
)
def test_doubtful_points_get_a_serious_warning(blackfin, blackfin_fit, points, code):
    forecast = declaring(blackfin.forecast, **POINTS | points)
    warnings = js.advice_sheet(blackfin_fit, forecast).attrs["warnings"]
    assert code in [text.code for text in warnings if isinstance(text, Serious)]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reference_points": {"blim": 9, "bpa": 8}}, r"blim: is 9, which is above bpa \(8\)"),
        ({"reference_points": {"fmsy": 0.5, "flim": 0.4}}, "fmsy: is 0.5, which is above flim"),
        ({"reference_points.rules": ["fpa"]}, "rests on declared points"),
        ({"forecast.years": [{"rule": "fpa"}]}, r"rule: needs Fpa. Declare reference_points.fpa"),
        ({"forecast.years": [{"rule": "ices"}]}, "rule: needs Fmsy"),
        ({"forecast.years": [{"f": 1, "trigger": "bmsy"}]}, "trigger: 'bmsy' is no biomass"),
        ({"forecast.years": [{"f": 1, "trigger": -1}]}, "trigger: should be greater"),
        ({"forecast.years": [{"rule": "ices", "trigger": 5}]}, "trigger is MSY Btrigger"),
        ({"forecast.reference_points": {"blim": 9}}, r"declare them under \[reference_points\]"),
        ({"risk.ssb": "blim"}, "risk.ssb: needs Blim"),
        ({"risk.biomass": "blim", "reference_points.blim": 9}, "Give it as risk.ssb"),
        ({"advice_sheet.limit": "bpa"}, "advice_sheet.limit: needs Bpa"),
    ],
)
def test_bad_settings_are_named(blackfin, settings, message):
    with pytest.raises(InputError, match=message):
        from_document(changed(blackfin.to_document(), settings))


def test_an_assessment_and_its_forecast_hold_the_same_points(blackfin):
    case = blackfin.replace(reference_points=js.ReferencePoints(**POINTS))
    assert case.wanted_reference_points is None
    assert case.replace(forecast=None).forecast.reference_points.declared == POINTS
    assert from_document(case.to_document()).forecast.reference_points.declared == POINTS
    assert not case.replace(reference_points=None).forecast.reference_points.declared
    assert not case.without_advice().declared.declared
    assert blackfin.replace(forecast=case.forecast).declared.declared == POINTS


def test_the_closed_loop_tests_the_advice_rule_against_blim(blackfin, blackfin_fit):
    settings = js.Evaluation(assessment="perfect", years=4, simulations=10)
    loop = js.evaluate(blackfin_fit, declaring(blackfin.forecast, **POINTS), settings)
    numbers = after_interim(blackfin_fit.state.numbers[-1])
    f = loop.paths["ICES advice rule"].f[:, 1]
    np.testing.assert_allclose(f, FMSY * (numbers @ SPAWNING) / 120_000)
    assert loop.limit == POINTS["blim"]


@pytest.mark.slow
def test_the_advice_is_written_and_reopened(tmp_path):
    settings = [f"reference_points.{name}={value}" for name, value in POINTS.items()]
    settings += ["advice_sheet.last_tac=20000", "risk.ssb=blim"]
    flags = [word for setting in settings for word in ("--set", setting)]
    command("run", "blackfin", "--uncertainty", "delta", "--out", tmp_path, *flags)
    (row,) = pd.read_csv(tmp_path / "ices_advice.csv").to_dict("records")
    summary = json.loads((tmp_path / "summary.json").read_text())
    results = js.reopen(tmp_path)
    numbers = after_interim(results.fit.state.numbers[-1])
    f = FMSY * (numbers @ SPAWNING) / 120_000
    catch = caught(numbers, f * pattern_of(results.fit)).sum()
    found = row["advice"], summary["advice"]["catch"], results.advice.catch
    np.testing.assert_allclose(found, catch)
    assert (row["year"], row["tac_change"]) == (1996, pytest.approx(catch / 200 - 100))
    status = summary["status"]["btrigger"]
    assert (status["year"], status["side"]) == (1995, "below")
    assert status["estimate"] == pytest.approx(results.fit.state.ssb[-1])
