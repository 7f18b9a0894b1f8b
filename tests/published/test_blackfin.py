"""Rivard and Gavaris (2000), figure by figure."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxstock as js

APPENDIX_4 = {1: 15000, 2: 15000}


def published(name, **options):
    return pd.read_csv(Path(__file__).parent / "blackfin" / f"{name}.csv", **options)


@pytest.fixture(scope="module")
def large_bootstrap(blackfin_fit):
    return js.bootstrap(blackfin_fit, 10_000, seed=1, inflate=False)


def test_fit(blackfin_fit):
    assert blackfin_fit.converged
    assert (blackfin_fit.n_observations, blackfin_fit.n_parameters) == (359, 26)
    assert blackfin_fit.objective == pytest.approx(414.814, abs=0.02)
    assert blackfin_fit.warnings == ()
    assert blackfin_fit.statistics["orthogonality_offset"] < 0.000425  # where the paper stopped
    assert blackfin_fit.notes == ("Otter trawl: zero is treated as missing in 1981 age 5.",)


def test_parameters(blackfin_fit, blackfin_delta):
    expected = published("parameters")
    names = [
        f"log_survivors_age_{row.age}"
        if row.parameter == "log_n"
        else f"log_q_{row.series}_age_{row.age}"
        for row in expected.itertuples()
    ]
    found = blackfin_delta.summarize().loc[blackfin_fit.parameters.index]
    assert [name.lower().replace(" ", "_") for name in found.index] == [
        name.lower().replace(" ", "_") for name in names
    ]
    for column, tolerance in {"estimate": 0.0005, "se": 0.001, "bias": 0.0002}.items():
        np.testing.assert_allclose(found[column], expected[column], rtol=0, atol=tolerance)


@pytest.mark.parametrize("suffix", ["", "_bias_adjusted"])
def test_numbers_and_f(blackfin_fit, blackfin_delta, suffix):
    stock = blackfin_delta.bias_adjusted() if suffix else blackfin_fit
    numbers, f = (published(f"{name}{suffix}", index_col=0) for name in ("numbers", "f"))
    assert list(stock.numbers.year) == list(numbers.index)
    np.testing.assert_allclose(stock.numbers, numbers, rtol=0.005)
    np.testing.assert_allclose(stock.fishing_mortality, f, rtol=0, atol=0.002)


@pytest.mark.parametrize(
    ("starting_numbers", "expected"),
    [({}, [13330, 13790, 138552, 133345]), (APPENDIX_4, [13139, 12890, 131355, 122375])],
)
def test_projection_at_constant_f(blackfin, blackfin_delta, starting_numbers, expected):
    settings = blackfin.forecast.replace(years=[{"f": 0.2}] * 2, starting_numbers=starting_numbers)
    table = js.forecast(blackfin_delta.bias_adjusted(), settings).table
    found = [*table.loc[[1995, 1996], "catch"], *table.loc[[1995, 1997], "biomass"]]
    np.testing.assert_allclose(found, expected, rtol=0.0005)


@pytest.mark.parametrize(
    ("name", "starting_numbers"),
    [("risk_analytical", {}), ("risk_analytical_appendix4", APPENDIX_4)],
)
def test_analytical_risk(blackfin, blackfin_delta, name, starting_numbers):
    expected = published(name, index_col=["quota", "quantity"])
    forecast = blackfin.forecast.replace(starting_numbers=starting_numbers)
    table = js.risk(blackfin_delta, forecast, blackfin.risk.replace(delta="fixed-catch")).table
    found = table.set_index(["quota", "quantity"]).loc[expected.index]
    assert len(expected) == 93
    for column in ("estimate", "se", "bias"):
        assert list(found[column]) == pytest.approx(list(expected[column]), rel=0.001, abs=0.01)
    np.testing.assert_allclose(found["probability"], expected["probability"], rtol=0, atol=0.006)


@pytest.mark.parametrize(
    ("form", "expected"), [("fixed-catch", [67.12, 14.91, 24217]), ("exact", [17.01, 12.60, 23133])]
)
def test_the_two_forms_of_the_delta_method(blackfin, blackfin_delta, form, expected):
    settings = blackfin.risk.replace(quotas=[1000], delta=form)
    table = js.risk(blackfin_delta, blackfin.forecast, settings).table
    np.testing.assert_allclose(table["se"], expected, rtol=0.001)


def test_bootstrap_risk(blackfin, large_bootstrap):
    """Against an independent bootstrap of 20 480 replicates: the paper's have only 100."""
    settings = blackfin.risk.replace(quotas=[1000, 15000, 31000, 45000, 61000])
    table = js.risk(large_bootstrap, blackfin.forecast, settings).table
    assert large_bootstrap.n_failed == 0
    np.testing.assert_allclose(table["se"][:3], [19.0, 14.0, 25840], rtol=0.06)
    np.testing.assert_allclose(table["se"][2::3], [25840, 24940, 23960, 23150, 22280], rtol=0.06)
    expected = [[0, 0.69, 0.04], [0.34, 0.92, 0.11], [1, 0.99, 0.27], [1, 1, 0.47], [1, 1, 0.70]]
    np.testing.assert_allclose(table["probability"], np.ravel(expected), rtol=0, atol=0.04)


def test_the_example_is_the_reference_assessment(blackfin, reference_data):
    reference = js.load(reference_data / "blackfin/assessment.toml")
    # It predates the defaults that now differ from the paper's bootstrap and analytical risk.
    reference = reference.replace(
        units=blackfin.units,
        uncertainty=reference.uncertainty.replace(errors="independent", inflate=False),
        risk=reference.risk.replace(delta="draws"),
    )
    assert reference.to_document() == blackfin.to_document()
