"""A warning about a stock without ages is true of its model, and its remedy can be pasted."""

import re

import pytest

import jaxstock as js
from jaxstock.assessment.overrides import parse_setting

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
