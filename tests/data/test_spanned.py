"""The state-space model with ages follows the stock through every year of its indices."""

import numpy as np
import pytest

import jaxstock as js

AGES = range(1, 5)
FILE = """
[stock]
catch = "catch.csv"
weight = "weight.csv"
natural_mortality = 0.2
[[index]]
name = "Survey"
file = "survey.csv"
timing = 0.5
[model]
kind = "state-space"
"""


@pytest.fixture
def folder(tmp_path):
    spans = {"catch": (2003, 2012), "survey": (2000, 2015), "weight": (2001, 2015)}
    for name, (first, last) in spans.items():
        years = range(first, last + 1)
        values = np.random.default_rng(first).uniform(1, 2, (len(years), 4)) * [8, 4, 2, 1]
        table = js.Table(values, years=years, ages=AGES).to_pandas()
        table.rename_axis("year").to_csv(tmp_path / f"{name}.csv")
    (tmp_path / "assessment.toml").write_text(FILE)
    return tmp_path


def test_years_are_added_as_far_as_the_biology_is_known(folder):
    case = js.load(folder)
    assert case.data.years == range(2001, 2015)
    assert np.isnan(case.data.observed_catch.values).all(axis=1).sum() == 4
    assert case.model.bind(case.data).observations.count == 4 * (10 + 15)


def test_stated_years_are_kept(folder):
    case = js.load(folder, {"stock.first_year": 2003, "stock.last_year": 2012})
    assert case.data.years == range(2003, 2013)


def test_a_vpa_keeps_the_years_of_its_catch(folder):
    case = js.load(folder, {"model.kind": "tuned-vpa", "model.oldest_f_ages": "2-3"})
    assert case.data.years == range(2003, 2013)
