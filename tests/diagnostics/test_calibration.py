import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxstock as js
from jaxstock.cli import app
from jaxstock.diagnostics.calibration import sets
from jaxstock.diagnostics.calibration.options import Simulation
from jaxstock.diagnostics.calibration.sets import Simulator
from jaxstock.inference.options import UncertaintyOptions
from tests.cluster import local_cluster

INDEPENDENT = Simulation(within_year=0)


@pytest.fixture(scope="module")
def independent(blackfin, blackfin_fit):
    return js.calibrate(
        blackfin_fit, blackfin.forecast, blackfin.risk, sets=64, replicates=60, within_year=0
    )


def command(*arguments):
    return CliRunner().invoke(app, ["calibrate", *map(str, arguments)], catch_exceptions=False)


def test_simulated_errors_have_the_size_and_correlations_asked_for(blackfin_fit):
    fit = blackfin_fit
    simulator = Simulator(fit, Simulation(within_year=0.4, across_years=0.6))
    errors = np.array([simulator.draw(i).observed for i in range(4000)]) - fit.predicted
    last, before, other = errors[:, -2, 0], errors[:, -3, 0], errors[:, -2, 7]
    assert last.std() == pytest.approx(np.sqrt(fit.objective / (359 - 26)), rel=0.04)
    np.testing.assert_allclose(np.corrcoef([last, other, before])[0, 1:], [0.4, 0.6], atol=0.04)


@pytest.mark.parametrize("errors", ["independent", pytest.param(8, marks=pytest.mark.slow)])
def test_the_nested_batches_equal_a_bootstrap_of_each_set(blackfin_fit, errors):
    observed = [Simulator(blackfin_fit, Simulation(errors=errors)).draw(seed) for seed in (1, 2)]
    options = [UncertaintyOptions(replicates=40, seed=seed) for seed in (11, 12)]
    fits = sets.fit_sets(blackfin_fit, observed, options[0])
    nested = sets.bootstrap_sets(blackfin_fit, observed, fits, options)[1]
    alone = js.bootstrap(fits[1], 40, seed=12)
    np.testing.assert_allclose(nested.parameters, alone.parameters, atol=1e-3)
    assert np.abs(fits[0].parameters - fits[1].parameters).max() > 0.1


def test_intervals_cover_about_as_stated_until_errors_are_correlated(
    blackfin, blackfin_fit, independent, compilations
):
    settings = {"methods": "delta", "sets": 64, "within_year": 0.5, "across_years": 0.6}
    correlated = js.calibrate(blackfin_fit, blackfin.forecast, blackfin.risk, **settings)
    assert compilations == []
    right, wrong = (
        result.coverage.set_index(["method", "quantity", "level"]).loc["delta", "ssb_1995", 0.9]
        for result in (independent, correlated)
    )
    assert abs(right["coverage"] - 0.9) < 2.5 * np.sqrt(0.09 / 64)
    assert wrong["coverage"] < 0.9 - 4 * np.sqrt(0.09 / 64)
    assert right[["coverage", "below", "above"]].sum() == pytest.approx(1)


def test_by_default_the_errors_are_those_found_and_robust_allows_for_them(blackfin, blackfin_fit):
    result = js.calibrate(
        blackfin_fit, blackfin.forecast, blackfin.risk, methods="delta,robust", sets=32
    )
    drift = js.robust(blackfin_fit).structure.drift
    assert "like the fit's own, which show" in result.describe()
    assert f"a drift of {drift:.2f}" in result.errors
    coverage = result.coverage.query("quantity == 'ssb_1995' and level == 0.9").set_index("method")
    assert coverage.at["delta", "coverage"] + 0.25 < coverage.at["robust", "coverage"]
    assert result.rejected == 1


def test_errors_in_the_catch_are_by_cell_and_that_in_m_is_one_factor(blackfin_fit):
    simulator = Simulator(blackfin_fit, Simulation(errors="mortality"))
    changes = [simulator.draw(seed).changes for seed in range(300)]
    m = np.exp([one["natural_mortality"] for one in changes])
    assert np.ptp(m, axis=1).max() == 0
    assert m.std() / m.mean() == pytest.approx(0.2, rel=0.15)
    assert np.exp(changes[0]["catch"]).std() == pytest.approx(0.2, rel=0.15)


def test_realised_risk_counts_the_quotas_that_breach_the_true_limit(
    blackfin, blackfin_fit, independent
):
    rows = independent.risk.set_index(["method", "quantity", "stated"])
    row = rows.loc["delta", "inverse_exploitation", 0.5]
    at_quota = js.risk(
        js.delta(blackfin_fit), blackfin.forecast, blackfin.risk.replace(quotas=[row["quota"]])
    )
    assert at_quota.table["estimate"][0] == pytest.approx(5)
    assert not rows.at[("delta", "ssb_change", 0.5), "critical"]

    records = independent.records.query("method == 'delta' and quantity == 'inverse_exploitation'")
    assert row["realised"] == (records["probability"] <= 0.5).mean()
    observed = [Simulator(blackfin_fit, INDEPENDENT).draw(sets.set_seed(1, i)) for i in range(6)]
    for i, fit in enumerate(sets.fit_sets(blackfin_fit, observed, UncertaintyOptions())):
        allowed = js.risk(js.delta(fit), blackfin.forecast, blackfin.risk).largest_quota(0.5)
        assert (allowed["quota"][0] > row["quota"]) == (records["probability"].iloc[i] <= 0.5)


def test_the_command_writes_the_same_sets(tmp_path, independent):
    done = command(
        *("blackfin", "--sets", 3, "--replicates", 60, "--within-year", 0, "--out", tmp_path),
        *("--set", "uncertainty.inflate=true"),
    )
    assert done.exit_code == 0
    assert "Realised risk" in done.stdout
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["files"] == sorted(path.name for path in tmp_path.iterdir())
    written = pd.read_csv(tmp_path / "records.csv")
    assert written["method"][0] == "robust"
    written = written[written["method"] != "robust"]
    np.testing.assert_allclose(written["upper_90"], independent.records["upper_90"][: len(written)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--within-year", 1.5], "within_year"),
        (["--sets", 1], "sets"),
        (["--errors", "drfit"], "Did you mean 'drift'?"),
        (["--errors", 4, "--across-years", 0], "Give one or the other"),
        (["--uncertainty", "none"], "no method to calibrate"),
    ],
)
def test_bad_settings_are_explained(tmp_path, arguments, message):
    done = command("blackfin", "--out", tmp_path, *arguments)
    assert done.exit_code == 2
    assert message in done.stderr


def test_the_results_of_a_run_are_not_replaced(tmp_path):
    (tmp_path / "fit.nc").touch()
    assert "holds the results of a run" in command("blackfin", "--out", tmp_path).stderr


@pytest.mark.slow
def test_a_production_model_with_bayes_and_a_quantity_of_ones_own(grouper, grouper_fit):
    result = js.calibrate(
        grouper_fit,
        grouper.forecast,
        grouper.risk,
        methods="delta,bootstrap,bayes",
        sets=6,
        bayes_sets=2,
        replicates=30,
        resampling="within-series",
        quantity=lambda s: {"change": s.biomass[-1] / s.biomass[0]},
    )
    records = result.records.set_index(["quantity", "method"]).sort_index()
    assert records.loc["f_over_fmsy", "bayes"]["probability"].between(0, 1).all()
    biomass = grouper_fit.state.biomass
    assert records.loc["change", "truth"].to_numpy() == pytest.approx(biomass[-1] / biomass[0])


@pytest.mark.slow
def test_a_cluster_gives_the_same_calibration(blackfin, blackfin_fit, independent):
    given = blackfin_fit, blackfin.forecast, blackfin.risk
    with local_cluster(n_workers=2) as cluster:
        found = js.calibrate(
            *given, sets=64, replicates=60, within_year=0, scheduler=cluster.scheduler_address
        )
    pd.testing.assert_frame_equal(found.coverage, independent.coverage)
