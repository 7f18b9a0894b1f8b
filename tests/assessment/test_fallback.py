"""A run whose first model cannot support advice."""

from dataclasses import replace

import pandas as pd
import pytest

import jaxstock as js
from jaxstock.assessment import fallback
from jaxstock.errors import Serious, Unsound

FAULT = Unsound("The stock's size is not determined. Hold a catchability.", "undetermined-scale")


@pytest.fixture
def run(blackfin, blackfin_fit, monkeypatch):
    """Run blackfin as a state-space model with ADAPT to fall back on. The fits are stand-ins."""

    def run(unsound, doubt=None):
        def fit_of(case):
            tried.append(case.model.kind)
            faults = [FAULT] * (case.model.kind in unsound)
            faults += [doubt] * bool(doubt and case.model.kind == "adapt")
            return replace(blackfin_fit, messages=(*blackfin_fit.messages, *faults))

        tried = []
        monkeypatch.setattr(fallback, "fit_of", fit_of)
        adapt = blackfin.replace(uncertainty=blackfin.uncertainty.replace(methods=["delta"]))
        case = adapt.replace(model=js.StateSpace(), scenarios={}).replace(fallback=adapt)
        return case, tried

    return run


def test_a_sound_fit_is_the_only_one(run):
    case, tried = run(unsound=[])
    found = fallback.fit_with_fallback(case).case
    assert (found, found.fallback, tried) == (case, None, ["state-space"])


def test_the_fallback_gives_the_advice_and_the_run_says_why(run, blackfin, tmp_path):
    case, _ = run(unsound=["state-space"])
    results = js.assess(case)
    js.write(results, tmp_path, report=False)
    for found in (results, js.reopen(tmp_path)):
        assert found.assessment.model == blackfin.model
        assert found.risk is not None
        (why,) = [x for x in found.warnings if x.code == "model-chosen"]
        assert type(why) is Serious
        assert "this is ADAPT" in why
        assert '"The stock\'s size is not determined"' in why
        assert "--set model.kind=state-space" in why
    assert fallback.with_sound_model(case).model == blackfin.model


def test_the_first_model_stays_if_neither_is_sound(run):
    case, tried = run(unsound=["state-space", "adapt"])
    found = fallback.fit_with_fallback(case)
    assert (found.case.model, found.faults) == (js.StateSpace(), [FAULT])
    assert tried == ["state-space", "adapt"]
    assert found.case.notes[0].code == "fallback-in-doubt"


def test_a_fit_that_converged_does_not_give_way_to_a_doubtful_one(run):
    case, _ = run(["state-space"], Serious("Survivors are at their bound. Widen it.", "on-bound"))
    found = fallback.fit_with_fallback(case).case
    assert found.model == js.StateSpace()
    assert '"Survivors are at their bound". To see it, use --set model.kind=adapt' in found.notes[0]


@pytest.mark.slow
def test_blackfin_with_one_survey_falls_back_on_adapt(blackfin, tmp_path):
    """With the light trawl alone, the state-space model fills the stock with unseen old fish."""
    stock = blackfin.data
    js.write_lowestoft(stock.replace(indices=[stock.indices[2]]), tmp_path)
    settings = {"stock.plus_group": False, "uncertainty.methods": "delta"}
    case = js.load(tmp_path, settings)
    assert case.model == js.StateSpace()
    results = js.assess(case)
    wanted = js.assess(js.load(tmp_path, settings | {"model.kind": "adapt"}))
    assert results.fit.estimates == wanted.fit.estimates
    pd.testing.assert_frame_equal(results.risk.largest_quota(), wanted.risk.largest_quota())
    (why,) = [x for x in results.warnings if x.code == "model-chosen"]
    assert "rests on fish that nothing observes" in why
