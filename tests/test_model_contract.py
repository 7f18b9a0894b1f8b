"""Every model goes through every method, forecast, risk, diagnostic, the report and reopening."""

import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from tests.own_models import DelayDifference, Gompertz, gompertz_stock

pytestmark = pytest.mark.slow

SHORT_CHAINS = {"chains": 2, "warmup": 100, "draws": 200}
NO_LIKELIHOOD = "the tuned VPA solves its equations and has no likelihood, which a"


def of(table, method):
    return table[table["method"] == method]


def own(model, data, quotas, **references):
    forecast = js.Forecast(years=[{"f_multiplier": 1}], process_sd=0.2)
    risk = js.Risk(quotas=quotas, biomass_change=0, **references)
    return js.Assessment(model=model, data=data, forecast=forecast, risk=risk)


CASES = {
    "adapt": lambda: js.example("blackfin"),
    "tuned VPA": lambda: js.example("southern-blue-whiting").replace(scenarios={}),
    "state-space": lambda: js.example("blackfin").replace(
        model=js.StateSpace(indices={"Otter trawl": {"correlated": True}})
    ),
    "production": lambda: js.example("red-grouper"),
    "state-space production": lambda: js.example(
        "red-grouper", {"model.kind": "state-space-production", "model.fixed.shape": 2}
    ),
    "tutorial": lambda: own(
        DelayDifference(m=0.15), js.example("red-grouper").data, np.arange(9) * 25e4
    ),
    "k and a negative r": lambda: own(
        Gompertz(heavy_tails=True), gompertz_stock(), np.arange(9) * 50.0, f_over_fmsy=1
    ).replace(kobe=js.Kobe(quotas=[100, 200], years=2)),
}


@pytest.fixture(scope="module", params=CASES)
def results(request):
    case, methods = CASES[request.param](), ["robust", "delta", "bootstrap", "bayes", "variational"]
    if request.param == "tuned VPA":
        methods = ["delta", "bootstrap"]
    if request.param.startswith("state-space"):
        methods = ["delta", "bootstrap"]  # a posterior takes minutes, and has its own tests
    replicates = 32 if case.model.has_process else 200
    uncertainty = case.uncertainty.replace(
        methods=methods, replicates=replicates, bayes=SHORT_CHAINS
    )
    if request.param == "production":  # with its drift, no normal stands for the posterior
        uncertainty = uncertainty.replace(errors="independent")
    diagnostics = js.Diagnostics(retrospective=2, hindcast=2, jitter=4).completed()
    return js.assess(case.replace(uncertainty=uncertainty, diagnostics=diagnostics))


def test_every_method_gives_limits_forecasts_and_risks(results):
    fit, case = results.fit, results.assessment
    assert fit.converged
    for name in results.methods:
        rows = of(results.quantities, name).set_index("quantity").loc[fit.headline]
        stated = rows["lower"] < rows["upper"]
        # Under its drifting index, red grouper is too curved for some robust limits.
        excused = (name == "robust") & rows["note"].str.contains("withheld", na=False)
        if name == "bootstrap" and results.methods[name].is_unsound:
            assert isinstance(fit.model, DelayDifference)  # its valley loses a third
            assert not stated.any()
            continue
        assert stated.any()
        assert (stated | excused).all()
        limits = of(results.forecast_limits, name).query("quantity == 'biomass'")
        risks = of(results.risk.table, name).groupby("quantity")["probability"]
        if len(results.methods[name].draws):
            assert (limits["se"] > 0).all()
            assert (risks.last() > risks.first()).all()
        else:
            assert any(f"The {name} method gives no forecast" in x for x in results.warnings)
            assert not risks.count().any()
    assert len(results.forecasts["estimate"].table) == len(case.forecast.years) + 1
    assert results.catch_options["catch"].iloc[:51].is_monotonic_increasing


def test_every_diagnostic_runs_or_says_why_not(results):
    tables, fit = results.refit_tables, results.fit
    skipped = tables.get("diagnostics_skipped", pd.DataFrame(columns=["check", "reason"]))
    for check, reason in skipped.itertuples(index=False):
        if check == "leave_one_out":
            assert len(fit.data.indices) == 1
        elif fit.problem.n_latent:
            assert "does not apply to a state-space model" in reason
        else:
            assert check.startswith("profile")
            assert reason.startswith(NO_LIKELIHOOD)
    assert tables["retrospective_peels"]["converged"].all()
    assert np.isfinite(tables["retrospective_rho"]["rho"]).all()
    assert np.isfinite(tables["hindcast_skill"]["mase"]).all()
    assert tables["jitter"]["converged"].any()
    if not fit.problem.n_latent:
        assert {"index", "catch"} <= set(tables["influence"]["source"])
        assert np.isfinite(tables["influence"]["derivative"]).all()


def test_bayes_and_calibration_run_or_say_why_not(results):
    fit, case = results.fit, results.assessment
    if not fit.problem.has_objective:
        with pytest.raises(js.InputError, match=NO_LIKELIHOOD):
            js.bayes(fit)
        with pytest.raises(js.InputError, match="has no likelihood, which the robust method"):
            js.robust(fit)
        with pytest.raises(js.InputError, match="has no likelihood, which simulating data needs"):
            js.calibrate(fit)
        return
    if not fit.problem.n_latent:
        assert results.methods["bayes"].to_arviz(prior_draws=20).posterior.sizes["draw"] == 200
    found = js.calibrate(fit, case.forecast, case.risk, methods="delta", sets=4)
    assert found.records["probability"].between(0, 1).any()


def test_results_are_reported_and_reopen(results, tmp_path):
    js.write(results, tmp_path)
    assert (tmp_path / "report.html").read_text().count("<img") >= 5
    reopened = js.reopen(tmp_path)
    assert type(reopened.fit.model) is type(results.fit.model)
    pd.testing.assert_frame_equal(reopened.quantities, results.quantities, rtol=1e-8)
    pd.testing.assert_frame_equal(reopened.risk.table, results.risk.table, rtol=1e-8)
