"""Defaults that once gave wrong advice, each against its value in plain NumPy."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import jaxstock as js
from jaxstock.examples import locate
from tests.advice.test_rules import SELECTIVITY, SPAWNING, M, aged, caught, f_for
from tests.cli.test_cli import command

LANDED = np.array([0, 0.2, 0.5, 0.8, 1, 1, 1, 1, 1, 1])


def per_recruit(f):
    return np.exp(-np.append(0, np.cumsum(f * SELECTIVITY + M)[:-1]))


def peak(curve):
    found = minimize_scalar(lambda f: -curve(f), bounds=(0, 2), options={"xatol": 1e-9})
    return found.x, -found.fun


def mean_selectivity(fit):
    return SELECTIVITY @ fit.problem.sweep.mean_f_weights


def test_yield_is_the_landings_and_a_reference_f_is_given_as_mean_f_too(blackfin, blackfin_fit):
    forecast = blackfin.forecast.replace(landed_share=list(LANDED))
    found = js.reference_points(blackfin_fit, forecast)["estimate"]
    f, landings = peak(lambda f: 25000 * caught(per_recruit(f), f * SELECTIVITY) @ LANDED)
    wanted = {"fmax": f, "yield_at_fmax": landings}
    wanted["mean_f_at_fmax"] = f * mean_selectivity(blackfin_fit)
    assert found[list(wanted)].to_dict() == pytest.approx(wanted, rel=1e-6)


def test_msy_under_a_ricker_curve(blackfin, blackfin_fit):
    forecast = blackfin.forecast.replace(recruits=None, recruitment={"curve": "ricker"})
    found = js.reference_points(blackfin_fit, forecast)["estimate"]
    ssb, recruits = blackfin_fit.state.ssb[:-2], blackfin_fit.state.recruits[1:-1]
    slope, log_alpha = np.polyfit(ssb, np.log(recruits / ssb), 1)

    def equilibrium_yield(f):
        spawners = per_recruit(f) @ SPAWNING
        recruits = (log_alpha + np.log(spawners)) / (-slope * spawners)
        return recruits * caught(per_recruit(f), f * SELECTIVITY).sum()

    assert found["beta"] == pytest.approx(-slope)
    assert tuple(found[["fmsy", "msy"]]) == pytest.approx(peak(equilibrium_yield), rel=1e-6)


def test_a_loop_asks_for_the_whole_quota_and_reports_mean_f(blackfin, blackfin_fit):
    settings = js.Evaluation(
        rule=[{"quota": 40_000}], assessment="perfect", simulations=2, implementation_bias=0.8
    )
    (path,) = js.evaluate(blackfin_fit, blackfin.forecast, settings).paths.values()
    numbers, rows = blackfin_fit.state.numbers[-1], []
    for wanted in [16_000] + [32_000] * 29:
        is_capped = caught(numbers, 5 * SELECTIVITY).sum() < wanted
        f = 5 if is_capped else f_for(numbers, wanted)
        rows.append([caught(numbers, f * SELECTIVITY).sum(), f, is_capped])
        numbers = aged(numbers, f * SELECTIVITY, 25000)
    catch, f, capped = np.transpose(rows)
    assert 0 < capped.mean() < 1
    np.testing.assert_array_equal(path.capped[0], capped)
    np.testing.assert_allclose(path.catch[0], catch, rtol=1e-8)
    np.testing.assert_allclose(path.f[0], f * mean_selectivity(blackfin_fit), rtol=1e-8)


@pytest.mark.slow
def test_robust_catch_limits_are_its_forecast_limits(blackfin, blackfin_fit):
    robust, first = js.robust(blackfin_fit), {"quota": 40_000}
    settings = js.CatchLimits(rules=["f0.1"], interim=[first])
    limits = js.catch_limits(robust, blackfin.forecast, settings).iloc[-1]
    forecast = js.forecast_limits(
        robust, blackfin.forecast.replace(years=[first, {"rule": "f0.1"}])
    )
    np.testing.assert_allclose(limits, forecast.loc["catch", 1996], rtol=1e-6)


def test_advice_waits_for_guessed_biology(tmp_path):
    source = locate("blackfin").parent
    for old, new in {"catch_at_age.csv": "catch.csv", "seine.csv": "survey.csv"}.items():
        (tmp_path / new).write_bytes((source / old).read_bytes())
    case = js.load(tmp_path)
    lines = case.guesses[0].partition("writes: ")[2].removesuffix(".").split("; ")
    assert set(lines) == {
        "stock.natural_mortality = 0.2",
        "stock.weight = 1.0",
        "stock.plus_group = false",
        "index.survey.timing = 0.5",
    }
    assert command("evaluate", tmp_path, "--out", tmp_path / "loop").exit_code == 2
    for out, given in {"guessed": lines[1:], "stated": lines}.items():
        flags = [word for line in given for word in ("--set", line)]
        flags += ["--set=model.kind=adapt", "--uncertainty=none"]
        flags += ["--no-report", "--out", tmp_path / out]
        assert command("run", tmp_path, *flags).exit_code == 0
        assert (tmp_path / out / "catch_options.csv").exists() == (out == "stated")


def test_a_slow_model_does_not_inherit_anothers_bootstrap():
    kind = {"model.kind": "state-space-production"}
    assert js.example("red-grouper", kind).uncertainty.methods == ("robust", "delta")
    asked = js.example("red-grouper", kind | {"uncertainty.replicates": 50})
    assert asked.uncertainty.methods == ("robust", "delta", "bootstrap")
