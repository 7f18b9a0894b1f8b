import numpy as np
import pytest
from jax.tree_util import Partial

import jaxstock as js
from jaxstock.inference.robust.linearisation import linearise
from tests.own_models import DelayDifference, Gompertz, gompertz_stock


@pytest.fixture(scope="module")
def robust(blackfin_fit):
    """With the evidence of the residuals alone."""
    return js.robust(blackfin_fit, peels=0)


def test_the_covariance_is_the_sandwich_of_the_structure_shown(blackfin_fit, robust):
    slopes = blackfin_fit.curvature.jacobian.toarray()[blackfin_fit.precision.ravel() > 0]
    effects = np.linalg.pinv(slopes[:, slopes.any(axis=0)])
    expected = effects @ robust.structure.covariance(robust.design) @ effects.T
    np.testing.assert_allclose(robust.covariance, expected, atol=1e-9)
    shown = robust.tables()["error_structure"].set_index("term")["value"]
    assert shown["drift"] == robust.structure.drift
    assert "Otter trawl" in repr(robust)


def test_blackfins_fleets_drift_and_the_delta_method_is_too_narrow(robust, blackfin_delta):
    assert robust.rejects_independence
    assert robust.structure.drift > 0.2
    ours, usual = (x.summarize().loc["ssb_1995"] for x in (robust, blackfin_delta))
    assert ours["estimate"] == usual["estimate"]
    assert robust.widening["ssb_1995"] == pytest.approx(ours["se"] / usual["se"])
    assert f"about {ours['se'] / usual['se']:.1f} times as wide" in robust.finding
    assert robust.warnings == ()


def test_the_adjusted_estimate_is_at_the_centre_of_the_limits(robust):
    row = robust.summarize().loc["ssb_1995"]
    assert row["adjusted"] == pytest.approx(np.sqrt(row["lower"] * row["upper"]))
    assert row["adjusted"] == pytest.approx(row["estimate"] - row["bias"])
    assert robust.probability(lambda s: s.ssb[-1], below=row["lower"]) == pytest.approx(0.05)
    logs = robust.summarize()["adjusted"].iloc[:8]
    np.testing.assert_allclose(robust.bias_adjusted().vector[:8], logs)


def test_it_compiles_nothing_that_the_delta_method_has(blackfin_fit, blackfin_delta, compilations):
    js.robust(blackfin_fit, peels=0)
    assert compilations == []


@pytest.mark.slow
def test_a_run_names_it_in_every_table_and_reopens(blackfin, tmp_path, monkeypatch):
    uncertainty = blackfin.uncertainty.replace(methods="robust,delta")
    results = js.assess(blackfin.replace(uncertainty=uncertainty))
    js.write(results, tmp_path)
    assert (tmp_path / "error_structure.csv").exists()
    for table in (results.quantities, results.risk.table, results.forecast_limits):
        assert list(table["method"].unique()) == ["robust", "delta"]
    assert {"robust_record", "robust_correction"} <= {path.stem for path in tmp_path.iterdir()}
    monkeypatch.delattr("jaxstock.inference.changes.attempt")  # so that no peel can be refitted
    for column in ("se", "lower"):
        np.testing.assert_allclose(
            js.reopen(tmp_path).quantities[column], results.quantities[column]
        )


def _example(name):
    case = js.example(name)
    return js.fit(case.model, case.data)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fitted",
    [
        lambda: _example("simulated-bluefin"),
        lambda: _example("red-grouper"),
        lambda: js.fit(DelayDifference(m=0.15), js.example("red-grouper").data),
        lambda: js.fit(Gompertz(heavy_tails=True), gompertz_stock()),
    ],
    ids=["likelihood", "production", "tutorial", "own errors"],
)
def test_other_models_get_the_delta_methods_covariance_from_independent_errors(fitted, monkeypatch):
    fit = fitted()
    assert (js.robust(fit).summarize().loc[fit.headline, "se"] > 0).all()
    residuals = linearise(fit)[0].residuals
    assert np.mean(residuals**2) == pytest.approx(fit.curvature.variance, rel=0.25)
    monkeypatch.setattr(
        js.ErrorStructure,
        "covariance",
        lambda _, design: fit.curvature.variance * np.eye(len(design.year)),
    )
    found = js.robust(fit, peels=0).covariance
    np.testing.assert_allclose(found, js.delta(fit).covariance, atol=1e-9)


@pytest.mark.slow
def test_where_it_cannot_be_used_it_says_why(grouper):
    with pytest.raises(js.InputError, match="no likelihood, which the robust method needs"):
        js.robust(_example("southern-blue-whiting"))
    absolute = js.robust(js.fit(grouper.model.replace(loss="absolute"), grouper.data))
    assert "gives nothing for least absolute values" in absolute.warnings[0]
    assert absolute.summarize()["se"].isna().all()
    assert absolute.tables() == {}


def test_too_many_observations_are_refused_or_left_to_the_delta_method(blackfin, monkeypatch):
    modules = "inference.robust.method", "inference.robust.linearisation", "assessment.verdict"
    for module in modules:
        monkeypatch.setattr(f"jaxstock.{module}.MOST_OBSERVATIONS", 358)
    options = blackfin.uncertainty.replace(methods=["delta"])
    results = js.assess(blackfin.replace(uncertainty=options, forecast=None, risk=None))
    assert "cannot be tested with more than 358 observations" in results.trust.statement
    with pytest.raises(js.InputError, match="at most 358 observations, and this fit has 359"):
        js.robust(results.fit)


def test_a_forecasts_median_bias_does_not_grow_with_the_catch(robust):
    """SSB less a catch is below a limit just when SSB is below their sum."""
    catches = np.array([0.0, 30_000, 60_000])
    left = Partial(lambda catches, _, state: state.ssb[-1] - catches, catches)
    found = robust.evaluate_forecast(left, 0, positive=True)
    risks = found.probability_below(float(robust.fit.state.ssb[-1]) - catches)
    np.testing.assert_allclose(risks, risks[0], atol=1e-8)
    assert risks[0] == pytest.approx(0.5, abs=0.03)
