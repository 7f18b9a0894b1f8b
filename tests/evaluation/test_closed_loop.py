import json

import jax
import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.evaluation.loop import Path
from jaxstock.evaluation.performance import statistics
from jaxstock.evaluation.simulator import Simulator
from jaxstock.evaluation.surveys import SurveyErrors
from jaxstock.inference.computing import Computing
from tests.advice.test_rules import SELECTIVITY, SPAWNING, M, aged, caught, f_for
from tests.cli.test_cli import command

RULE = {"name": "Trigger", "f": 0.3, "trigger": 120_000}


@pytest.fixture(scope="module")
def varying(blackfin):
    return blackfin.forecast.replace(recruits=None, recruitment={"curve": "mean"})


def figure(result, statistic, rule=None):
    rows = result.performance.query("statistic == @statistic")
    return rows["value"][rows["rule"] == (rule or rows["rule"].iloc[0])].item()


def random_numbers(method, forecast, settings, assessor=None):
    given = settings.rule, assessor or method.fit, forecast, Computing()
    simulator = Simulator(method, forecast, settings, *given)
    futures = simulator.futures(range(settings.simulations))
    return [jax.tree.map(lambda x, i=i: x[i], futures) for i in range(settings.simulations)]


def test_perfect_knowledge_ends_at_the_equilibrium_yield(blackfin, blackfin_fit):
    settings = js.Evaluation(rule=[{"f": 0.3}, RULE], assessment="perfect", simulations=20)
    result = js.evaluate(js.delta(blackfin_fit), blackfin.forecast, settings)
    numbers = 25000 * np.exp(-np.append(0, np.cumsum(0.3 * SELECTIVITY + M)[:-1]))
    catch = result.futures["catch"].sel(rule="f 0.3")
    np.testing.assert_allclose(catch[:, -1], caught(numbers, 0.3 * SELECTIVITY).sum(), rtol=1e-10)
    np.testing.assert_allclose(catch[:, 0], 20_000)
    scaled = result.futures.sel(rule="Trigger", year=slice(1996, None))
    mean_f = 0.3 * SELECTIVITY @ blackfin_fit.problem.sweep.mean_f_weights
    np.testing.assert_allclose(scaled["f"], mean_f * np.minimum(scaled["ssb"] / 120_000, 1))


def test_each_statistic_and_its_error_agree_with_numpy():
    rng = np.random.default_rng(0)

    def sample():
        catch, ssb, error = np.exp(
            rng.normal(size=(3, 200, 1)) / 3 + rng.normal(size=(3, 200, 6)) / 5
        )
        ssb[:, 3] *= 0.7
        failed = rng.random(catch.shape) < 0.1
        return Path(catch, ssb, catch, catch, failed, np.log(error) + 0.1, failed, failed)

    found = dict(statistics(path := sample(), 0.7, 2))
    catch, errors = path.catch[:, 2:], path.assessment_error[:, 2:][~path.failed[:, 2:]]
    expected = {
        "mean_catch": catch.mean(),
        "catch_variation": np.mean(np.abs(np.diff(catch)).mean(axis=1) / catch.mean(axis=1)),
        "risk": np.mean(path.ssb[:, 3] < 0.7),
        "assessment_bias": np.exp(errors.mean()) - 1,
        "assessment_sd": errors.std(),
        "failed_assessments": path.failed.mean(),
    }
    assert {name: found[name].value for name in expected} == pytest.approx(expected)
    repeats = [[x.value for _, x in statistics(sample(), 0.7, 2)] for _ in range(400)]
    np.testing.assert_allclose([x.mc_error for x in found.values()], np.std(repeats, axis=0), 0.2)


def test_survey_errors_have_the_structure_that_the_fit_shows(blackfin_fit):
    robust = js.robust(blackfin_fit)
    structure, design = robust.structure, robust.design
    errors = SurveyErrors.of(blackfin_fit, "found", robust)[0]
    normals = np.random.default_rng(0).normal(size=(20_000, 2, 20, len(design.survey)))
    drawn, sd = errors.from_normals(normals), structure.sd[design.survey]
    noise, steps = np.outer(sd, sd) * structure.correlation(design), structure.steps(design)
    np.testing.assert_allclose(np.cov(drawn[:, 0].T), noise + steps, atol=0.03 * noise.max())
    wandering = steps * np.diag(design.walk).mean()
    np.testing.assert_allclose(drawn[:, -1].var(axis=0), np.diag(noise + wandering), rtol=0.05)


def test_the_tuned_rule_is_the_best_of_a_grid_and_keeps_its_risk(blackfin_fit, varying):
    from benchmarks.closed_loop import against_a_grid

    settings = js.Evaluation(assessment="perfect", simulations=256, limit=40_000, tuning={})
    result, grid = against_a_grid(js.delta(blackfin_fit), varying, settings, 8)
    safe = grid[grid["risk"] <= 0.05]
    assert result.tuned.best.catch[2:].mean() >= 0.99 * safe["mean_catch"].max()
    assert figure(result, "risk") < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 256)
    assert 0.3 < result.tuning["f_at_risk"] < 1
    mean_f = result.tuning["f"] * SELECTIVITY @ blackfin_fit.problem.sweep.mean_f_weights
    assert result.tuning["mean_f_at_f"] == pytest.approx(mean_f)


def test_stochastic_fmax_is_fmax_if_nothing_varies(blackfin, blackfin_fit):
    settings = js.Evaluation(assessment="perfect", simulations=2, limit=60_000, tuning={})
    result = js.evaluate(blackfin_fit, blackfin.forecast, settings)
    table = js.per_recruit(blackfin_fit, blackfin.forecast, np.linspace(0, 1, 1001))
    assert result.tuning["stochastic_fmax"] == pytest.approx(table["yield"].idxmax(), abs=0.01)
    mean_f = (
        result.tuning["stochastic_fmax"] * SELECTIVITY @ blackfin_fit.problem.sweep.mean_f_weights
    )
    assert result.tuning["mean_f_at_stochastic_fmax"] == pytest.approx(mean_f)
    assert np.isnan(result.tuning["stochastic_fmsy"])
    assert result.tuning["f_at_risk"] == pytest.approx((table["ssb"] < 60_000).idxmax(), abs=0.003)


def test_the_shortcut_misjudges_f_and_ssb_and_each_quota_stands(blackfin, blackfin_fit):
    error = {"f_sd": 0.2, "f_autocorrelation": 0.6, "ssb_sd": 0.3}
    settings = js.Evaluation(
        rule=[RULE], assessment="shortcut", advice_error=error, interval=2, simulations=400
    )
    method = js.delta(blackfin_fit)
    (path,) = js.evaluate(method, blackfin.forecast, settings).paths.values()
    futures = random_numbers(method, blackfin.forecast, settings)
    f, ssb = np.array([future.advice_errors for future in futures]).swapaxes(0, 1)
    mean_f = 0.3 * SELECTIVITY @ blackfin_fit.problem.sweep.mean_f_weights
    advised = mean_f * np.minimum(path.ssb * np.exp(ssb) / 120_000, 1) * np.exp(f)
    np.testing.assert_allclose(path.f[:, 1::2], advised[:, 1::2])
    np.testing.assert_array_equal(path.quota[:, 2::2], path.quota[:, 1:-1:2])
    found = f.std(), f[:, 0].std(), np.corrcoef(f[:, 1:].flat, f[:, :-1].flat)[0, 1], ssb.std()
    np.testing.assert_allclose(found, [0.25, 0.25, 0.6, 0.3], rtol=0.1)
    with pytest.raises(js.InputError, match="advice_error: applies only"):
        settings.replace(assessment="refit")


def slow_future(case, forecast, rule, future, fit, interval=1):
    """Blackfin's true stock in NumPy, with a new `js.fit` and `js.forecast` each year."""
    state, stock, quota, rows = fit.state_at(future.vector), case.data, 20_000, []
    past = np.log(state.recruits[:-1])
    numbers, z = state.numbers[-1], state.fishing_mortality + M
    series = [(one.fleet, one.age - 1) for one in fit.observations.series]
    seen = np.log(state.numbers[:-1]) - z / 2
    log_q = [
        np.average(fit.observations.values[:-1, i] - seen[:, age], weights=fit.precision[:-1, i])
        for i, (_, age) in enumerate(series)
    ]
    for row, year in enumerate(range(1995, 1995 + len(future.implementation))):
        f = SELECTIVITY * f_for(numbers, quota * future.implementation[row])
        settings = forecast.replace(years=[{"quota": quota}, rule])
        table = js.forecast(js.fit(case.model, stock), settings).table
        rows.append([caught(numbers, f).sum(), numbers @ SPAWNING, table["ssb"].iloc[0]])
        quota = quota if row % interval else table["catch"].iloc[1]
        catch = stock.catch.to_pandas()
        catch.loc[year] = numbers * f / (f + M) * -np.expm1(-f - M)
        indices = {index.name: index.values.to_pandas() for index in stock.indices}
        for i, (name, age) in enumerate(series):
            error = log_q[i] - (f[age] + M) / 2 + future.survey_errors[row, i]
            indices[name].loc[year, age + 1] = numbers[age] * np.exp(error)
        stock = stock.replace(
            catch=catch, indices=[x.replace(values=indices[x.name]) for x in stock.indices]
        )
        numbers = aged(numbers, f, np.exp(past.mean() + past.std() * future.noise[row + 1]))
    return np.transpose(rows)


@pytest.mark.slow
def test_the_loop_agrees_with_a_fit_and_a_forecast_in_each_year(
    blackfin, blackfin_fit, varying, tmp_path
):
    method, rule = js.delta(blackfin_fit), {"rule": "f0.1", "trigger": 120_000, "max_change": 0.3}
    settings = js.Evaluation(rule=[rule], years=5, simulations=3, implementation_sd=0.1)
    result = js.evaluate(method, varying, settings, checkpoint=tmp_path)
    (path,) = result.paths.values()
    ours = np.stack([path.catch, path.ssb, path.ssb * np.exp(path.assessment_error)], axis=1)
    futures = random_numbers(method, varying, settings)
    theirs = [slow_future(blackfin, varying, rule, future, blackfin_fit) for future in futures]
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)
    assert not path.failed.any()

    (saved,) = tmp_path.iterdir()
    written = saved.stat().st_mtime_ns
    again = js.evaluate(method, varying, settings, checkpoint=tmp_path)
    assert again.futures.equals(result.futures)
    assert saved.stat().st_mtime_ns == written
    more = js.evaluate(
        method, varying, settings.replace(simulations=40, rule=[rule, rule | {"name": "Twin"}])
    )
    np.testing.assert_allclose(more.futures["catch"][:, :3], [path.catch] * 2, rtol=1e-8)

    from distributed import Client

    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        spread = js.evaluate(method, varying, settings, scheduler=client)
    np.testing.assert_allclose(spread.futures["catch"], result.futures["catch"], rtol=1e-8)


@pytest.mark.slow
def test_an_assessment_every_third_year_sets_three_quotas(blackfin, blackfin_fit, varying):
    method = js.delta(blackfin_fit)
    settings = js.Evaluation(rule=[RULE], years=6, simulations=2, interval=3)
    (path,) = js.evaluate(method, varying, settings).paths.values()
    assert np.isfinite(path.assessment_error).tolist() == [[True, False, False] * 2] * 2
    rule = {"f": 0.3, "trigger": 120_000}
    futures = random_numbers(method, varying, settings)
    theirs = [slow_future(blackfin, varying, rule, x, blackfin_fit, 3)[0] for x in futures]
    np.testing.assert_allclose(path.catch, theirs, rtol=1e-6)


@pytest.mark.slow
def test_a_failed_assessment_leaves_the_quota_and_is_counted(blackfin_fit, varying):
    def rule(now):
        return jax.numpy.where(now.year == 2, np.nan, 0.2 * (now.year != 3))

    settings = js.Evaluation(rule=[rule], years=6, simulations=4)
    result = js.evaluate(js.delta(blackfin_fit), varying, settings)
    (path,) = result.paths.values()
    assert path.failed.tolist() == [[False, True, False, False, False, False]] * 4
    np.testing.assert_array_equal(path.quota[:, 2], path.quota[:, 1])
    assert (path.catch[:, 3] < 1).all(), "a closed year must not stop later assessments"
    assert any("4 of 24 assessments (16.67%) failed" in text for text in result.warnings)


@pytest.mark.slow
def test_the_production_loop_agrees_with_a_fit_and_a_forecast_in_each_year(grouper, grouper_fit):
    fit, forecast = grouper_fit, js.Forecast(process_sd=0.05)
    rule = {"rule": "fmsy", "share": 0.7}
    settings = js.Evaluation(rule=[rule], years=4, simulations=2, errors="independent")
    (path,) = js.evaluate(fit, forecast, settings).paths.values()
    simulator = Simulator(fit, forecast, settings, settings.rule, fit, forecast, Computing())
    errors = simulator.futures(range(1)).survey_errors[0]

    logs = np.log(np.append(fit.state.biomass[:-1], path.ssb[0]))
    middle, past, stock = (logs[1:] + logs[:-1]) / 2, len(fit.years) - 1, grouper.data
    weight = fit.precision[:-1]
    log_q = np.average(fit.observations.values[:-1] - middle[:past, None], 0, weight)
    for row, year in enumerate(range(fit.years[-1], fit.years[-1] + 3)):
        table = js.forecast(
            js.fit(fit.model, stock), js.Forecast(years=[{"quota": path.quota[0, row]}, rule])
        ).table
        assert path.quota[0, row + 1] == pytest.approx(table["catch"].iloc[1], rel=1e-5)
        values = np.exp(middle[past + row] + log_q + errors[row]) * np.where(
            weight[-3:].any(axis=0), 1, np.nan
        )
        stock = js.BiomassStock(
            catch=dict(
                zip([*stock.years, year], [*stock.removals, path.catch[0, row]], strict=True)
            ),
            indices=[
                js.BiomassIndex(
                    name=x.name,
                    weight=x.weight,
                    values=dict(
                        zip([*stock.years, year], [*x.observations(stock.years), new], strict=True)
                    ),
                )
                for x, new in zip(stock.indices, values, strict=True)
            ],
        )


@pytest.mark.slow
def test_the_command_with_a_true_stock_from_another_model(tmp_path):
    command("init", "blackfin", tmp_path / "stock")
    file = tmp_path / "stock" / "assessment.toml"
    file.write_text(
        file.read_text()
        + """
[[scenario]]
name = "High M"
set = { "stock.natural_mortality" = 0.3 }

[evaluation]
truth = "High M"
errors = "none"

[[evaluation.rule]]
name = "<b>F</b>"
f = 0.3
"""
    )
    flags = "--years", 12, "--simulations", 8, "--uncertainty", "delta", "--out", tmp_path / "out"
    ran = command("evaluate", file, *flags)
    assert ran.exit_code == 0, ran.output
    performance = pd.read_csv(tmp_path / "out" / "performance.csv")
    assert list(performance) == ["rule", "statistic", "value", "mc_error"]
    # A VPA with too low an M finds too few fish.
    assert performance.set_index("statistic").at["assessment_bias", "value"] < -0.1
    trajectories = pd.read_csv(tmp_path / "out" / "trajectories.csv")
    assert list(trajectories) == ["rule", "year", "quantity", "median", "lower", "upper"]
    assert len(trajectories) == 3 * 12
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["limit"] == 50_000
    assert "<b>F</b>" not in (tmp_path / "out" / "report.html").read_text()
