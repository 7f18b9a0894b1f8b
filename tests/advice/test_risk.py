import numpy as np
import pytest

import jaxstock as js


@pytest.fixture(scope="module")
def methods(blackfin_delta, blackfin_bootstrap):
    return [blackfin_delta, blackfin_bootstrap]


@pytest.fixture(scope="module")
def curves(blackfin, methods):
    return js.risk(methods, blackfin.forecast, blackfin.risk)


def test_a_quota_of_zero_has_no_risk_of_overfishing(blackfin, methods):
    table = js.risk(methods, blackfin.forecast, blackfin.risk.replace(quotas=[0, 1e-3])).table
    nothing, little = (table[table["quota"] == quota].set_index("quantity") for quota in (0, 1e-3))
    assert list(nothing.loc["inverse_exploitation", "estimate"]) == [np.inf] * 2
    assert list(nothing.loc["inverse_exploitation", "probability"]) == [0, 0]
    np.testing.assert_allclose(nothing.loc["ssb", "se"], little.loc["ssb", "se"], rtol=1e-6)


@pytest.mark.parametrize("form", ["draws", "exact", "fixed-catch"])
def test_quotas_beyond_the_stock_are_flagged(blackfin, methods, form):
    settings = blackfin.risk.replace(quotas=[1e4, 1e6], delta=form)
    with pytest.warns(js.AssessmentWarning, match="quota of 1,000,000 or more in 1996"):
        table = js.risk(methods, blackfin.forecast, settings).table
    assert list(table["capped"]) == list(table["quota"] == 1e6)
    np.testing.assert_allclose(table["capped_share"], table["capped"], atol=0.002)
    assert (table.loc[table["capped"], "probability"] > 0.99).all()


def test_a_quantity_of_ones_own(blackfin, methods):
    limits = {
        "mine": js.Limit(lambda o: o.ssb[-1] / 1000, below=50),
        "exploitation": js.Limit(lambda o: o.exploitation[-1], above=0.2),
    }
    settings = blackfin.risk.replace(quotas=[15000, 30000])
    table = js.risk(methods, blackfin.forecast, settings, limits=limits).table
    rows = table.set_index(["quantity", "method", "quota"]).sort_index()
    np.testing.assert_allclose(rows.loc["mine", "probability"], rows.loc["ssb", "probability"])
    above, below = rows.loc["exploitation"], rows.loc["inverse_exploitation"]
    np.testing.assert_allclose(above["probability"], below["probability"])
    np.testing.assert_allclose(above["estimate"], 1 / below["estimate"])


def test_the_largest_quota_is_where_the_risk_reaches_the_level(blackfin, methods, curves):
    largest = curves.largest_quota(0.25).set_index(["quantity", "method"]).sort_index()
    for method in methods:
        for quantity in ("inverse_exploitation", "ssb"):
            quota = largest.loc[(quantity, method.name), "quota"]
            settings = blackfin.risk.replace(quotas=[quota, quota + 1])
            table = js.risk(method, blackfin.forecast, settings).table
            safe, unsafe = table.loc[table["quantity"] == quantity, "probability"]
            assert safe <= 0.25 < unsafe


def test_the_largest_quota_does_not_depend_on_the_grid(blackfin, methods, curves):
    coarse = js.risk(methods, blackfin.forecast, blackfin.risk.replace(quotas=[1e5]))
    found, expected = (x.largest_quota([0.1, 0.5])["quota"] for x in (coarse, curves))
    assert expected.notna().sum() == 8
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e5 / 4096)


def test_a_largest_quota_that_does_not_exist_says_why(curves):
    largest = curves.largest_quota([0.25, 0.9]).set_index(["quantity", "level", "method"])
    never, beyond = largest.loc["ssb_change", 0.25, "delta"], largest.loc["ssb", 0.9, "delta"]
    assert np.isnan(never["quota"])
    assert never["note"] == "the risk is higher even with no catch"
    assert list(beyond[["quota", "note"]]) == [61000, "at least this: the grid ends here"]


def test_the_plot_shows_the_table(curves):
    axes = curves.plot()
    delta, bootstrap = axes[2].get_lines()
    rows = curves.table.query("quantity == 'ssb' and method == 'bootstrap'")
    np.testing.assert_array_equal(bootstrap.get_xydata(), rows[["quota", "probability"]])
    assert (delta.get_label(), axes[2].get_xlabel()) == ("delta method", "Quota in 1996")


def test_the_quota_grid_includes_its_end():
    assert js.Risk(quotas={"start": 0.1, "stop": 0.3, "step": 0.1}).quotas == (0.1, 0.2, 0.3)
