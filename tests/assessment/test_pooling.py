"""A pool is the weighted mixture of its members' draws, and refuses members that do not compare."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxstock as js
from jaxstock.advice.mixture import Mixture, Sample
from jaxstock.cli.commands import app
from jaxstock.errors import Serious

WEIGHTS = 0.75, 0.25
SETTINGS = {"uncertainty.methods": "delta", "risk.quotas": [5000, 20000, 40000, 60000]}


@pytest.fixture(scope="module")
def runs():
    changes = {"base": {}, "higher_m": {"stock.natural_mortality": 0.3, "risk.quotas": [30000]}}
    return {k: js.assess(js.example("blackfin", SETTINGS | x)) for k, x in changes.items()}


@pytest.fixture(scope="module")
def pooled(runs):
    return js.pool(runs, [3, 1])


def of(table, run="pooled"):
    return table[table["run"] == run]


def changed(results, **parts):
    return results.adding(assessment=results.assessment.replace(**parts))


def ssb_after(results, quota):
    """Return each draw's SSB after this quota, and the weights of the draws."""
    outcomes = results.risk.outcomes["delta"]
    found = outcomes.distribution(outcomes.function([quota]))
    return found.replicates[:, list(outcomes.limits).index("ssb")], found.weights


def test_a_mixture_weighs_members_and_not_draws():
    rng = np.random.default_rng(1)
    few, many = rng.normal(0, 1, (1000, 1)), rng.normal(10, 2, (3000, 1))
    samples = [Sample(x, np.full(len(x), 1 / len(x))) for x in (few, many)]
    mixture = Mixture(samples, [0.5, 0.5])
    plain = np.concatenate([few, few, few, many])
    np.testing.assert_allclose(
        np.ravel(mixture.limits(0.9)), np.quantile(plain, [0.05, 0.95]), atol=0.02
    )
    assert mixture.probability_below(8.0) == pytest.approx(np.mean(plain < 8))
    assert mixture.se == pytest.approx(plain.std(), rel=1e-3)
    silent = Mixture([samples[0], Sample(np.nan * many, samples[1].weights)], [0.99, 0.01])
    assert np.isnan([silent.estimate, silent.probability_below(8.0)]).all()


def test_pooled_risks_are_those_of_a_plain_mixture(runs, pooled):
    assert pooled.members["weight"].tolist() == pytest.approx(WEIGHTS)
    table = of(pooled.risk).query("quantity == 'ssb'").set_index("quota")["probability"]
    assert list(table.index) == [5000, 20000, 30000, 40000, 60000]
    for quota, probability in table.items():
        each = [shares @ (x < 50000) for x, shares in (ssb_after(r, quota) for r in runs.values())]
        assert probability == pytest.approx(np.dot(WEIGHTS, each))
    own = of(pooled.risk, "base").query("quota != 30000")["probability"]
    np.testing.assert_allclose(own, runs["base"].risk.table["probability"])


def test_the_largest_quota_is_where_the_pooled_risk_reaches_its_level(runs, pooled):
    found = of(pooled.largest_quota).query("note == ''")
    assert len(found) >= 4
    quotas = [*found["quota"], *(found["quota"] + 50)]
    tables = [
        js.risk(x.methods["delta"], x.assessment.forecast, x.assessment.risk.replace(quotas=quotas))
        for x in runs.values()
    ]
    each = [x.table.set_index(["quantity", "quota"])["probability"] for x in tables]
    risk = WEIGHTS[0] * each[0] + WEIGHTS[1] * each[1]
    for row in found.itertuples():
        assert (
            risk[row.quantity, row.quota] <= row.level + 1e-9 < risk[row.quantity, row.quota + 50]
        )


def test_pooled_intervals_are_quantiles_of_a_plain_mixture(runs, pooled):
    status = of(pooled.status).set_index("quantity")
    for name, year in (("ssb", 1995), ("f", 1994)):
        methods = [results.methods["delta"] for results in runs.values()]
        first, second = (method.replicates(name)[f"{name}_{year}"] for method in methods)
        plain = np.quantile([*first, *first, *first, *second], [0.5, 0.05, 0.95])
        assert status.at[name, "year"] == year
        stated = status.loc[name, ["median", "lower", "upper"]].to_numpy(float)
        np.testing.assert_allclose(stated, plain, rtol=1e-3)


@pytest.mark.parametrize(
    ("weights", "fault"),
    [
        ([1], "give 2 weights, for base and higher_m"),
        (1, "give 2 weights"),
        ([1, -1], "weight of higher_m is -1"),
        ([np.nan, 1], "weight of base is nan"),
        (["1", 1], "Give a number"),
        ([1, 0], "at least two runs"),
        ({"base": 1}, "weight for higher_m too"),
        ({"base": 1, "higher-m": 1}, "Did you mean 'higher_m'"),
    ],
)
def test_bad_weights_are_refused(runs, weights, fault):
    with pytest.raises(js.InputError, match=fault):
        js.pool(runs, weights)


def test_members_that_do_not_compare_are_refused(runs):
    base, case = runs["base"], runs["base"].assessment
    withheld = Serious("There is no advice.", "advice-withheld")
    others = {
        "has no advice to pool.*weight of 0": base.adding(warnings=(withheld,)),
        "has no uncertainty": base.adding(methods={}),
        "is a fit": base.fit,
        "t in base and kg in other": changed(base, units=case.units.replace(biomass="kg")),
        "1996 in base and 1995 in other": changed(base, forecast=None),
        "--set risk.ssb=VALUE": changed(base, risk=case.risk.replace(ssb=40000)),
        "--set risk.b_over_msst=default": changed(base, risk=case.risk.replace(b_over_msst=1)),
    }
    for fault, other in others.items():
        with pytest.raises(js.InputError, match=fault):
            js.pool({"base": base, "other": other})
    with pytest.raises(js.InputError, match="Run them again"):
        js.pool(runs, settings={"stock.natural_mortality": 0.3})
    with pytest.raises(js.InputError, match="needs quotas too"):
        js.pool(runs, settings={"kobe.years": 3})
    with pytest.raises(js.InputError, match="has no scenarios"):
        js.pool(case)


def test_settings_put_members_on_one_event_and_zero_leaves_one_out(runs, pooled):
    other = changed(runs["higher_m"], risk=runs["higher_m"].assessment.risk.replace(ssb=40000))
    members = {"base": runs["base"], "unsound": other.adding(methods={}), "higher_m": other}
    weights = {"higher_m": 1, "base": 3, "unsound": 0}
    found = js.pool(members, weights, settings={"risk.ssb": 50000})
    pd.testing.assert_frame_equal(found.risk, pooled.risk)


def test_a_member_with_no_risk_table_takes_that_of_the_others(runs, pooled):
    members = runs | {"higher_m": changed(runs["higher_m"], risk=None)}
    found = js.pool(members, [3, 1], settings={"risk.levels": [0.2]})
    expected = pooled.risk.query("quota != 30000").reset_index(drop=True)
    pd.testing.assert_frame_equal(found.risk, expected)
    assert set(found.largest_quota["level"]) == {0.2}


def test_a_method_with_no_draws_gives_way_to_the_next(runs, pooled):
    silent = SimpleNamespace(name="robust", has_draws=False, warnings=())
    base, higher = runs.values()
    only = base.adding(methods={"robust": silent})
    with pytest.raises(js.InputError, match="its robust method gives no draws"):
        js.pool([only, higher])
    both = base.adding(methods={"robust": silent} | base.methods)
    with pytest.raises(js.InputError, match="gives no draws"):  # the residuals reject delta
        js.pool([both, higher])
    both = both.adding(trust=replace(base.trust, rejected={}))
    pd.testing.assert_frame_equal(js.pool(runs | {"base": both}, [3, 1]).status, pooled.status)


def test_a_grid_repeats_a_kind_of_warning_once(runs):
    run = changed(runs["base"], risk=None).adding(warnings=(Serious("A doubt.", "doubt"),))
    found = js.pool(dict.fromkeys("abcd", run))
    assert found.warnings == ("a: A doubt. There are warnings of the same kind for b, c and d.",)
    assert (found.risk, found.notes[0].code) == (None, "pool-without-risk")


def test_the_command_pools_folders(runs, pooled, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["base", "=<b>m"]
    for name, results in zip(names, runs.values(), strict=True):
        js.write(results, name, report=False)

    def command(*words):
        return CliRunner().invoke(app, ["compare", *names, "--peels", "0", *words])

    done = command("--weights", "3,1")
    assert done.exit_code == 0
    assert "Largest quota in 1996 (t)" in done.stdout
    table = pd.read_csv("comparison/pooled_largest_quota.csv")
    np.testing.assert_allclose(table["quota"], pooled.largest_quota["quota"], rtol=1e-6)
    assert set(table["run"]) == {"pooled", "base", "'=<b>m"}
    assert "<b>" not in (tmp_path / "comparison/comparison.html").read_text(encoding="utf-8")
    for words, fault in (("--weights=a,b", "such as 2,1,1"), ("--set=risk.ssb=1", "Add --pool")):
        refused = command(words)
        assert (refused.exit_code, fault in refused.stderr) == (2, True)


@pytest.mark.slow
def test_scenarios_pool_into_one_kobe_matrix():
    changes = [{"name": "Later", "set": {"stock.first_year": 1980, "forecast.process_sd": 0.1}}]
    case = js.example("red-grouper", {"uncertainty.methods": "delta", "scenario": changes})
    runs = [js.assess(x.replace(scenarios={})) for x in (case, case.scenario("Later"))]
    found = js.pool(case, {"base": 3, "Later": 1})
    columns = ["b_above_bmsy", "f_below_fmsy", "both"]
    plain = sum(w * x.kobe[columns].to_numpy() for w, x in zip(WEIGHTS, runs, strict=True))
    np.testing.assert_allclose(of(found.kobe)[columns], plain, atol=1e-9)
    healthy = []
    for results in runs:
        draws = results.methods["delta"].replicates()
        healthy.append(np.mean((draws["b_over_bmsy_2009"] > 1) & (draws["f_over_fmsy_2008"] < 1)))
    quadrants = found.quadrants.set_index("run")
    assert quadrants.at["pooled", "healthy"] == pytest.approx(np.dot(WEIGHTS, healthy))
    np.testing.assert_allclose(quadrants.sum(axis=1), 1)


@pytest.mark.slow
def test_status_is_pooled_only_against_the_same_reference_points(runs):
    settings = {"risk.f_over_fmsy": 1, "kobe": {"quotas": [10000], "years": 2}}
    found = js.pool(runs, settings=settings)
    assert found.events["f_over_fmsy"] == "F is above F0.1 in 1996"
    own = js.reference_points(runs["base"].methods["delta"], runs["base"].assessment.forecast)
    median = of(found.status, "base").set_index("quantity").at["f_over_f0.1", "median"]
    assert own.at["f_over_f0.1_1994", "lower"] < median < own.at["f_over_f0.1_1994", "upper"]
    forecast = runs["base"].assessment.forecast.replace(msy_proxy="f40%")
    mixed = {"base": runs["base"], "other": changed(runs["base"], forecast=forecast)}
    with pytest.raises(js.InputError, match="not the same event"):
        js.pool(mixed, settings=settings)
    found = js.pool(mixed, settings={"kobe": settings["kobe"]})
    assert (found.kobe, found.quadrants) == (None, None)
    assert "kobe-withheld" in [text.code for text in found.warnings]
