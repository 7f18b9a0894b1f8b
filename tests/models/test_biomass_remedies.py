"""A warning about a stock without ages is true of its model, and its remedy can be pasted."""

import re
from types import SimpleNamespace

import numpy as np
import pytest

import jaxstock as js
from jaxstock.assessment.overrides import parse_setting
from jaxstock.models.production.review import review
from jaxstock.models.state_space_production.problem import remedy

FILE = """
[stock]
file = "data.csv"
[[index]]
name = "Survey 1"
values = "survey"
timing = 0.5
[model]
"""
NOISY = {"model.kind": "state-space-production"}


@pytest.fixture
def path(tmp_path):
    rows = [f"{2000 + i},{100 + i if 1 < i < 12 else ''},{50 - i}" for i in range(13)]
    (tmp_path / "data.csv").write_text("\n".join(["year,catch,survey", *rows]))
    (tmp_path / "assessment.toml").write_text(FILE + 'kind = "production"')
    return tmp_path


def settings_in(text):
    found = re.findall(
        r'(?:model|stock)(?:\.\w+|\."[^"]+")+ = (?:{.*?}|\[.*?]|".*?"|[\d.]*\d)', text
    )
    assert found, text
    return dict(map(parse_setting, found))


@pytest.mark.parametrize("settings", [{}, NOISY], ids=["production", "state-space"])
def test_a_remedy_for_years_that_differ_ends_its_warning(path, settings):
    for text in (messages := js.load(path, settings).check()):
        assert text not in js.load(path, settings | settings_in(text)).check()
    assert messages


@pytest.mark.parametrize("name", ["shape", "k", "process_sd", "sd_Survey 1"])
def test_the_remedy_for_an_undetermined_parameter_loads(path, name):
    model = js.load(path, NOISY | settings_in(remedy([name], held=()))).model
    assert model.priors or model.fixed


def reviewed(case, f, fmsy=0.3):
    years = len(case.data.years)
    state = SimpleNamespace(f=np.full(years, f), fmsy=fmsy, k=1.0, biomass=np.ones(years + 1))
    state.msy = 0.15
    return review(case.model, case.data, state)


@pytest.mark.parametrize(
    "settings", [{}, {"model.bounds.k": [100, 1e4]}, {"model.bounds.fmsy": [0.001, 3]}], ids=str
)
def test_a_remedy_bounds_whichever_of_k_and_fmsy_can_be(path, settings):
    (text,) = reviewed(js.load(path, settings), f=1.0, fmsy=2.0)
    assert len(js.load(path, settings | settings_in(text)).model.bounds) == 1


def test_f_has_no_ceiling_when_conditioned_on_effort():
    years = range(2000, 2010)
    fleet = js.BiomassIndex(name="A", catch=dict.fromkeys(years, 5), effort=dict.fromkeys(years, 2))
    model, data = js.Production(conditioning="effort"), js.BiomassStock(indices=[fleet])
    (text,) = reviewed(js.Assessment(model=model, data=data), f=9.0)
    assert text.startswith("F is 8 or more in 2000-2009")


def test_weights_that_the_state_space_model_ignores_are_named(path):
    data = js.load(path).data
    data = data.replace(indices=[*data.indices, data.indices[0].replace(name="B", weight=3)])
    assert any("weights are ignored" in text for text in js.StateSpaceProduction().check(data))
    assert not any("weights" in text for text in js.Production().check(data))
