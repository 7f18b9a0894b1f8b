"""The report and its plots show what a fit has, whatever its model."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxstock as js
from jaxstock.assessment.assessment import Units
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.report import digest, sheets
from jaxstock.report.opening import status_in_words
from jaxstock.report.page import render
from tests.models.test_groups import MODEL, STOCK
from tests.own_models import Gompertz, GompertzEquations, gompertz_stock


def axes():
    return Figure().subplots()


def bare(case):
    return js.Assessment(
        model=case.model, data=case.data, uncertainty=UncertaintyOptions(methods="none")
    )


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        (np.geomspace(1, 50, 5), "log"),
        (np.linspace(0.1, 0.5, 5), "linear"),
        ([-0.9, -0.5, -0.4, 0.0, 0.3], "linear"),
    ],
)
def test_a_profile_is_drawn_on_the_scale_of_its_values(values, scale):
    table = pd.DataFrame({"objective": [4.0, 1, 0, 1, 4], "from survey": 1.0}, values)
    ax = js.plots.profile(axes(), table)
    assert ax.get_xscale() == scale
    assert ax.get_xlim()[0] < min(values) < max(values) < ax.get_xlim()[1]


def test_negative_values_are_in_view():
    values = np.linspace(-0.7, -0.3, 50)
    assert js.plots.density(axes(), values, -0.5).get_xlim() == pytest.approx((-0.7, -0.3), 0.1)
    starts = pd.DataFrame({"r": values, "converged": True})
    overlay = js.plots.overlay(axes(), {"run": pd.Series(values)})
    for ax in (js.plots.jitter(axes(), starts, "r"), overlay):
        assert ax.get_ylim()[0] < -0.7 < -0.3 < ax.get_ylim()[1]


def test_a_model_names_its_own_quantities(grouper):
    results = js.assess(bare(grouper).replace(units=Units(biomass="t")))
    assert [results.label(name) for name in ("k", "r")] == ["K (t)", "r (per year)"]


def test_unnamed_methods_lead_with_robust_where_the_model_supports_it(grouper):
    whiting, usual = js.example("southern-blue-whiting"), ("delta", "bootstrap")

    def methods(model, data, **given):
        options = UncertaintyOptions(replicates=50, **given)
        return js.Assessment(model=model, data=data, uncertainty=options).uncertainty.methods

    assert methods(grouper.model, grouper.data) == ("robust", *usual)
    assert methods(grouper.model, grouper.data, methods="bayes,delta,robust")[0] == "robust"
    assert methods(grouper.model, grouper.data, methods=usual) == usual
    assert methods(grouper.model.replace(loss="absolute"), grouper.data) == usual
    assert methods(whiting.model, whiting.data) == usual


def test_a_run_without_robust_still_warns_of_its_intervals(blackfin):
    results = js.assess(bare(blackfin).replace(uncertainty=UncertaintyOptions(methods="delta")))
    assert list(results.methods) == results.plotted_methods == ["delta"]
    assert "not independent" in results.trust.statement
    assert results.shown_methods == list(results.trust.rejected) == ["delta"]
    assert f"{results.trust.too_narrow['delta']:.1f} times as wide" in results.warnings[0]


def test_a_track_record_marks_the_intervals_that_missed():
    columns = ["method", "year", "estimate", "lower", "upper", "today", "held"]
    rows = [("delta", 1990, 5, 4, 6, 7, 0), ("delta", 1991, 8, 6, 9, 7, 1)]
    ax = js.plots.track_record(axes(), pd.DataFrame(rows, columns=columns))
    assert ax.lines[1].get_xydata().tolist() == [[1990, 5]]


@pytest.mark.slow
def test_a_fit_with_correlated_errors_reports_its_own_structure(blackfin, tmp_path):
    case = bare(blackfin).replace(
        model=blackfin.model.replace(errors="correlated"),
        uncertainty=UncertaintyOptions(methods="robust,delta"),
    )
    results = js.assess(case)
    js.write(results, tmp_path)
    assert results.trust.statement.startswith("All of these intervals allow for correlated errors")
    assert results.robust.shows_bias
    assert [text.code for text in results.trust.messages] == ["bias-ignored"]
    written = pd.read_csv(tmp_path / "error_structure.csv")
    np.testing.assert_allclose(written["value"], results.fit.structure.table["value"])


class AbsoluteGompertz(Gompertz):
    def bind(self, data):
        problem = super().bind(data)
        return problem.replace(observations=js.Observations.of(data, js.LeastAbsolute()))


@pytest.mark.slow
def test_a_users_model_with_least_absolute_values_falls_back_quietly():
    options = UncertaintyOptions(replicates=20)
    case = js.Assessment(model=AbsoluteGompertz(), data=gompertz_stock(), uncertainty=options)
    results = js.assess(case)
    assert (
        tuple(results.methods) == results.assessment.uncertainty.methods == ("delta", "bootstrap")
    )
    assert "robust" not in " ".join(results.warnings)


class WithoutMsy(Gompertz):
    def bind(self, data):
        problem = super().bind(data)
        return WithoutMsyEquations(
            parameters=problem.parameters,
            observations=problem.observations,
            catch=problem.catch,
            headline=["r", "k"],
        )


class WithoutMsyEquations(GompertzEquations):
    def state(self, p):
        return self.run_forwards(p, {"biomass": p["k"]}, self.catch)


@pytest.mark.slow
def test_the_report_of_a_users_model_with_no_msy_and_a_negative_headline(tmp_path):
    case = js.Assessment(
        model=WithoutMsy(),
        data=gompertz_stock(),
        units=Units(biomass="t"),
        uncertainty=UncertaintyOptions(methods="delta"),
        forecast=js.Forecast(years=[{"f_multiplier": 1}]),
        diagnostics=js.Diagnostics(retrospective=1, rho_adjustment=True, profile=["r"], jitter=2),
    )
    results = js.assess(case)
    js.write(results, tmp_path)
    assert [row[0] for row in digest.headline_table(results).rows] == ["r", "k"]
    biomass = results.fit.state.biomass
    assert f"{biomass[-1] / biomass.max():.0%} of its highest" in status_in_words(results)
    adjusted = pd.read_csv(tmp_path / "rho_adjusted_forecast.csv")["biomass"][0]
    rho = results.refit_tables["retrospective_rho"].set_index("quantity").at["biomass", "rho"]
    assert adjusted == pytest.approx(biomass[-1] / (1 + rho), rel=1e-9)
    assert js.reopen(tmp_path).rho_adjustment.rho == results.rho_adjustment.rho
    book = {sheet.name: dict(sheet.columns) for sheet in sheets.sheets(results)}
    assert float(book["Rho forecast"]["Total biomass (t)"][0]) == pytest.approx(adjusted, rel=5e-3)
    row = book["Rho status"]["Quantity"].index(results.label(f"biomass_{results.fit.years[-1]}"))
    assert float(book["Rho status"]["Adjusted"][row]) == pytest.approx(adjusted, rel=5e-3)
    assert "MSY" not in (tmp_path / "report.html").read_text().partition("<figure")[0]


def test_a_users_model_with_age_compositions_is_plotted_and_reported():
    results = js.assess(
        js.Assessment(model=MODEL, data=STOCK, uncertainty=UncertaintyOptions(methods="delta"))
    )
    panels = {ax.get_title("left"): ax for ax in js.plots.summary(results.fit, Figure()).axes}
    assert {"SSB", "Recruits", "F", "catch", "survey, by age"} < set(panels)
    catch = STOCK.catch.values
    observed = panels["catch: mean age"].lines[1].get_ydata()
    np.testing.assert_allclose(np.array(observed, float), catch @ [1, 2, 3, 4] / catch.sum(axis=1))
    page = render(results)
    assert page.count('alt="Observed and predicted') == 3
    assert "<h3>Age compositions</h3>" in page
