"""A run withholds what it knows to be unsound, and says why."""

from dataclasses import replace

import numpy as np
import pytest

import jaxstock as js
from jaxstock.assessment import closed_loop, fallback, soundness
from jaxstock.errors import Unsound
from jaxstock.inference.options import UncertaintyOptions
from tests.simulation import simulate


@pytest.mark.parametrize(("lost", "is_withheld"), [(100, False), (101, True)])
def test_a_bootstrap_that_lost_many_replicates_gives_no_figures(
    blackfin, blackfin_bootstrap, lost, is_withheld
):
    whole = blackfin_bootstrap
    refits = whole.refits._replace(converged=np.arange(1000) >= lost)
    method = js.Bootstrap(whole.fit, whole.options, refits)
    curves = js.risk(method, blackfin.forecast, blackfin.risk.replace(quotas=[2e4]))
    assert method.summarize("ssb")["lower"].isna().all() == is_withheld
    assert curves.table["probability"].isna().all() == is_withheld
    assert curves.largest_quota()["quota"].isna().all() == is_withheld
    assert ("gives no intervals or risks" in method.warnings[0]) == is_withheld
    if is_withheld:
        with pytest.raises(js.InputError, match=r"no stocks to start from\. 101 of 1,000"):
            js.evaluate(method, blackfin.forecast)


def test_an_unsound_fit_gives_estimates_and_no_advice(
    blackfin, blackfin_fit, monkeypatch, tmp_path
):
    fault = Unsound("Nothing observes these fish. Tie their F to a younger age.", "unobserved")
    unsound = replace(blackfin_fit, messages=(*blackfin_fit.messages, fault))
    for module in (fallback, closed_loop):
        monkeypatch.setattr(module, "fit_of", lambda _: unsound)
    case = blackfin.replace(uncertainty=blackfin.uncertainty.replace(methods=["delta"]))
    results = js.assess(case)
    tables = dict(results.tables())
    assert "quantities" in tables
    assert not {"risk", "largest_quota", "forecast", "catch_options"} & set(tables)
    js.write(results, tmp_path)
    for warnings in (results.warnings, js.reopen(tmp_path).warnings):
        assert warnings[0] == fault
        assert any("no forecasts, risks or catch advice" in text for text in warnings)
    with pytest.raises(js.InputError, match="Nothing observes these fish"):
        closed_loop.fits_for(case, case)


def test_a_production_model_needs_its_process_error_stated(grouper, grouper_fit):
    case = grouper.replace(forecast=grouper.forecast.replace(process_sd=None))
    delta = js.delta(grouper_fit)
    with pytest.raises(js.InputError, match=r"forecast\.process_sd"):
        js.kobe(delta, case.forecast, case.kobe)
    with pytest.raises(js.InputError, match=r"forecast\.process_sd"):
        js.evaluate(delta, case.forecast)


@pytest.mark.parametrize(
    ("given", "methods", "errors"),
    [
        ({}, ("robust", "bootstrap"), "correlated"),
        ({"methods": "delta,bootstrap"}, ("delta", "bootstrap"), "correlated"),
        ({"errors": "independent"}, ("robust", "delta", "bootstrap"), "independent"),
    ],
)
def test_a_run_does_not_assume_what_its_residuals_reject(blackfin_fit, given, methods, errors):
    options, robust = soundness.with_sound_methods(UncertaintyOptions(**given), blackfin_fit)
    assert robust.rejects_independence
    assert (options.methods, options.errors) == (methods, errors)


def test_independent_errors_keep_every_method():
    simulated = simulate(noise=0.2)
    fit = js.fit(simulated.model, simulated.stock)
    assert soundness.with_sound_methods(UncertaintyOptions(), fit)[0] == UncertaintyOptions()


def test_a_fit_with_correlated_errors_overrules_an_examples_independent_bootstrap():
    assert js.example("blackfin").uncertainty.errors == "independent"
    assert js.example("blackfin", {"model.errors": "correlated"}).uncertainty.errors is None


def test_default_methods_stay_defaults_when_a_run_narrows_them(blackfin_fit):
    options = soundness.with_sound_methods(UncertaintyOptions(), blackfin_fit)[0].replace(seed=2)
    assert (options.methods, options.names_methods) == (("robust", "bootstrap"), False)
    assert options.replace(methods=options.methods).names_methods
