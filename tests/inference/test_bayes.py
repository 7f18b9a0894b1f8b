import json

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpyro.infer.util import log_density
from scipy import stats
from typer.testing import CliRunner

import jaxstock as js
from jaxstock.cli import app
from jaxstock.inference.bayes.prior_draws import prior_draws
from jaxstock.inference.sampled import CentredReplicates, Evaluated, Posterior
from jaxstock.report import digest
from tests.limits import limit_gaps
from tests.simulation import with_index_values

SHORT = {"chains": 2, "warmup": 100, "draws": 200}


@pytest.fixture(scope="module")
def posterior(blackfin_fit):
    return js.bayes(blackfin_fit)


@pytest.fixture(scope="module")
def arviz_data(posterior):
    return posterior.to_arviz()


def assert_passes_its_checks(result):
    assert result.diagnostics["r_hat"].max() <= 1.01
    assert result.diagnostics["ess_bulk"].min() >= 400
    assert result.n_divergent <= 0.005 * result.n_draws
    assert result.converged


def test_blackfin_passes_its_checks_and_shows_its_priors(posterior):
    assert_passes_its_checks(posterior)
    assert posterior.warnings == ()
    assert {"ssb_1995", "sigma", "survivors_age_3"} <= set(posterior.diagnostics.index)
    assert repr(posterior).count("lognormal") == 27


@pytest.mark.slow
@pytest.mark.study
@pytest.mark.parametrize(("name", "driven"), [("red-grouper", True), ("simulated-bluefin", False)])
def test_the_other_examples_pass_their_checks(name, driven):
    case = js.example(name)
    result = js.bayes(js.fit(case.model, case.data))
    assert_passes_its_checks(result)
    assert any("priors drive" in text for text in result.warnings) == driven
    risks = js.risk(result, case.forecast, case.risk).table["probability"]
    assert risks.between(0, 1).all()
    assert risks.max() > risks.min()


def test_with_precise_data_the_methods_agree_and_nothing_compiles(
    blackfin, blackfin_fit, posterior, compilations
):
    rng = np.random.default_rng(1)
    rows = blackfin_fit.residuals
    rows["value"] = rows["predicted"] * rng.lognormal(0, 0.02, len(rows))
    indices = [
        index.replace(
            values=rows[rows["index"] == index.name].pivot(
                index="year", columns="age", values="value"
            )
        )
        for index in blackfin.data.indices
    ]
    fit = js.fit(blackfin.model, blackfin.data.replace(indices=indices))
    compilations.clear()
    bayes = js.bayes(fit, draws=500)
    assert compilations == []

    tables = [method.summarize() for method in (js.delta(fit), js.bootstrap(fit, 4000), bayes)]
    gaps = limit_gaps(*tables)
    assert len(gaps) > 100
    assert gaps.max() < 0.1


def test_the_numpyro_model_has_the_fits_likelihood_and_can_be_extended(blackfin_fit):
    model = js.bayes_model(blackfin_fit)

    def extended():
        numpyro.sample("survey", dist.Normal(model().ssb[-1], 1e4), obs=7e4)

    trace = log_density(extended, (), {}, {"log_parameters": model.start})[1]
    sigma = np.sqrt(blackfin_fit.objective / (359 - 26))
    expected = stats.norm.logpdf(blackfin_fit.residuals["residual"], 0, sigma).sum()
    assert trace["index"]["fn"].log_prob(trace["index"]["value"]) == pytest.approx(expected)
    assert trace["survey"]["fn"].loc == pytest.approx(blackfin_fit.state.ssb[-1])


def test_arviz_works_on_the_results(posterior, arviz_data, blackfin_fit):
    import arviz as az
    import matplotlib.pyplot as plt

    ssb = arviz_data.posterior["ssb"].sel(year=1995)
    assert ssb.median() == pytest.approx(posterior.summarize("ssb").at[1995, "estimate"])
    assert arviz_data.posterior["numbers"].sel(year=1995, age=2).to_numpy() == pytest.approx(2e4)
    names = ["sigma", "survivors_age_3"]
    summary = az.summary(arviz_data, var_names=names, round_to=5).loc[names].astype(float)
    ours = posterior.diagnostics.loc[names]
    np.testing.assert_allclose(ours["r_hat"], summary["r_hat"], atol=1e-4)
    np.testing.assert_allclose(ours["ess_bulk"], summary["ess_bulk"], rtol=0.05)
    loo = az.loo(arviz_data)
    assert (loo.p if hasattr(loo, "p") else loo.p_loo) == pytest.approx(27, abs=4)
    az.plot_trace(arviz_data, var_names=["sigma"])
    assert plt.gcf().axes[0].lines
    plt.close("all")

    observed = arviz_data.observed_data["index"]
    np.testing.assert_allclose(np.exp(observed), blackfin_fit.residuals["observed"])
    assert list(observed["year"]) == list(blackfin_fit.residuals["year"])
    below = (arviz_data.posterior_predictive["index"] < observed).mean(("chain", "draw"))
    assert ((below > 0.05) & (below < 0.95)).mean() == pytest.approx(0.9, abs=0.04)
    prior = np.log(arviz_data.prior["survivors_age_3"])
    assert float(prior.std()) == pytest.approx(2, abs=0.15)
    assert arviz_data.prior_predictive["index"].std() > 1.5 * observed.std()


def test_the_three_kinds_of_risk_come_in_one_table(
    blackfin, blackfin_delta, blackfin_bootstrap, posterior
):
    risk = js.risk(
        [blackfin_delta, blackfin_bootstrap, posterior], blackfin.forecast, blackfin.risk
    )
    table = risk.table.set_index(["quantity", "quota", "method"]).sort_index()
    rows = table.loc["inverse_exploitation", 15000]
    assert np.ptp(rows["probability"]) < 0.15
    assert 0.003 < rows.at["delta", "mc_error"] < 0.012
    assert 0.003 < rows.at["bayes", "mc_error"] < 0.015
    allowed = risk.largest_quota(0.25).set_index(["quantity", "method"]).sort_index()
    assert 20 < allowed.at[("inverse_exploitation", "bayes"), "mc_error"] < 300


def test_monte_carlo_errors_match_the_scatter_of_repeats():
    rng = np.random.default_rng(1)
    draws = rng.normal(size=(4, 500, 400))
    estimate, withheld = np.zeros(400), np.zeros(400, bool)
    centred = draws[0] - 2 * np.median(draws[0], axis=0)
    independent = CentredReplicates(Evaluated(estimate, centred, centred, withheld))
    for i in range(1, 500):
        draws[:, i] = 0.7 * draws[:, i - 1] + np.sqrt(0.51) * draws[:, i]
    chains = draws.reshape(-1, 400)
    for result in (independent, Posterior(Evaluated(estimate, chains, chains, withheld), 4)):
        scatter = result.probability_below(-1.0).std()
        assert result.probability_error(-1.0).mean() == pytest.approx(scatter, rel=0.12)


def test_a_short_run_warns_and_repeats_with_its_seed(blackfin_fit, posterior):
    brief = SHORT | {"draws": 20}
    with pytest.warns(js.AssessmentWarning, match="Take more draws"):
        first = js.bayes(blackfin_fit, seed=5, **brief)
    again, other = (js.bayes(blackfin_fit, seed=seed, **brief) for seed in (5, 6))
    assert not first.converged
    pd.testing.assert_frame_equal(first.replicates(), again.replicates())
    assert not first.replicates().equals(other.replicates())


def test_a_fit_that_ran_away_has_a_posterior_that_says_so(blackfin, posterior):
    def booming(values):
        return values.mul(np.exp(np.maximum(values.index - 1985.0, 0) * 3), axis=0)

    fit = js.fit(blackfin.model, with_index_values(blackfin.data, booming))
    assert not fit.converged
    result = js.bayes(fit, **SHORT)
    assert "rest on the priors" in result.warnings[0]
    assert result.summarize("ssb").at[1995, "upper"] < fit.state.ssb[-1]


@pytest.mark.parametrize("order", [("bayes",), ("bayes", "delta"), ("delta", "bayes")])
def test_a_posterior_median_never_passes_for_the_fits_estimate(
    blackfin, blackfin_fit, posterior, order
):
    methods = {name: posterior if name == "bayes" else js.delta(blackfin_fit) for name in order}
    results = js.Results(blackfin, blackfin_fit, methods, {}, {}, None, ())
    table = digest.headline_table(results)
    ssb = dict(zip(table.header, table.rows[0], strict=True))
    assert ssb["Estimate"] == "94,000"
    median = posterior.summarize().loc["ssb_1995", "estimate"]
    assert ssb["Median (Bayes)"] == f"{round(median, -3):,.0f}" != ssb["Estimate"]
    assert len(digest.prior_table(results).rows) == 27

    ahead = {"delta": 1.0, "bayes": 2.0}
    limits = {
        name: pd.DataFrame({"estimate": ahead[name], "lower": 0.5, "upper": 3.0}, [2001])
        for name in order
    }
    ax = js.plots.fan(Figure().subplots(), pd.Series({2000: 1.0}), limits)
    drawn = ax.lines[1].get_label(), ax.lines[1].get_ydata()[-1]
    assert drawn == (("forecast", 1) if "delta" in order else ("forecast, Bayes median", 2))


def test_the_command_writes_a_posterior_that_reopens(tmp_path, posterior, monkeypatch):
    settings = [f"--set=uncertainty.bayes.{key}={value}" for key, value in SHORT.items()]
    arguments = ["run", "blackfin", "--uncertainty=bayes", "--no-report", f"--out={tmp_path}"]
    done = CliRunner().invoke(app, arguments + settings, catch_exceptions=False)
    assert done.exit_code == 0
    assert "survivors_age_3      lognormal" in done.stdout
    assert json.loads((tmp_path / "summary.json").read_text())["bayes"]["draws"] == 400
    assert len(pd.read_csv(tmp_path / "priors.csv")) == 27
    written = pd.read_csv(tmp_path / "risk.csv")
    assert set(written["method"]) == {"bayes"}

    monkeypatch.delattr("jaxstock.inference.bayes.posterior.Sampler")
    reopened = js.reopen(tmp_path).risk.table
    np.testing.assert_allclose(reopened["probability"], written["probability"])


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (dist.Gamma(4.0, 4e-4), stats.gamma(4, scale=2500)),
        ({"median": 9000, "sd": 0.3}, stats.lognorm(0.3, scale=9000)),
        ({"distribution": "uniform", "lower": 5e3, "upper": 2e4}, stats.uniform(5e3, 1.5e4)),
        ({"distribution": "gamma", "mean": 1e4, "sd": 5e3}, stats.gamma(4, scale=2500)),
        (
            {"distribution": "normal", "mean": 1e4, "sd": 2e3, "lower": 1e4},
            stats.halfnorm(1e4, 2e3),
        ),
    ],
)
def test_prior_draws_follow_the_given_prior(blackfin_fit, prior, expected):
    model = js.bayes_model(blackfin_fit, {"survivors_age_3": prior})
    assert stats.kstest(np.exp(prior_draws(model, 4000, 1)[:, 0]), expected.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"survivor_age_3": dist.Normal(1, 1)}, "Did you mean 'survivors_age_3'"),
        ({"sigma": 0.3}, "give a NumPyro distribution"),
        ({"sigma": dist.Poisson(3.0)}, "continuous"),
        ({"sigma": dist.Uniform(-3, -1)}, "not its log"),
        ({"sigma": {"median": 1}}, "priors.sigma.sd: a lognormal prior takes median and sd"),
        ({"sigma": {"distribution": "beta", "mean": 0.5, "sd": 0.6}}, "a beta prior needs"),
        ({"survivors_age_3": dist.Uniform(0, 1)}, "within the model's bounds"),
    ],
)
def test_a_bad_prior_is_explained(blackfin_fit, priors, message):
    with pytest.raises(js.InputError, match=message):
        js.bayes(blackfin_fit, priors=priors)


@pytest.mark.slow
def test_default_priors_follow_the_units_and_ignore_guesses(blackfin, blackfin_fit):
    usual = js.bayes_model(blackfin_fit).centre
    stock = with_index_values(blackfin.data, lambda values: 1000 * values)
    model = blackfin.model.replace(guesses={"survivors_age_3": 5e4})
    changed = js.bayes_model(js.fit(model, stock)).centre
    np.testing.assert_allclose(changed - usual, [0] * 8 + [np.log(1000)] * 18 + [0], atol=1e-4)


@pytest.mark.slow
def test_the_variational_fit_is_close_and_labelled(blackfin_fit, posterior):
    with pytest.warns(js.AssessmentWarning, match="approximate"):
        quick = js.bayes(blackfin_fit, variational=True)
    assert repr(quick).startswith("Approximate")
    ours, exact = (x.summarize("ssb").loc[1995, ["lower", "upper"]] for x in (quick, posterior))
    assert (ours - exact).abs().max() < 0.1 * np.ptp(exact)


@pytest.mark.slow
def test_the_tuned_vpa_has_no_posterior():
    case = js.example("southern-blue-whiting")
    fit = js.fit(case.model, case.data)
    for method in (js.bayes, js.calibrate):
        with pytest.raises(js.InputError, match="no likelihood"):
            method(fit)
