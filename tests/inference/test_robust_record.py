"""The robust method's correction by a fit's retrospective record."""

import numpy as np
import pytest

import jaxstock as js
from benchmarks import misspecified
from jaxstock.diagnostics.calibration.options import Simulation
from jaxstock.diagnostics.calibration.sets import Simulator, fit_sets, record_sets
from jaxstock.inference.changes import peel_of
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.inference.robust.correction import correction, drift_factor
from jaxstock.inference.robust.method import quiet_robust
from jaxstock.inference.robust.record import Record
from jaxstock.inference.simulation import with_observed

INDEPENDENT = js.StateSpace().with_correlated({"catch": False, "Spring": False, "Autumn": False})


@pytest.fixture(scope="module")
def robust(blackfin_fit):
    return js.robust(blackfin_fit)


@pytest.fixture(scope="module")
def rising_m():
    """A state-space fit to a stock whose M has tripled unseen, and its true SSB."""
    stock, ssb = misspecified.simulated(misspecified.CHANGES["M triples"], seed=1)
    return js.fit(INDEPENDENT, stock), ssb


def with_errors(record, errors):
    return Record(record.table.assign(error=errors))


def test_the_record_is_that_of_separate_fits(blackfin, blackfin_fit, robust):
    row = robust.record.table.set_index(["quantity", "peel"]).loc["ssb", 2]
    indices = [
        index.replace(values=index.values.to_pandas().loc[:1992]) for index in blackfin.data.indices
    ]
    earlier = blackfin.data.replace(last_year=1992, indices=indices)
    peel = js.fit(blackfin.model.peeled(1994, 2), earlier)
    assert row["year"] == 1992
    assert row["error"] == pytest.approx(np.log(peel.state.ssb[-2] / blackfin_fit.state.ssb[-4]))


def test_the_move_and_the_width_agree_with_numpy(blackfin_fit, robust):
    fit, seen = blackfin_fit, blackfin_fit.precision > 0
    slopes = fit.curvature.jacobian.toarray()[seen.ravel()]
    used = slopes.any(axis=0)
    slopes, residuals = slopes[:, used], np.asarray(fit.observations.values - fit.predicted)[seen]
    steps = 1e-6 * np.eye(len(fit.vector))[used]
    up, down = (np.log([fit.state_at(fit.vector + x).ssb for x in y]) for y in (steps, -steps))
    gradients = ((up - down) / 2e-6).T[-2:-8:-1]  # of log SSB in 1994, and then in the years before

    whole = robust.structure.covariance(robust.design)
    steady = robust.structure._replace(drift=0.0, shared_drift=0.0).covariance(robust.design)
    weighted = np.linalg.solve(whole, slopes)
    from_residuals = gradients[0] @ np.linalg.solve(slopes.T @ weighted, weighted.T @ residuals)
    covariance = np.linalg.inv(slopes.T @ np.linalg.solve(steady, slopes))
    variances = np.diag(gradients @ covariance @ gradients.T)
    effects = gradients[0] @ np.linalg.pinv(slopes)
    drift = effects @ (whole - steady) @ effects
    drift *= min((0.55**2 / drift) ** 0.75, 2)

    peels = robust.record.table.query("quantity == 'ssb'")["error"].to_numpy()
    weight = peels.mean() ** 2 / (peels.mean() ** 2 + variances[0] - variances[1:].mean())
    added = 0.9 * weight * np.mean(peels**2)
    move = -np.tanh(weight * peels.mean() / 2 + from_residuals)
    assert np.log(robust.stock.state.ssb[-2] / fit.state.ssb[-2]) == pytest.approx(move, abs=0.003)
    assert drift > 0.35 * variances[0]
    se = np.sqrt(variances[0] + drift + added**2 / (added + drift))
    assert robust.summarize("ssb").at[1994, "log_se"] == pytest.approx(se, rel=1e-3)


def test_the_stock_moves_as_one_and_its_draws_with_it(blackfin_fit, robust):
    stock, factors = robust.stock.state, robust.correction["factor"]
    assert factors["ssb"] < 1 < factors["f"]
    # The moved stock still gives the catch, by Baranov's equation.
    f, numbers = stock.fishing_mortality[-1], stock.numbers[-2]
    caught = numbers * f / (f + 0.2) * -np.expm1(-f - 0.2)
    np.testing.assert_allclose(caught, blackfin_fit.data.catch.values[-1], rtol=1e-6)
    row = robust.summarize().loc["ssb_1995"]
    assert row["estimate"] == blackfin_fit.state.ssb[-1]
    drawn = robust.replicates("ssb_1995")["ssb_1995"].quantile([0.05, 0.5, 0.95])
    np.testing.assert_allclose(drawn, row[["lower", "adjusted", "upper"]], rtol=0.01)
    assert robust.warnings == ()


def test_the_finding_quotes_what_was_measured(robust):
    size = robust.correction.loc["ssb"]
    assert f"put SSB {np.expm1(size['mean_error']):.0%} above today's" in robust.finding
    assert f"is moved down by {1 - size['factor']:.0%}" in robust.finding
    assert f"{size['widening']:.1f} times as wide" in robust.finding


def test_a_record_counts_by_its_evidence():
    variances, nothing = np.array([[0.02], [0.01], [0.01]]), np.zeros(1)

    def weighed(*errors):
        return correction(np.array(errors)[:, None], variances, nothing, nothing)

    chance, sure, mixed = weighed(0.01, 0.01, 0.01), weighed(-0.5, -0.5, -0.5), weighed(1, -1, 0)
    assert chance.error == pytest.approx(0.01 * 0.01 / 2, rel=0.02)
    assert sure.error == pytest.approx(-0.25, rel=0.07)
    assert np.sum(sure.spread**2) == pytest.approx(0.9 * 0.25, rel=0.05)
    assert mixed.error == 0
    assert weighed(9, 9, 9).error <= 1
    assert drift_factor(0.0) == 2 > drift_factor(0.55**2) == 1 > drift_factor(1.0)


def test_failed_peels_are_reported_and_too_few_move_nothing(blackfin_fit, robust):
    table = robust.record.table
    short = with_errors(robust.record, table["error"].where(table["peel"] != 2))
    assert [x.code for x in quiet_robust(blackfin_fit, short).warnings] == ["short-record"]
    assert "peels to 1992 could not be fitted" in short.warnings[0]
    method = quiet_robust(blackfin_fit, with_errors(short, table["error"].where(table["peel"] < 3)))
    assert [x.code for x in method.warnings] == ["no-record"]
    assert method.stock is blackfin_fit
    np.testing.assert_allclose(method.covariance, js.robust(blackfin_fit, peels=0).covariance)
    with pytest.raises(js.InputError, match="peels"):
        js.robust(blackfin_fit, peels=-1)


def test_a_track_record_gives_each_peel_the_interval_that_it_had(blackfin_fit):
    stated = js.track_record(blackfin_fit, 4, methods="robust").table.iloc[0]
    own = js.robust(peel_of(blackfin_fit, 4)[0]).summarize("ssb").loc[1990]
    assert stated[["lower", "upper"]].tolist() == pytest.approx(own[["lower", "upper"]].tolist())


def test_the_rho_adjustment_replaces_the_correction(blackfin_fit, robust):
    rho = {"ssb": 0.25, "f": -0.2}
    status = js.rho_adjustment(robust, rho).status.set_index("quantity")
    unmoved = js.robust(blackfin_fit, peels=0).summarize().loc["ssb_1995"]
    assert status.at["ssb_1995", "adjusted_lower"] == pytest.approx(unmoved["lower"] / 1.25)


@pytest.mark.slow
def test_a_calibrations_peels_are_those_of_the_simulated_data(blackfin_fit):
    options = UncertaintyOptions()
    sets = [Simulator(blackfin_fit, Simulation(errors="ages")).draw(seed=3)]
    record = record_sets(blackfin_fit, sets, fit_sets(blackfin_fit, sets, options), options, [3])[0]
    fit = js.fit(blackfin_fit.model, with_observed(blackfin_fit, sets[0].observed))
    np.testing.assert_allclose(record.errors, js.robust(fit).record.errors, atol=2e-3)


@pytest.mark.slow
def test_a_state_space_models_record_widens_it_on_both_sides(rising_m):
    fit, truth = rising_m
    robust, delta = js.robust(fit), js.delta(fit)
    own, usual = (x.summarize("ssb").loc[2019] for x in (robust, delta))
    assert robust.shows_bias
    assert own["adjusted"] < own["estimate"] == usual["estimate"]
    assert own["lower"] < usual["lower"] < usual["upper"] < own["upper"]
    assert abs(np.log(truth[-1] / own["adjusted"])) / own["log_se"] < (
        abs(np.log(truth[-1] / usual["adjusted"])) / usual["log_se"]
    )
    for name in ("ssb", "f", "recruits"):
        moved = robust.stock.timeseries[name].sel(year=2019)
        assert robust.summarize(name).at[2019, "adjusted"] == pytest.approx(moved)
        drawn = robust.replicates(f"{name}_2019").iloc[:, 0].quantile([0.05, 0.95])
        stated = robust.summarize(name).loc[2019, ["lower", "upper"]]
        np.testing.assert_allclose(drawn, stated, rtol=0.05)


@pytest.mark.slow
def test_independent_errors_give_a_state_space_model_its_own_covariance(rising_m, monkeypatch):
    fit = rising_m[0]
    monkeypatch.setattr(js.ErrorStructure, "covariance", lambda _, x: np.eye(len(x.year)))
    own, usual = js.robust(fit, peels=0), js.delta(fit)
    np.testing.assert_allclose(own.covariance, usual.covariance, atol=1e-9)
    np.testing.assert_allclose(own.summarize()["se"], usual.summarize()["se"], rtol=1e-6)


@pytest.mark.slow
def test_a_state_space_models_residuals_show_autocorrelation(rising_m):
    stock = misspecified.simulated(misspecified.CHANGES["none"], seed=1)[0]
    assert not js.robust(js.fit(INDEPENDENT, stock), peels=0).rejects_independence
    spring, autumn = stock.indices
    swings = np.exp(0.4 * np.sin(np.arange(30) / 2))[:, None]
    table = js.Table(spring.values.values * swings, years=stock.years, ages=stock.ages)
    swung = stock.replace(indices=[spring.replace(values=table), autumn])
    robust = js.robust(js.fit(INDEPENDENT, swung), peels=0)
    assert robust.rejects_independence
    assert robust.widening.iloc[0] > 1.2
