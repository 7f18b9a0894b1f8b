import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from tests.simulation import simulate

AGES = range(1, 11)


def by_year(rows):
    return pd.DataFrame({year: np.broadcast_to(row, 10) for year, row in rows.items()}, AGES).T


def test_every_assumption_may_vary_by_year(blackfin_fit):
    rng = np.random.default_rng(0)
    names = ("selectivity", "natural_mortality", "weight", "catch_weight", "maturity")
    given = {
        name: by_year({y: rng.uniform(0.1, 1, 10) for y in (1995, 1996, 1997)}) for name in names
    }
    recruits, levels = {1996: 100.0, 1997: 200.0}, {1995: 0.3, 1996: 0.5}
    settings = js.Forecast(years=[{"f": f} for f in levels.values()], recruits=recruits, **given)
    projection = js.forecast(blackfin_fit, settings)

    numbers = blackfin_fit.state.survivors
    for year, level in levels.items():
        f = level * given["selectivity"].loc[year].to_numpy()
        z = f + given["natural_mortality"].loc[year].to_numpy()
        catch = numbers * f / z * (1 - np.exp(-z)) @ given["catch_weight"].loc[year]
        assert projection.table.loc[year, "catch"] == pytest.approx(catch)
        numbers = np.append(recruits[year + 1], (numbers * np.exp(-z))[:-1])
    np.testing.assert_allclose(projection.numbers.sel(year=1997), numbers)
    ssb = numbers @ (given["weight"] * given["maturity"]).loc[1997]
    assert projection.table.loc[1997, "ssb"] == pytest.approx(ssb)


def test_a_small_quota_is_a_quota_and_a_large_f_an_f(blackfin, blackfin_fit):
    years = [{"quota": 0.5}, {"f": 7}, {"quota": 0}, {"f_multiplier": 2}]
    table = js.forecast(blackfin_fit, blackfin.forecast.replace(years=years)).table
    assert table.loc[1995, "catch"] == pytest.approx(0.5)
    assert table.loc[1996, "f"] == pytest.approx(7)
    assert list(table.loc[1997, ["catch", "f"]]) == [0, 0]
    assert table.loc[1998, "mean_f"] == pytest.approx(2 * blackfin_fit.state.f[-1])
    assert not table["capped"].any()


def test_a_quota_that_the_stock_cannot_give_is_capped_and_flagged(blackfin, blackfin_fit):
    settings = blackfin.forecast.replace(years=[{"quota": 1e7}], max_f=2)
    with pytest.warns(js.AssessmentWarning, match="cannot give the quota of 10,000,000 in 1995"):
        first = js.forecast(blackfin_fit, settings).table.loc[1995]
    assert (first["capped"], first["f"]) == (True, 2)
    assert first["catch"] < first["biomass"]


def test_defaults_are_recent_means_and_are_stated():
    truth = simulate(n_ages=7, plus_group=True, season=(0.25, 0.6))
    projection = js.forecast(js.fit(truth.model, truth.stock), js.Forecast(years=[{"f": 0.4}]))
    m = truth.stock.natural_mortality.values[-3:].mean(axis=0)
    pattern = (truth.f[-3:] / truth.f[-3:].max(axis=1, keepdims=True)).mean(axis=0)
    alive = truth.numbers[-1] * np.exp(-m - 0.4 * pattern / pattern.max())
    recruits = np.exp(np.log(truth.numbers[-11:-1, 0]).mean())
    np.testing.assert_allclose(projection.numbers[-1], [recruits, *alive[:-2], alive[-2:].sum()])
    assert projection.assumptions["natural_mortality"].startswith("the mean of 1962-1964")
    assert "in 1962-1964" in projection.assumptions["selectivity"]
    assert projection.assumptions["recruits"].startswith("the geometric mean of 1955-1964")


def test_a_tables_last_row_carries_on_and_says_so(blackfin, blackfin_fit):
    settings = blackfin.forecast.replace(weight=by_year({1996: 1.0}), years=[{"f": 0}] * 2)
    projection = js.forecast(blackfin_fit, settings)
    assert projection.table.loc[1995, "biomass"] == pytest.approx(blackfin_fit.state.biomass[-1])
    assert projection.table.loc[1997, "biomass"] == pytest.approx(
        float(projection.numbers[-1].sum())
    )
    assert "for 1995; its latest earlier row for 1997-1998" in projection.assumptions["weight"]


def test_catch_options_are_forecasts_one_year_longer(blackfin, blackfin_fit):
    options = js.catch_options(blackfin_fit, blackfin.forecast, [0, 0.3])
    longer = blackfin.forecast.replace(years=[*blackfin.forecast.years, {"f": 0.3}])
    table = js.forecast(blackfin_fit, longer).table
    assert options.loc[0.3, "catch"] == pytest.approx(table.loc[1996, "catch"])
    assert options.loc[0.3, "ssb"] == pytest.approx(table.loc[1997, "ssb"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"years": [0.2]}, r"years\[1\]: say whether 0.2 is a quota or an F"),
        ({"years": [{"f": 0.2, "quota": 5}]}, "exactly one"),
        ({"years": [{"quota": -1}]}, "greater than or equal to 0"),
        ({"selectivity": [1, 1]}, "has 2 values, but the catch has 10"),
        ({"selectivity": 0}, "zero at every age"),
        ({"maturity": 50}, "not percentages"),
        ({"starting_numbers": {0: 5}}, "not age 0"),
        ({"recruits": {1995: 5}}, "applies from 1996"),
        ({"recruits": -5}, "greater than or equal to 0"),
    ],
)
def test_bad_settings(blackfin, changes, message):
    with pytest.raises(js.InputError, match=message):
        blackfin.replace(forecast=blackfin.forecast.replace(**changes)).check()
