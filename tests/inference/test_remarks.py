"""A figure that means nothing is withheld or marked."""

import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.inference import remarks
from jaxstock.inference.normal import Normal


def lognormal(estimate, se, bias):
    return Normal(*np.array([estimate, se, bias], float), positive=True)


def test_limits_that_overflow_or_exclude_their_estimate_are_withheld():
    found = lognormal([788.5, 100, 100, 100], [1e5, 10, 10, 10], [-4e12, 20, 7, 1])
    table = found.table(0.9)
    for column in ("lower", "upper", "adjusted"):
        assert list(table[column].isna()) == [True, True, False, False]
    biased = remarks.REMARKS["large-bias"]
    both = f"{biased}; {remarks.REMARKS['withheld']}"
    assert list(remarks.remarks(table)) == [both, both, biased, ""]


def test_a_share_has_no_limit_above_one():
    table = lognormal([0.8], [0.2], [0]).table(0.9, shares=True)
    assert np.isnan(table.at[0, "upper"])
    assert 0 < table.at[0, "lower"] < 0.8


def test_replicates_to_one_side_of_the_estimate_are_marked():
    table = pd.DataFrame({"estimate": [9.0], "se": 5.0, "bias": 1.0, "lower": 9.5, "upper": 20.0})
    assert remarks.remarks(table)[0] == remarks.REMARKS["excludes-estimate"]
    assert "to one side" in remarks.remark_warnings(table.set_axis(["msy"]), "bootstrap")[0]


def test_a_stock_near_collapse_never_looks_safe():
    """On the log scale the bias of an estimate near zero would lift it above any reference."""
    found = lognormal([100, 100], [3000, 3000], [0, 0])
    np.testing.assert_array_equal(found.probability_below(np.array([5e4, 500])), [1, np.nan])


@pytest.mark.slow
def test_an_estimate_on_a_bound_has_no_infinite_limits():
    """Catch and index both rise, so K runs to its bound."""
    index = [104, 109, 105, 90, 112, 108, 99, 111, 109, 109, 107, 113, 100, 107, 104, 117]
    index += [111, 108, 104, 110, 113, 111, 131, 128, 88, 97, 115, 113, 121, 122, 148]
    stock = js.BiomassStock(
        catch=dict(enumerate(np.linspace(100, 270, 31).round(), 1978)),
        indices=[js.BiomassIndex(name="index", values=dict(enumerate(index, 1978)))],
    )
    fit = js.fit(js.Production(), stock)
    with pytest.warns(js.AssessmentWarning, match="intervals of msy.* are withheld"):
        table = js.delta(fit).summarize()
    assert (
        table.loc[["msy", "k", "b1_over_k"], ["lower", "upper", "adjusted"]].isna().all(axis=None)
    )
    assert not np.isinf(table).any(axis=None)
    assert not (table["lower"] > table["estimate"] + 1e-6).any()


@pytest.mark.slow
def test_a_catch_limit_that_is_far_from_linear_has_an_interval(blackfin, blackfin_delta):
    forecast = blackfin.forecast.replace(catch_weight=1.3 * np.array(blackfin.data.weight))
    row = js.catch_limits(blackfin_delta, forecast).loc["catch_1995_status-quo"]
    assert row["estimate"] == pytest.approx(13959, abs=1)
    assert row["lower"] < row["estimate"] < row["upper"] < 2 * row["estimate"]
