"""Short runs of ``python -m benchmarks.robust``, with room for their Monte Carlo error."""

import pytest

import jaxstock as js
from benchmarks import misspecified, robust

pytestmark = pytest.mark.slow


def by_method(table):
    return table.groupby("method")[["coverage", "risk"]].mean()


def test_a_few_sets_give_a_table_of_coverage(blackfin, blackfin_fit):
    mean = by_method(robust.simulated(blackfin_fit, ["drift"], 16, blackfin))
    assert mean.at["delta", "coverage"] < mean.at["robust", "coverage"] <= 1


@pytest.mark.study
def test_blackfin_is_covered_under_every_kind_of_error(blackfin, blackfin_fit):
    table = robust.simulated(blackfin_fit, robust.SCENARIOS, 96, blackfin)
    mean = by_method(table)
    assert 0.86 < mean.at["robust", "coverage"] < 0.96
    assert 0.04 < mean.at["robust", "risk"] < 0.14
    assert mean.at["delta", "coverage"] < 0.65
    assert table.query("errors == 'independent'")["width"].max() < 1.3


@pytest.mark.study
def test_a_stock_of_another_shape_is_covered(reference_data):
    fit = robust.fitted(js.load(reference_data / robust.SHAPES[0], robust.ADAPT))
    coverage = by_method(robust.simulated(fit, ["ages-and-years", "drift"], 48))["coverage"]
    assert coverage["delta"] < 0.65 < 0.8 < coverage["robust"]


@pytest.mark.study
def test_a_production_model_is_covered_under_autocorrelated_errors():
    mean = by_method(robust.simulated(robust.production_stock(2), ["years"], 128))
    assert mean.at["delta", "coverage"] < 0.78 < 0.83 < mean.at["robust", "coverage"]
    assert mean.at["robust", "risk"] < 0.17 < mean.at["delta", "risk"]


def test_the_intervals_of_a_stock_with_a_retrospective_pattern_held(reference_data):
    total = robust.totals(robust.records(reference_data, ["lowestoft/ccgom-yellowtail"]))
    assert total["held"].to_dict() == {"delta": 0, "robust": 4}
    assert total.at["robust", "score"] < total.at["delta", "score"] / 4
    # Its derived model conserves the plus group. With equal F, one more robust interval holds.
    equal_f = {"model.plus_group_method": "equal-f"}
    fit = robust.fitted(js.load(reference_data / "lowestoft/ccgom-yellowtail", equal_f))
    held = js.track_record(fit).summary.set_index("method")["held"]
    assert held.to_dict() == {"delta": 0, "robust": 5}


def test_a_few_stocks_whose_m_has_risen_are_covered_better():
    found = misspecified.summary(misspecified.intervals(misspecified.CHANGES["M triples"], 4))
    assert found.at["robust", "shows_bias"] == 1
    assert found.at["robust", "score"] < found.at["delta", "score"]
