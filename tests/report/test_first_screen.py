"""The first screen gives one stock's figures, and no method whose assumptions the run rejects."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxstock as js
from jaxstock.assessment.verdict import NO_BIAS
from jaxstock.errors import Serious
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.inference.robust.method import quiet_robust
from jaxstock.inference.robust.record import Record
from jaxstock.report import captions, digest
from jaxstock.report.opening import opening


def results_of(case, methods, *, named=False):
    options = UncertaintyOptions().with_default_methods(methods)
    case = case.replace(uncertainty=options.replace(methods=list(methods)) if named else options)
    return js.Results(case, methods["delta"].fit, methods, {}, {}, None, ())


@pytest.fixture(scope="module")
def robust(blackfin_fit):
    return js.robust(blackfin_fit)


@pytest.fixture(scope="module")
def moved(blackfin, robust, blackfin_delta):
    return results_of(blackfin, {"robust": robust, "delta": blackfin_delta})


def test_the_status_and_the_first_column_are_those_of_the_moved_stock(moved, robust):
    ssb = robust.summarize("ssb").loc[1995]
    assert ssb["adjusted"] < 0.9 * ssb["estimate"]
    median = f"{round(ssb['adjusted'], -3):,.0f}"
    table = digest.headline_table(moved)
    assert table.header == ["Quantity", "Adjusted", "90% CI (robust)", "Unadjusted"]
    assert table.rows[0][1::2] == [median, "94,000"]
    status = opening(moved).status
    assert f"(SSB) in 1995 is estimated at {median} t" in status.text
    assert f"puts the stock {1 - ssb['adjusted'] / ssb['estimate']:.0%} lower" in status.remark
    ax = js.plots.standard_graph(Figure().subplots(), moved, "ssb")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), robust.summarize("ssb")["adjusted"])
    assert digest.headline_table(moved.showing_all_methods()).header[-1].startswith("90% CI (delta")


def test_without_a_record_the_estimate_is_the_fits(blackfin, robust, blackfin_delta):
    results = results_of(blackfin, {"robust": robust.without_record(), "delta": blackfin_delta})
    assert digest.headline_table(results).header == ["Quantity", "Estimate", "90% CI (robust)"]
    assert "94,000 t" in opening(results).status.text
    assert not opening(results).status.remark
    assert digest.record_table(results) is None
    with pytest.raises(js.InputError, match="no retrospective record"):
        js.plots.robust_record(Figure().subplots(), results.robust)


@pytest.mark.parametrize("named", [False, True])
def test_a_biased_record_rejects_the_methods_that_ignore_it(
    blackfin, robust, blackfin_delta, named
):
    table = robust.record.table.assign(then=lambda x: 5 * x["now"], error=np.log(5))
    methods = {"robust": quiet_robust(robust.fit, Record(table)), "delta": blackfin_delta}
    results = results_of(blackfin, methods, named=named)
    assert NO_BIAS in results.trust.rejected["delta"]
    assert results.shown_methods == (["robust", "delta"] if named else ["robust"])
    serious = [text.code for text in results.trust.messages if isinstance(text, Serious)]
    assert ("bias-ignored" in serious) == named


def test_a_rejected_method_is_shown_if_no_other_gives_advice(blackfin, blackfin_delta):
    results = results_of(blackfin, {"delta": blackfin_delta})
    assert results.shown_methods == list(results.trust.rejected) == ["delta"]
    assert results.trust.messages[0].code == "intervals-too-narrow"


def test_the_plot_has_each_peel_and_the_last_interval(robust):
    ax = js.plots.robust_record(Figure().subplots(), robust)
    peels = robust.record.table.query("quantity == 'ssb'")
    fit, earlier = ax.lines[:2]
    assert fit.get_xydata()[-1].tolist() == pytest.approx([1995, robust.fit.state.ssb[-1]])
    np.testing.assert_allclose(earlier.get_xydata(), peels[["year", "then"]])
    differences = peels["then"] / peels["now"] - 1
    assert [text.get_text() for text in ax.texts] == [f"{x:+.0%}" for x in differences]
    (bar,) = ax.collections[-1].get_segments()
    np.testing.assert_allclose(bar[:, 1], robust.summarize("ssb").loc[1995, ["lower", "upper"]])
    with pytest.raises(js.InputError, match="It has ssb, f and recruits"):
        js.plots.robust_record(ax, robust, "biomass")


def test_an_index_is_not_called_influential_because_the_interval_has_moved(moved):
    narrow = moved.quantities.assign(
        lower=lambda x: 0.99 * x["adjusted"], upper=lambda x: 1.01 * x["adjusted"]
    )
    same = moved.timeseries.reset_index().assign(without="Seine")
    results = moved.adding(quantities=narrow, refit_tables={"leave_one_out": same})
    assert not list(captions.influential_indices(results))
    same["ssb"] *= 1.1
    assert len(list(captions.influential_indices(results))) == 1


@pytest.mark.slow
def test_the_catch_options_start_from_the_moved_stock(blackfin, robust):
    forecast = blackfin.forecast.replace(years=[])
    options = js.AdviceSheet(option=[{"f": 0.3}])
    (catch,) = js.advice_sheet(robust, forecast, options)["catch"]
    (unmoved,) = js.advice_sheet(robust.fit, forecast, options)["catch"]
    at_that_f = forecast.replace(years=[{"f": 0.3}])
    assert catch == pytest.approx(js.forecast(robust.stock, at_that_f).table["catch"].iloc[0])
    assert catch < 0.9 * unmoved
