"""With no stock-recruit curve there is no MSY, and an F at its cap gives no advice."""

import json
import re

import numpy as np
import pytest
from scipy.optimize import brentq

import jaxstock as js
from jaxstock.errors import InputError, Serious
from tests.advice.test_defaults import mean_selectivity, peak, per_recruit
from tests.advice.test_rules import SELECTIVITY, SPAWNING, caught
from tests.cli.test_cli import command

OF_MSY = ["fmsy", "msy", "bmsy", "mean_f_at_fmsy", "b_over_bmsy_1994", "f_over_fmsy_1994"]


def yield_per_recruit(f):
    return caught(per_recruit(f), f * SELECTIVITY).sum()


def slope(f):
    return (yield_per_recruit(f + 1e-6) - yield_per_recruit(f - 1e-6)) / 2e-6


F01 = brentq(lambda f: slope(f) - 0.1 * slope(0), 0, 2)
F40 = brentq(lambda f: (per_recruit(f) - 0.4 * per_recruit(0)) @ SPAWNING, 0, 2)


@pytest.mark.parametrize(("proxy", "f"), [("f0.1", F01), ("f40%", F40)])
def test_status_is_against_a_proxy_under_its_own_name(blackfin, blackfin_fit, proxy, f):
    forecast, state = blackfin.forecast.replace(msy_proxy=proxy), blackfin_fit.state
    found = js.reference_points(blackfin_fit, forecast)["estimate"]
    assert found[OF_MSY].isna().all()
    wanted = {
        f"b_over_b{proxy[1:]}_1995": state.ssb[-1] / (25000 * per_recruit(f) @ SPAWNING),
        f"f_over_{proxy}_1994": state.f[-1] / (f * mean_selectivity(blackfin_fit)),
    }
    assert found[list(wanted)].to_dict() == pytest.approx(wanted, rel=1e-6)
    option = js.advice_sheet(blackfin_fit, forecast).iloc[-1]
    assert (option["option"], option["f"]) == (proxy.upper(), pytest.approx(f, rel=1e-6))


def test_risks_and_the_kobe_matrix_name_the_proxy(blackfin, blackfin_delta):
    risk = js.Risk(quotas=[15_000], f_over_fmsy=1, b_over_bmsy=1)
    curves = js.risk(blackfin_delta, blackfin.forecast, risk)
    events = [limit.event for limit in curves.limits.values()]
    assert events == ["Biomass is below B0.1 in 1997", "F is above F0.1 in 1996"]
    years = [*blackfin.forecast.years, {"quota": 15_000}]
    point = js.forecast(blackfin_delta.fit, blackfin.forecast.replace(years=years)).table
    ratios = [point.at[1997, "ssb"] / (25000 * per_recruit(F01) @ SPAWNING)]
    ratios.append(point.at[1996, "f"] / F01)
    np.testing.assert_allclose(curves.table["estimate"], ratios, rtol=1e-6)
    matrix = js.kobe(blackfin_delta, blackfin.forecast, js.Kobe(quotas=[15_000], years=1))
    chance = curves.table["probability"].iloc[1]
    assert matrix["f_below_fmsy"].item() == pytest.approx(1 - chance, abs=0.02)
    assert "the proxy F0.1" in " ".join(matrix.attrs["warnings"])


def test_fmsy_is_no_rule_until_recruitment_is_said_to_hold_at_any_ssb(blackfin, blackfin_fit):
    forecast = blackfin.forecast.replace(years=[{"rule": "fmsy"}])
    with pytest.raises(InputError, match=r"years\[1\]\.rule: With no stock-recruit curve.*f0\.1"):
        blackfin.replace(forecast=forecast).check()
    stated = forecast.replace(recruitment_holds_at_any_ssb=True)
    found = js.reference_points(blackfin_fit, stated)["estimate"]
    f, most = peak(yield_per_recruit)
    assert tuple(found[["fmsy", "msy"]]) == pytest.approx((f, 25000 * most), rel=1e-6)
    assert js.forecast(blackfin_fit, stated).table["f"].iloc[0] == pytest.approx(f, rel=1e-6)


def test_a_collapsed_curve_gives_no_msy(blackfin, blackfin_fit):
    ssb = blackfin_fit.state.ssb[:-2]
    highest = [blackfin_fit.years[ssb.argmax()]] * 2
    curve = {"curve": "two-line", "critical_years": highest}
    forecast = blackfin.forecast.replace(recruits=None, recruitment=curve)
    found = js.reference_points(blackfin_fit, forecast)["estimate"]
    assert found[OF_MSY].isna().all()
    mean = np.exp(np.log(blackfin_fit.state.recruits[1:-1]).mean())
    assert found["biomass_at_f0.1"] == pytest.approx(mean * per_recruit(F01) @ SPAWNING, rel=1e-6)
    with pytest.raises(InputError, match="has collapsed, so there is no Fmsy"):
        js.forecast(blackfin_fit, forecast.replace(years=[{"rule": "fmsy"}]))


def test_an_f_at_its_cap_gives_no_reference_point_option_or_status(blackfin, blackfin_delta):
    fit, years = blackfin_delta.fit, [{"f": 0.1}]
    forecast = blackfin.forecast.replace(max_f=0.9 * F01, years=years)
    points = js.reference_points(fit, forecast)
    gone = ["f0.1", "fmax", "yield_at_f0.1", "b_over_b0.1_1994", "f_over_f0.1_1994"]
    assert points.loc[gone].isna().all(axis=None)
    assert points.at["unfished_biomass", "estimate"] > 0
    (reason,) = (x for x in points.attrs["warnings"] if isinstance(x, Serious))
    assert reason.startswith("F0.1 is not reached below the cap")

    options = [{"f": 0.1}, {"rule": "f0.1"}, {"quota": 1e5}]
    sheet = js.advice_sheet(blackfin_delta, forecast, js.AdviceSheet(option=options))
    for column in ("catch", "ssb", "risk_delta"):
        assert sheet[column].isna().tolist() == [False, True, True]
    assert sheet["note"].str.contains("cap").tolist() == [False, True, True]
    limits = js.catch_limits(fit, forecast)["estimate"]
    assert limits.isna().tolist() == ["f0.1" in name for name in limits.index]

    curves = js.risk(blackfin_delta, forecast, js.Risk(quotas=[1e4], f_over_fmsy=1, ssb_change=0))
    assert curves.table["quantity"].tolist() == ["ssb_change"]
    assert any(reason in text for text in curves.warnings)
    with pytest.raises(InputError, match=r"F0\.1 is not reached"):
        js.kobe(blackfin_delta, forecast, js.Kobe(quotas=[1e4]))
    with pytest.raises(InputError, match=r"F0\.1 is not reached"):
        js.forecast(fit, forecast.replace(years=[{"rule": "f0.1"}]))


@pytest.mark.slow
def test_a_run_calls_nothing_msy(tmp_path):
    settings = ["risk.f_over_fmsy=1", "advice_sheet={}", "kobe={quotas=[10000],years=2}"]
    flags = [word for setting in settings for word in ("--set", setting)]
    ran = command("run", "blackfin", "--uncertainty", "delta", "--out", tmp_path, *flags)
    page = re.sub(r"<svg.*?</svg>|base64,[^\"]*", "", (tmp_path / "report.html").read_text())
    assert "(F/F0.1 " in page
    assert "F is above F0.1 in 1996" in ran.stdout
    assert not re.search(r"\b[FB]msy|MSY", page + ran.stdout)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["status_against"] == {"f": "F0.1", "biomass": "B0.1"}
    assert summary["estimates"]["f0.1"] == pytest.approx(F01, rel=1e-6)
    assert not [name for name in summary["estimates"] if "msy" in name]


@pytest.mark.slow
def test_a_run_withholds_the_kobe_matrix_until_process_error_is_stated():
    settings = {"forecast.process_sd": "default", "uncertainty.methods": ["delta"]}
    results = js.assess(js.example("red-grouper", settings))
    assert results.kobe is None
    assert any("Kobe matrix is withheld" in x and "process_sd" in x for x in results.warnings)
    assert "sensitivity" not in results.refit_tables  # its one scenario changes no estimate
