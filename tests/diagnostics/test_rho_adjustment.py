"""The rho adjustment against plain NumPy."""

import numpy as np
import pytest
from scipy import optimize

import jaxstock as js

RHO = {"ssb": 0.25, "f": -0.2}


def biomass_after(numbers, catches, case):
    """Blackfin's total biomass after these quotas, by Baranov's equation."""
    m, weight, catch_weight = (
        case.data.biology(name)[-1] for name in ("natural_mortality", "weight", "catch_weight")
    )
    selectivity = np.array(case.forecast.selectivity)
    for quota in catches:

        def excess(f, numbers=numbers, quota=quota):
            z = m + f * selectivity
            return (numbers * f * selectivity / z * -np.expm1(-z)) @ catch_weight - quota

        alive = numbers * np.exp(-m - optimize.brentq(excess, 0, 5) * selectivity)
        numbers = np.append(case.forecast.recruits, alive[:-1])
        numbers[-1] += alive[-1] * case.data.has_plus_group
    return numbers @ weight


def test_status_and_forecast_of_a_stock_with_ages(blackfin, blackfin_fit):
    found, state = js.rho_adjustment(blackfin_fit, RHO, blackfin.forecast), blackfin_fit.state
    assert dict(zip(found.status["quantity"], found.status["adjusted"], strict=True)) == (
        pytest.approx(
            {
                "ssb_1994": state.ssb[-2] / 1.25,
                "ssb_1995": state.ssb[-1] / 1.25,
                "f_1994": state.f[-1] / 0.8,
            }
        )
    )
    expected = biomass_after(state.numbers[-1] / 1.25, [20000], blackfin)
    assert found.forecast.table["biomass"].iloc[-1] == pytest.approx(expected, rel=1e-8)


def test_a_production_model_is_adjusted_by_the_rho_of_its_status(grouper, grouper_fit):
    rho = {"biomass": 3.0, "f": 3.0, "b_over_bmsy": 0.25, "f_over_fmsy": -0.2}
    table = js.rho_adjustment(grouper_fit, rho, grouper.forecast).forecast.table
    state = grouper_fit.state
    biomass, f = state.biomass[-1] / 1.25, state.f[-1] / 0.8
    r = 4 * state.msy / state.k
    grown = np.exp(r - f)
    expected = (r - f) * biomass * grown / (r - f + r / state.k * biomass * (grown - 1))
    np.testing.assert_allclose(table["biomass"], [biomass, expected], rtol=1e-8)


@pytest.mark.parametrize(
    ("rho", "words"),
    [({"ssb": 0.2}, "rho of 'f'"), (RHO | {"ssb": -1}, "above -1"), (RHO | {"f": np.nan}, "nan")],
)
def test_a_rho_that_cannot_be_used_is_refused(blackfin_fit, rho, words):
    with pytest.raises(js.InputError, match=words):
        js.rho_adjustment(blackfin_fit, rho)


def test_the_setting_brings_its_peels():
    assert js.Diagnostics(rho_adjustment=True).retrospective == 5
    assert js.Diagnostics(rho_adjustment=True, retrospective=3).completed().retrospective == 3
    with pytest.raises(js.InputError, match="needs peels"):
        js.Diagnostics(rho_adjustment=True, retrospective=0)


@pytest.mark.slow
def test_risks_and_largest_quotas_come_from_adjusted_replicates(blackfin, blackfin_fit):
    bootstrap = js.bootstrap(blackfin_fit, 200, intervals="percentile")
    numbers = [blackfin_fit.state_at(x).numbers[-1] / 1.25 for x in bootstrap.refits.parameters]

    def outcomes(quota):
        return np.array([biomass_after(n, [20000, quota], blackfin) for n in numbers])

    limit = np.quantile(outcomes(10000), 0.3)
    settings = js.Risk(quotas=[5000, 15000], biomass=limit, levels=[0.3])
    found = js.rho_adjustment(bootstrap, RHO, blackfin.forecast, settings)
    expected = [np.mean(outcomes(quota) < limit) for quota in settings.quotas]
    np.testing.assert_allclose(found.risk.table["probability"], expected, atol=1e-12)
    (quota,) = found.largest_quota["quota"]
    assert np.mean(outcomes(quota) < limit) <= 0.3 < np.mean(outcomes(quota + 5) < limit)
    limits = found.forecast_limits.query("quantity == 'biomass' and year == 1996")
    after = [biomass_after(n, [20000], blackfin) for n in numbers]
    np.testing.assert_allclose(limits[["lower", "upper"]].iloc[0], np.quantile(after, [0.05, 0.95]))
