import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.diagnostics.track_record import track_record_findings
from jaxstock.errors import Serious


@pytest.fixture(scope="module")
def record(blackfin_fit):
    return js.track_record(blackfin_fit, 5)


def test_each_peels_limits_are_scored_against_todays_estimate(blackfin_fit, record):
    table = record.table.set_index(["method", "year"])
    row = table.loc["delta", 1990]
    assert row["today"] == blackfin_fit.state.ssb[blackfin_fit.row(1990)]
    assert np.log(row["estimate"] / row["today"]) == pytest.approx(0.33, abs=0.01)
    miss = max(np.log(row["lower"] / row["today"]), 0)
    assert row["score"] == pytest.approx(np.log(row["upper"] / row["lower"]) + 20 * miss)
    assert row["held"] == (miss == 0)
    robust = table.loc["robust", 1990]
    assert robust["upper"] / robust["lower"] > row["upper"] / row["lower"]


def test_a_peel_without_limits_is_shown_and_not_counted(record):
    silent = record.table.query("peel == 5")
    assert silent["held"].isna().all()
    assert (silent["note"] != "").all()
    assert list(record.summary["peels"]) == [1, 1]
    assert "peels: 1 of 1 by the robust method and " in record.sentence


@pytest.mark.slow
@pytest.mark.parametrize(("name", "quantity"), [("blackfin", "ssb"), ("grouper", "f_over_fmsy")])
def test_the_limits_are_those_of_the_peel_alone(name, quantity, request):
    fit = request.getfixturevalue(f"{name}_fit")
    peel = js.retrospective(fit, 4).fits[4]
    table = js.track_record(fit, 4, quantity=quantity).table.set_index("method")
    for method in (js.delta(peel), js.robust(peel)):
        alone = method.summarize(quantity).loc[peel.years[-2], ["estimate", "lower", "upper"]]
        np.testing.assert_allclose(table.loc[method.name, alone.index].astype(float), alone, 1e-5)


@pytest.mark.slow
def test_a_peels_bootstrap_has_the_replicates_that_are_asked_for(blackfin_fit):
    table = js.track_record(blackfin_fit, 4, methods="bootstrap", replicates=40).table
    peel = js.retrospective(blackfin_fit, 4).fits[4]
    alone = js.bootstrap(peel, 40).summarize("ssb").loc[peel.years[-2], ["lower", "upper"]]
    np.testing.assert_allclose(table.loc[0, alone.index].astype(float), alone, 1e-5)


def test_a_poor_record_is_serious_only_if_no_method_does_better():
    summary = pd.DataFrame(
        {"method": ["delta", "robust"], "peels": 6, "held": [1, 5], "quantity": "ssb", "level": 0.9}
    )
    (text,) = track_record_findings(summary)
    assert text.endswith("Expect the delta intervals to be too narrow.")
    assert not isinstance(text, Serious)
    assert isinstance(next(track_record_findings(summary.assign(held=2))), Serious)
    assert not list(track_record_findings(summary.assign(held=4)))


@pytest.mark.parametrize(
    ("given", "message"),
    [({"peels": 2}, "Give more peels"), ({"quantity": "sbb"}, "'ssb'"), ({"level": 90}, "level")],
)
def test_bad_settings_are_explained(blackfin_fit, given, message):
    with pytest.raises(js.InputError, match=message):
        js.track_record(blackfin_fit, **given)
