import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.inference.bootstrap.resampling import resampler
from jaxstock.models import padding
from jaxstock.models.padding import longer


def advice(case, fit):
    methods = [js.delta(fit), js.bootstrap(fit, 64)]
    tables = [method.summarize() for method in methods]
    tables += [js.forecast_limits(method, case.forecast) for method in methods]
    return [*tables, js.risk(methods, case.forecast, case.risk).table]


def test_a_year_less_compiles_nothing(blackfin, compilations):
    advice(blackfin, js.fit(blackfin.model, blackfin.data.replace(last_year=1993)))
    compilations.clear()
    advice(blackfin, js.fit(blackfin.model, blackfin.data.replace(last_year=1992)))
    assert compilations == []


@pytest.mark.parametrize("resampling", ["pooled", "parametric", "within-series"])
def test_padding_leaves_each_replicate_as_it_was(blackfin_fit, resampling):
    source = resampler(blackfin_fit, 1, resampling)
    padded = source.padded(longer(blackfin_fit.problem.trimmed(), 7)[0].observations)
    np.testing.assert_allclose(padded.draw(3)[7:], source.draw(3), rtol=1e-14)


@pytest.mark.slow
def test_padding_changes_no_result(blackfin, blackfin_fit, monkeypatch):
    curve = {"curve": "beverton-holt", "autocorrelation": 0.3, "years": "1975-1994"}
    case = blackfin.replace(forecast=blackfin.forecast.replace(recruits=None, recruitment=curve))
    padded = [*advice(case, blackfin_fit), js.delta(blackfin_fit).summarize()]
    monkeypatch.setattr(padding, "ROWS_PER_SIZE", 1)
    refitted = js.fit(case.model, case.data)
    assert (blackfin_fit.padded.extra, refitted.padded.extra) == (7, 0)
    unpadded = [*advice(case, refitted), js.delta(refitted).summarize()]
    for ours, plain in zip(padded, unpadded, strict=True):
        pd.testing.assert_frame_equal(ours, plain, rtol=1e-7, atol=1e-8)


def test_a_users_function_sees_the_stocks_own_years(blackfin_fit, blackfin_delta):
    assert blackfin_fit.padded.extra
    table = blackfin_delta.summarize(lambda state: state.ssb)
    np.testing.assert_allclose(table["estimate"], blackfin_fit.state.ssb)
    np.testing.assert_allclose(table["se"], blackfin_delta.summarize("ssb")["se"])
