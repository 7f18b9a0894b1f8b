"""A table of every model by every feature.

A refusal is a failure, unless `REFUSED` lists it with a reason in the mathematics. Other tests
check each feature's numbers against independent calculations.
"""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from tests.catch_at_age import simulated
from tests.own_models import Gompertz, gompertz_stock, manual_case

pytestmark = pytest.mark.slow


def own(model, data, **references):
    forecast = js.Forecast(years=[{"f_multiplier": 1}])
    if isinstance(data, js.Stock):
        catch = data.modelled_catch.values[-1] @ data.biology("catch_weight")[-2]
    else:
        catch, forecast = data.removals[-1], forecast.replace(process_sd=0.2)
    risk = js.Risk(quotas=np.linspace(0, 4 * catch, 9), biomass_change=0, **references)
    return js.Assessment(model=model, data=data, forecast=forecast, risk=risk)


MODELS = {
    "adapt": lambda: js.example("blackfin"),
    "tuned-vpa": lambda: js.example("southern-blue-whiting").replace(scenarios={}),
    "production": lambda: js.example("red-grouper").replace(scenarios={}),
    "state-space": lambda: js.example("blackfin").replace(
        model=js.StateSpace(indices={"Otter trawl": {"correlated": True}}), scenarios={}
    ),
    "state-space-production": lambda: js.example(
        "red-grouper", {"model.kind": "state-space-production", "model.fixed.shape": 2}
    ).replace(scenarios={}),
    "catch-at-age": lambda: own(js.CatchAtAge(), simulated(n_years=14).stock),
    "DelayDifference": lambda: own(*manual_case("DelayDifference")),
    "CatchAtAge": lambda: own(*manual_case("CatchAtAge")),
    "NoisyGompertz": lambda: own(*manual_case("NoisyGompertz")),
    "own-errors": lambda: own(Gompertz(heavy_tails=True), gompertz_stock(), f_over_fmsy=1).replace(
        kobe=js.Kobe(quotas=[100, 200], years=2)
    ),
}

NO_OBJECTIVE = "Tuning solves equations and minimises nothing, so it has no likelihood."
ONE_INDEX = "Without its only index, nothing scales the stock."
NO_RECRUITS = "Blim and the simulations rest on recruits and SSB, which need ages."
REFUSED = {
    ("tuned-vpa", "ices_reference_points"): ("Its example has no maturity.", "needed for SSB"),
    **{
        (model, "ices_reference_points"): (NO_RECRUITS, "has no ages")
        for model in (
            "production",
            "state-space-production",
            "DelayDifference",
            "NoisyGompertz",
            "own-errors",
        )
    },
    **{
        ("tuned-vpa", feature): (NO_OBJECTIVE, "has no likelihood|cannot be refitted")
        for feature in ("robust", "bayes", "profile", "calibration", "closed_loop")
    },
    **{
        (model, "leave_one_out"): (ONE_INDEX, "only one index")
        for model in (
            "tuned-vpa",
            "production",
            "state-space-production",
            "DelayDifference",
            "NoisyGompertz",
        )
    },
}


class Subject:
    """One model's assessment, with whatever several features share."""

    def __init__(self, name):
        self.name, self.case = name, MODELS[name]()
        self.fit = js.fit(self.case.model, self.case.data)
        self.size = self.fit.headline[0]

    @cached_property
    def delta(self):
        return js.delta(self.fit)

    @cached_property
    def peels(self):
        return js.retrospective(self.fit, 2, forecast=self.case.forecast)

    def check_method(self, method):
        """It must give intervals and draws, and risks that rise with the quota."""
        rows = method.summarize().loc[self.fit.headline]
        assert (rows["lower"] < rows["upper"]).any()
        if not method.has_draws:  # red grouper's drifting index makes it too curved for this one
            assert (self.name, method.name) == ("production", "robust")
            return
        assert method.replicates("biomass")[f"biomass_{self.fit.years[-1]}"].std() > 0
        table = js.risk(method, self.case.forecast, self.case.risk).table
        risks = table.groupby("quantity")["probability"]
        assert (risks.last() > risks.first()).all()


FEATURES = {}


def feature(check):
    FEATURES[check.__name__] = check
    return check


@feature
def fit(subject):
    assert subject.fit.converged
    residuals = subject.fit.residuals["standardized"]
    # The oldest age of each sample has no residual of its own.
    assert residuals.count() > 0.9 * (len(residuals) - len(subject.fit.mean_ages))
    assert len(subject.fit.plot().axes) >= 3


@feature
def delta(subject):
    subject.check_method(subject.delta)
    intervals = js.forecast_limits(subject.delta, subject.case.forecast).loc["biomass"]
    assert (intervals["se"] > 0).all()


@feature
def robust(subject):
    subject.check_method(js.robust(subject.fit))


@feature
def bootstrap(subject):
    method = js.bootstrap(subject.fit, 32)
    assert method.n_failed <= 2
    subject.check_method(method)


@feature
def bayes(subject):
    """A tight prior on a derived quantity must pull it to the prior's median."""
    name = f"biomass_{subject.fit.years[-2]}"
    row = subject.delta.summarize().loc[name]
    sd = min(row["se"] / row["estimate"], 0.3) / 3
    median = row["estimate"] * np.exp(3 * sd)
    priors = {name: js.Prior(median=median, sd=sd)}
    method = js.bayes(subject.fit, priors=priors, chains=1, warmup=100, draws=100)
    assert abs(np.log(method.replicates(name)[name].median() / median)) < 1.5 * sd
    assert method.to_arviz(prior_draws=20).posterior.sizes["draw"] == 100


@feature
def retrospective(subject):
    assert subject.peels.peels["converged"].all()
    assert np.isfinite(subject.peels.rho["rho"]).all()
    assert np.isfinite(
        js.skill(js.hindcast(subject.fit, 2, peels=subject.peels.fits))["mase"]
    ).all()


@feature
def rho_adjustment(subject):
    rho = dict.fromkeys(subject.peels.rho.index, 0.25)
    adjusted = js.rho_adjustment(subject.fit, rho, subject.case.forecast).forecast
    usual = js.forecast(subject.fit, subject.case.forecast)
    ratio = adjusted.table["biomass"].iloc[0] / usual.table["biomass"].iloc[0]
    assert ratio == pytest.approx(0.8, abs=0.05)  # recruits that are yet to be seen are not scaled


@feature
def leave_one_out(subject):
    table = js.leave_one_out(subject.fit)
    assert set(table["without"]) == set(subject.fit.index_names)
    assert table["biomass"].notna().any()


@feature
def jitter(subject):
    table = js.jitter(subject.fit, 4, sd=0.2).query("converged")
    assert len(table)
    assert not (table["excess"] < -1e-3).any()


@feature
def profile(subject):
    values = subject.fit.estimates[subject.size] * np.array([0.95, 1.05])
    table = js.profile(subject.fit, subject.size, values).table
    assert table["converged"].all()
    assert (table["objective"] > subject.fit.objective).all()


@feature
def influence_and_input_errors(subject):
    """A stated error in the level of the catch adds the variance that its influence implies."""
    name = f"biomass_{subject.fit.years[-2]}"
    table = js.influence(subject.fit, name)
    assert np.isfinite(table["derivative"]).all()
    slope = table.query("source == 'catch'")["derivative"].sum()
    assert slope != 0
    stated = js.delta(js.with_input_cv(subject.fit, catch={"level": 0.1}))
    wider, usual = (method.summarize().at[name, "se"] for method in (stated, subject.delta))
    assert np.sqrt(wider**2 - usual**2) == pytest.approx(abs(slope) * 0.0998, rel=0.01)


@feature
def gradient(subject):
    """Reverse mode through the search must agree with the influence of the catch."""
    fit = subject.fit
    (catch,) = (one for one in fit.problem.inputs() if one.name == "catch")

    def log_biomass(change):
        problem = fit.problem.with_inputs({"catch": change * jnp.ones(np.shape(catch.sd))})
        return jnp.log(problem.state(js.solve(problem, fit.searched).p).biomass[-2])

    table = js.influence(fit, f"biomass_{fit.years[-2]}").query("source == 'catch'")
    assert jax.jit(jax.grad(log_biomass))(0.0) == pytest.approx(table["elasticity"].sum(), rel=0.01)


@feature
def simulation(subject):
    data = js.simulate(subject.fit, seed=1)
    assert type(data) is type(subject.fit.data)
    assert data != subject.fit.data
    assert js.fit(subject.fit.model, data).converged


@feature
def calibration(subject):
    case = subject.case
    found = js.calibrate(subject.fit, case.forecast, case.risk, methods="delta", sets=3)
    assert found.records["probability"].between(0, 1).any()


@feature
def closed_loop(subject):
    rule = {"f": float(subject.fit.state.f[-1])}
    settings = js.Evaluation(rule=[rule], years=3, simulations=2)
    (path,) = js.evaluate(subject.delta, subject.case.forecast, settings).paths.values()
    assert not path.failed.any()
    assert np.ptp(path.assessment_error) > 0


@feature
def ices_reference_points(subject):
    found = js.ices_reference_points(subject.delta, js.EqSim(simulations=25, years=40, grid=10))
    assert found.values["Blim"] < found.values["Bpa"]
    assert 0 < found.details["fmsy_lower"] < 5


@feature
def run_report_and_reopen(subject, folder):
    uncertainty = subject.case.uncertainty.replace(methods=["delta"])
    results = js.assess(subject.case.replace(uncertainty=uncertainty))
    assert results.catch_options["catch"].iloc[:51].is_monotonic_increasing
    js.write(results, folder)
    assert (folder / "report.html").read_text().count("<img") >= 3
    reopened = js.reopen(folder)
    assert type(reopened.fit.model) is type(results.fit.model)
    pd.testing.assert_frame_equal(reopened.quantities, results.quantities, rtol=1e-8)
    pd.testing.assert_frame_equal(reopened.risk.table, results.risk.table, rtol=1e-8)
    assert repr(js.compare({"fit": subject.fit, "reopened": reopened}))


@pytest.fixture(scope="module", params=MODELS)
def subject(request):
    return Subject(request.param)


@pytest.mark.parametrize("name", FEATURES)
def test_every_model_has_every_feature(subject, name, tmp_path):
    given = (subject, tmp_path) if name == "run_report_and_reopen" else (subject,)
    if refusal := REFUSED.get((subject.name, name)):
        with pytest.raises(js.InputError, match=refusal[1]):
            FEATURES[name](*given)
    else:
        FEATURES[name](*given)
