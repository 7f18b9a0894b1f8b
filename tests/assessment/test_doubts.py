"""Results and settings that an assessor would doubt, and how the warnings reach a reader."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxstock as js
from jaxstock._base.text import supported
from jaxstock.advice import doubts
from jaxstock.advice.forecast import make_plan
from jaxstock.assessment import results as results_module
from jaxstock.assessment.results import advice_doubts
from jaxstock.cli import terminal
from jaxstock.diagnostics.residuals import objective_parts
from jaxstock.errors import Note, Serious, Unsound
from jaxstock.inference.prior_scale import prior_doubts
from jaxstock.models.vpa.review import review
from jaxstock.report import digest

WEIGHTS = np.array([0.36, 0.72, 1.08, 1.56, 2.32, 3.22, 4.24, 5.31, 6.49, 8.77])


def serious(messages):
    return " ".join(text for text in messages if isinstance(text, Serious))


def unsound(messages):
    return " ".join(text for text in messages if isinstance(text, Unsound))


def bare(case, methods=(), **changes):
    without = dict.fromkeys(("forecast", "risk", "kobe"))
    uncertainty = case.uncertainty.replace(methods=methods)
    return case.replace(uncertainty=uncertainty, **without | changes)


def fit_of(path, settings=None):
    case = js.load(path, settings)
    return js.fit(case.model, case.data)


def test_the_examples_are_not_doubted(blackfin, blackfin_fit, grouper, grouper_fit):
    for case, fit in ((blackfin, blackfin_fit), (grouper, grouper_fit)):
        assert not advice_doubts(case, fit)
        assert not serious(case.model.review(case.data, fit.state))


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"recruits": 25e6}, "forecast.recruits is"),
        ({"recruits": {1996: 25}}, "forecast.recruits in 1996"),
        ({"starting_numbers": {4: 9e6}}, "starting_numbers at age 4"),
        ({"scale_recruits": {1994: 80}}, "scale_recruits"),
        ({"weight": list(1000 * WEIGHTS)}, "forecast.weight is about 1,000 times"),
        ({"catch_weight": list(2.2 * WEIGHTS)}, "forecast.catch_weight is about 2.2 times"),
        ({"weight": [360, *WEIGHTS[1:]]}, "forecast.weight at age 1"),
        ({"selectivity": [1, 29, 86, 100, 73, 59, 51, 41, 33, 77]}, "not percentages"),
        ({"years": [{"quota": 20}]}, "a quota of 20,"),
        ({"years": [{"quota": 2e7}]}, "a quota of 20,000,000"),
        ({"years": [{"f": 20}]}, "an F of 20"),
        ({"years": [{"f_multiplier": 80}]}, "f_multiplier of 80"),
    ],
)
def test_a_forecast_in_another_unit(blackfin_fit, settings, named):
    assert named in serious(make_plan(blackfin_fit, js.Forecast(**settings)).warnings)


@pytest.mark.parametrize(
    "settings",
    [
        {"ssb": 50},
        {"biomass": 5e7},
        {"ssb_change": -0.1},
        {"biomass_change": 50000},
        {"inverse_exploitation": 0.2},
        {"b_over_bmsy": 80},
        {"quotas": [0, 10, 60]},
        {"quotas": [0, 1e7, 6e7]},
    ],
)
def test_a_risk_in_another_unit(blackfin_fit, settings):
    (found,) = doubts.risk_doubts(blackfin_fit, js.Risk(**{"quotas": [2e4]} | settings))
    assert found.startswith(f"risk.{next(iter(settings))} ")


def test_bold_but_possible_settings_pass(blackfin_fit):
    years = [{"quota": 0}, {"quota": 1000}, {"quota": 90000}, {"f": 1.5}, {"f_multiplier": 3}]
    forecast = js.Forecast(years=years, recruits=8000, weight=list(0.7 * WEIGHTS))
    # Lighter fish lower the first year's biomass, which is said. No unit is doubted.
    (only,) = (x for x in make_plan(blackfin_fit, forecast).warnings if isinstance(x, Serious))
    assert only.startswith("The forecast replaces the assessment's figures for 1995")
    risk = js.Risk(quotas=[1, 2e4, 1e7], ssb=10000, ssb_change=-20, f_over_fmsy=1.5)
    assert not doubts.risk_doubts(blackfin_fit, risk)


def test_production_settings_in_another_unit(grouper, grouper_fit):
    case = grouper.replace(
        kobe=js.Kobe(quotas=[200, 600]), catch_limits=js.CatchLimits(interim=[{"quota": 1e9}])
    )
    found = serious(advice_doubts(case, grouper_fit))
    assert "kobe.quotas" in found
    assert "catch_limits.interim" in found
    model = js.Production(fixed={"k": 5000, "b1_over_k": 80})
    found = serious(model.review(grouper.data, grouper_fit.state))
    assert "model.fixed.k is 5,000" in found
    assert "not a percentage" in found


def test_a_prior_in_another_unit(grouper_fit):
    def doubted(**prior):
        return bool([*prior_doubts(grouper_fit, {"k": js.Prior(**prior)})])

    assert doubted(median=5000, sd=1)
    assert doubted(distribution="uniform", lower=1e3, upper=1e4)
    assert not doubted(median=5e7, sd=0.3)
    assert not doubted(median=1e5, sd=5)


@pytest.mark.slow
def test_survivors_and_weights_in_another_unit(blackfin):
    model = blackfin.model.replace(fixed_survivors={1: 25e6, 2: 20e6})
    stock = blackfin.data.replace(spawning_weight=list(1000 * WEIGHTS))
    found = serious(js.fit(model, stock).warnings)
    assert "fixed_survivors at age 1" in found
    assert "fixed_survivors at age 2" in found
    assert "Spawning weights are about 1,000 times" in found


def test_a_low_f_is_doubted_unless_the_fishery_was_closed(blackfin, blackfin_fit):
    state, stock = blackfin_fit.state, blackfin.data
    recent = np.where(np.array(stock.years) > 1988, 0.02, 1.0)
    state = state._replace(
        f=state.f * recent, fishing_mortality=state.fishing_mortality * recent[:, None]
    )
    assert "F is far below M" in unsound(review(stock, state, None))
    known = stock.replace(indices=[stock.indices[0].replace(catchability=1e-3)])
    assert "F is far below M" in serious(review(known, state, None))
    assert "F is far below M" not in unsound(review(known, state, None))
    closed = stock.replace(catch=stock.catch.to_pandas().mul(recent, axis=0))
    assert not review(closed, state, None)


def test_a_production_stock_that_the_catch_does_not_dent(grouper, grouper_fit):
    state = grouper_fit.state._replace(f=grouper_fit.state.f / 100)
    assert "hardly sets the scale" in unsound(grouper.model.review(grouper.data, state))
    held = js.Production(fixed={"k": float(state.k)}).review(grouper.data, state)
    assert "hardly sets the scale" in serious(held)
    assert not unsound(held)


def test_a_bound_that_sets_the_scale_rules_out_advice(grouper):
    fit = js.fit(grouper.model.replace(bounds={"k": (1e5, 5e6)}), grouper.data)
    assert "K is at its bound of 5,000,000" in unsound(fit.warnings)


def test_old_fish_that_nothing_observes_rule_out_advice(blackfin, blackfin_fit):
    """The indices end at age 7. Older fish are made more numerous, with the same catch."""
    stock, factor = blackfin.data, np.where(np.arange(1, 11) > 7, 10.0, 1.0)
    numbers, f = blackfin_fit.state.numbers * factor, blackfin_fit.state.fishing_mortality / factor
    state = blackfin_fit.state._replace(numbers=numbers, fishing_mortality=f)
    spawners = numbers[:-1, 4:] * WEIGHTS[4:]
    hidden = f[:, 7:] < np.minimum(0.2, f.max(axis=1, keepdims=True)) / 4
    share = spawners[:, 3:][hidden].sum() / spawners.sum()
    assert f"nothing observes: {share:.0%} of SSB" in unsound(review(stock, state, None))
    ssb = js.PooledIndex(name="Eggs", values={1990: 1, 1991: 2}, ages=(5, 10), timing=0)
    assert not unsound(review(stock.replace(indices=[*stock.indices, ssb]), state, None))


@pytest.mark.slow
def test_herring_at_a_tiny_f(reference_data):
    fit = fit_of(
        reference_data / "faults/numbers/implausible-scale-unwarned", {"model.kind": "adapt"}
    )
    assert "the catch hardly sets the scale" in serious(fit.warnings[:2])


@pytest.mark.slow
def test_swordfish_that_start_collapsed(reference_data):
    found = unsound(fit_of(reference_data / "faults/numbers/b1k-tiny-unwarned").warnings)
    for words in ("B1/K is 0.024", "no index covers 1950-1977", "implausible", "Fix b1_over_k"):
        assert words in found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stock", "method"), [("nscod-sam", "equal-f"), ("ccgom-yellowtail", "conserved")]
)
def test_the_plus_group_is_conserved_where_it_matters(reference_data, stock, method):
    fit = fit_of(reference_data / "lowestoft" / stock, {"model.kind": "adapt"})
    assert fit.model.plus_group_method == method
    assert not any("artefact" in text for text in fit.warnings)
    z = fit.state.fishing_mortality + fit.data.biology("natural_mortality")[:-1]
    entering = (fit.state.numbers[:-1] * np.exp(-z))[:, -2:].sum(axis=1)
    assert np.allclose(fit.state.numbers[1:, -1], entering) == (method == "conserved")
    assert js.retrospective(fit, 1).fits[1].model.plus_group_method == method
    asked = js.fit(fit.given_model.replace(plus_group_method="equal-f"), fit.data)
    assert any("artefact" in text for text in asked.warnings) == (method == "conserved")


def test_a_peel_on_a_bound_has_no_p_value(grouper):
    model = grouper.model.replace(bounds={"k": (7.5e6, 1e9)})  # free, the peels give 7.8 and 7.3
    results = js.assess(bare(grouper, model=model, diagnostics=js.Diagnostics(retrospective=2)))
    notes = results.refit_tables["retrospective_peels"]["note"]
    assert ["K is at its lower bound" in note for note in notes] == [False, False, True]
    assert any("peel to 2006 is in doubt" in text for text in results.warnings)
    assert results.refit_tables["retrospective_rho"]["p_value"].isna().all()
    assert "no p-value" in digest.rho_table(results).notes[0]


@pytest.mark.slow
def test_the_reported_peels_on_a_bound(reference_data):
    fit = fit_of(reference_data / "faults/numbers/peel-on-bound")
    found = js.retrospective(fit, 2)
    assert found.peels["note"].str.contains("K is at its upper bound").tolist() == [0, 1, 1]
    assert sum("upper bound" in text for text in found.warnings) == 2
    assert found.rho["p_value"].isna().all()
    assert found.rho.at["b_over_bmsy", "flagged"]
    assert js.hindcast(fit, 2)["note"].str.contains("upper bound").any()


@pytest.mark.slow
def test_other_refits_on_a_bound(grouper):
    tight = grouper.model.replace(bounds={"k": (1e5, 1.2e7)})
    assert "upper bound" in js.profile(js.fit(tight, grouper.data), "b_over_bmsy").note
    model = grouper.model.replace(bounds={"k": (1e5, 1e7)})
    assert js.jitter(js.fit(model, grouper.data), 4, sd=0.01)["note"].str.contains("bound").any()
    case = bare(grouper, scenarios={"Low K": bare(grouper, model=model), "Same": bare(grouper)})
    warnings = js.assess(case).warnings
    assert [text[:28] for text in warnings if "Scenario" in text] == [
        "Scenario 'Low K' is in doubt"
    ]


@pytest.mark.slow
def test_the_retrospective_of_exploitable_biomass():
    case = js.example("southern-blue-whiting")
    found = js.retrospective(js.fit(case.model, case.data), 2, forecast=case.forecast)
    biomass = found.table.set_index(["peel", "year"])["exploitable_biomass"]
    for peel, fit in found.fits.items():
        points = js.reference_points(fit, case.forecast)["estimate"]
        expected = points.filter(like="exploitable_biomass")
        np.testing.assert_allclose(biomass[peel].dropna(), expected, rtol=1e-9)
    rho = np.mean([biomass[k, 1993 - k] / biomass[0, 1993 - k] - 1 for k in (1, 2)])
    assert found.rho.at["exploitable_biomass", "rho"] == pytest.approx(rho)


def test_the_last_figures_of_red_grouper(grouper_fit):
    assert grouper_fit.estimates["r"] == pytest.approx(0.511, rel=0.005)
    assert grouper_fit.estimates["equilibrium_yield_over_msy"] == pytest.approx(0.903, rel=0.005)
    assert objective_parts(grouper_fit)["share"].tolist() == pytest.approx([1, 0])


def test_each_series_share_of_the_objective(blackfin_fit):
    rows = blackfin_fit.residuals
    squares = (rows["residual"] ** 2).groupby([rows["index"], rows["age"]], sort=False).sum()
    np.testing.assert_allclose(objective_parts(blackfin_fit)["share"][:-1], squares / squares.sum())


def test_relative_bias_and_interquartile_range(blackfin, blackfin_fit, blackfin_bootstrap):
    methods = {"delta": js.delta(blackfin_fit), "bootstrap": blackfin_bootstrap}
    table = js.Results(blackfin, blackfin_fit, methods, {}, {}, None, ()).quantities
    assert list(table)[-5:] == ["cv", "relative_bias", "iqr", "relative_iqr", "note"]
    table = table.set_index(["method", "quantity"])
    row, log_row = (table.loc["delta", name] for name in ("survivors_age_3", "log_survivors_age_3"))
    # Rivard and Gavaris (2000)
    assert row["relative_bias"] == pytest.approx(0.186, abs=0.001)
    assert log_row["relative_bias"] == pytest.approx(-0.001, abs=0.0005)
    assert log_row["iqr"] == pytest.approx(1.34898 * log_row["se"], rel=1e-5)
    row = table.loc["bootstrap", "ssb_1995"]
    quartiles = np.quantile(blackfin_bootstrap.replicates()["ssb_1995"], [0.25, 0.75])
    assert row["relative_iqr"] == pytest.approx(np.ptp(quartiles) / row["estimate"], rel=0.15)


@pytest.mark.parametrize(
    ("value", "width", "text"),
    [
        (94978.3, 43000, "95,000"),
        (1461207, 3.4e6, "1,500,000"),
        (0.68968, 0.6, "0.69"),
        (0.9996, 0.6, "1.00"),
        (0.0472, 30, "0.047"),
        (94978.3, 300, "94,980"),
        (94978.3, np.nan, "95,000"),
        (np.nan, 1, "-"),
    ],
)
def test_figures_are_rounded_to_their_limits(value, width, text):
    assert supported(value, width) == text


def test_ranks_reach_every_output_and_survive_reopening(blackfin, tmp_path, capsys):
    given = Note("Routine.", "routine"), "Worth a look.", Serious("Grave.", "grave")
    results = js.assess(bare(blackfin, notes=given))
    js.write(results, tmp_path, report=False)
    summary = json.loads((tmp_path / "summary.json").read_text())
    for found in (results, js.reopen(tmp_path)):
        assert found.warnings[:2] == ("Grave.", "Worth a look.")
        assert isinstance(found.warnings[0], Serious)
        assert "Routine." in found.notes
        assert (summary["warnings"], summary["notes"]) == ([*found.warnings], [*found.notes])
    terminal.show_warnings(given)
    assert capsys.readouterr().err == "Warning: Grave.\nWarning: Worth a look.\nNote: Routine.\n"


def test_a_file_from_before_drawn_penalties_reopens_with_them_held(blackfin, tmp_path):
    js.write(js.assess(bare(blackfin)), tmp_path, report=False)
    assert js.reopen(tmp_path).assessment.uncertainty.penalties == "drawn"
    saved = xr.load_dataset(tmp_path / "fit.nc", engine="h5netcdf")
    document = json.loads(saved.attrs["assessment"])
    del document["uncertainty"]["penalties"], saved.attrs["message_ranks"]
    saved.attrs |= {"assessment": json.dumps(document), "jaxstock_format": 1}
    saved.to_netcdf(tmp_path / "old.nc", engine="h5netcdf")
    assert js.reopen(tmp_path / "old.nc").assessment.uncertainty.penalties == "held"


def test_each_methods_warnings_and_marks_reach_the_run(blackfin, blackfin_fit, monkeypatch):
    def catch_limits(source, *_, **__):
        figures = {"estimate": 100.0, "se": 5.0, "bias": 0.0, "lower": 110.0, "upper": 130.0}
        table = pd.DataFrame(figures, pd.Index(["catch_1995_f0.1"], name="quantity"))
        table.attrs["warnings"] = (f"From {id(source)}.",)
        return table

    monkeypatch.setattr(results_module, "catch_limits", catch_limits)
    methods = {name: js.delta(blackfin_fit) for name in ("delta", "bootstrap")}
    case = bare(blackfin, catch_limits=js.CatchLimits())
    results = js.Results(case, blackfin_fit, methods, {}, {}, None, ()).with_messages([])
    assert len(results.warnings) == 2
    table = digest.catch_limit_table(replace(results))
    assert table.rows[0][2] == "110 to 130 (b)"
    assert "assumes independent errors" in table.notes[0]
    assert "excludes the estimate" in table.notes[1]
