"""The report's text and its retrospective plot match the model and the run."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxstock as js
from jaxstock.assessment.objectives import objective_record
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.report import captions, digest, figures
from jaxstock.report.page import render
from tests.models.test_state_space import MODEL, simulated


def assessed(model, data, diagnostics=None, **uncertainty):
    options = UncertaintyOptions(methods="delta", **uncertainty)
    case = js.Assessment(model=model, data=data, uncertainty=options, diagnostics=diagnostics)
    return js.assess(case)


@pytest.fixture(scope="module")
def vpa(blackfin):
    checks = js.Diagnostics(retrospective=2, leave_one_out=True)
    return assessed(blackfin.model, blackfin.data, checks)


@pytest.fixture(scope="module")
def state_space():
    return assessed(MODEL, simulated(), js.Diagnostics(retrospective=2))


@pytest.mark.parametrize(("run", "years"), [("vpa", "1992-1993"), ("state_space", "2012-2013")])
@pytest.mark.parametrize("quantity", ["ssb", "f", "recruits"])
def test_the_marked_points_give_rho(run, years, quantity, request):
    results = request.getfixturevalue(run)
    tables = results.refit_tables
    ax = js.plots.retrospective(Figure().subplots(), tables["retrospective"], quantity)
    *dots, rings = (line.get_xydata() for line in ax.lines if line.get_marker() == "o")
    dots = np.vstack(dots)
    rho = tables["retrospective_rho"].set_index("quantity").at[quantity, "rho"]
    assert np.mean(dots[:, 1] / rings[:, 1]) - 1 == pytest.approx(rho)
    assert list(dots[:, 0]) == list(tables["retrospective_peels"]["rho_year"][1:])
    assert digest.rho_table(results).caption.endswith(years)


def test_a_p_value_is_shown_and_explained_only_if_there_is_one(vpa, state_space):
    assert "P-value" in digest.rho_table(vpa).header
    assert "p-value" in captions.rho_in_words(vpa)
    assert "p-value" not in render(state_space).lower().partition("<h3>retrospective")[2]
    assert "the year after its last catch" in captions.rho_in_words(state_space)


def test_the_caption_names_the_errors_that_the_intervals_allow_for(vpa, state_space, blackfin):
    assert "take the catch and the biology as exact" in captions.intervals_in_words(vpa)
    text = captions.intervals_in_words(state_space)
    assert "error in the indices and the catch, and for process error" in text
    assert "take the biology as exact" in text
    stated = assessed(blackfin.model, blackfin.data, input_cv={"natural_mortality": 0.1})
    text = captions.intervals_in_words(stated)
    assert "error in the indices and natural mortality" in text
    assert "the catch and the rest of the biology as exact" in text


def test_the_catch_is_not_shown_as_an_index(vpa, state_space):
    assert [name for name, _ in figures.index_fits(state_space)] == ["", "trawl"]
    ((_, picture),) = figures.catch_fits(state_space)
    assert picture.description.startswith("Observed and predicted catch")
    ax = js.plots.coverage(Figure().subplots(), state_space.fit)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["trawl", "eggs"]
    assert digest.objective_table(state_space).header[0] == "Series"
    assert not figures.catch_fits(vpa)


def test_an_index_is_named_if_the_estimate_leaves_its_interval_without_it(vpa):
    table = vpa.refit_tables["leave_one_out"].copy()
    for name in ("ssb", "f"):
        table[name] = table["year"].map(vpa.timeseries[name])
    same = vpa.adding(refit_tables={"leave_one_out": table})
    assert not list(captions.influential_indices(same))
    lower = vpa.quantities.set_index("quantity").at["ssb_1995", "lower"]
    table.loc[(table["without"] == "Seine") & (table["year"] == 1995), "ssb"] = 0.99 * lower
    (sentence,) = captions.influential_indices(same)
    assert sentence.startswith("Without Seine, SSB in 1995 is ")
    assert "outside the 90% interval" in sentence
    assert sentence in render(same)


def test_a_marginal_likelihood_has_the_models_own_aic(vpa, state_space):
    record = objective_record(state_space.fit)
    assert record.aic == state_space.fit.statistics["aic"]
    assert record.kind != objective_record(vpa.fit).kind


def test_an_f_that_ends_with_the_catch_is_compared_in_the_same_year(vpa, monkeypatch):
    """A state-space production model is assessed a year past its F if a survey opens that year."""
    monkeypatch.setattr(js.Fit, "last_assessed_row", property(lambda fit: len(fit.years) - 1))
    found = js.retrospective(vpa.fit, 2)
    usual = vpa.refit_tables["retrospective_rho"].set_index("quantity")
    assert found.rho.at["f", "rho"] == pytest.approx(usual.at["f", "rho"])
    ax = js.plots.retrospective(Figure().subplots(), found.table, "f")
    assert list(ax.lines[-1].get_xdata()) == [1993, 1992]
    assert digest.rho_table(vpa).caption.endswith(
        "1993-1994 (F and Exploitable biomass: 1992-1993)"
    )
