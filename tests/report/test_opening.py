"""A run opens with its status and advice, and with graphs that have its reference points."""

import html
import io
import re
from itertools import combinations

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from typer.testing import CliRunner

import jaxstock as js
from jaxstock.advice.advised import Advice
from jaxstock.cli import app
from jaxstock.data.as_series import landings_and_discards
from jaxstock.errors import Caution, Serious, Unsound
from jaxstock.inference.options import UncertaintyOptions
from jaxstock.io.spreadsheet import workbook_of
from jaxstock.report import sheets
from jaxstock.report.opening import opening

POINTS = {"blim": 70_000, "bpa": 110_000, "btrigger": 110_000, "fmsy": 0.08, "flim": 0.4}


def results_of(case, fit, methods=None, **points):
    """Return a run's results with no forecast, which would take long to compile."""
    case = js.Assessment(
        model=case.model,
        data=case.data,
        units=case.units,
        uncertainty=UncertaintyOptions(methods=list(methods or ()) or "none"),
        reference_points=js.ReferencePoints(**points) if points else None,
    )
    return js.Results(case, fit, methods or {}, {}, {}, None, ()).adding(advice_sheet=None)


def levels(ax):
    return sorted(line.get_ydata()[0] for line in ax.lines if list(line.get_xdata()) == [0, 1])


@pytest.fixture(scope="module")
def declared(blackfin, blackfin_fit, blackfin_delta):
    return results_of(blackfin, blackfin_fit, {"delta": blackfin_delta}, **POINTS)


def test_the_status_is_one_sentence_against_the_declared_points(declared):
    assert opening(declared).status.text == (
        "Spawning stock biomass (SSB) in 1995 is estimated at 94,000 t, above Blim but below Bpa "
        "and MSY Btrigger, and fishing pressure in 1994 "
        f"(F {declared.fit.state.f[-1]:.3f}) was above Fmsy but below Flim."
    )


def test_rounding_never_puts_the_stock_on_the_wrong_side_of_a_point(blackfin, blackfin_fit):
    ssb = float(blackfin_fit.state.ssb[-1])
    for blim, side in ((ssb - 2, "above"), (ssb + 2, "below")):
        text = opening(results_of(blackfin, blackfin_fit, blim=blim)).status.text
        assert f"{side} Blim" in text
        shown = float(re.search(r"at ([\d,]+) t", text)[1].replace(",", ""))
        assert (shown > blim) == (side == "above")


def test_with_no_rule_nothing_is_advised_and_the_missing_points_are_named(blackfin, blackfin_fit):
    found = opening(results_of(blackfin, blackfin_fit, blim=70_000))
    assert found.advice.text == "No advice rule is declared, so no catch is advised."
    assert "set fmsy and btrigger in" in found.advice.remark
    assert not found.is_withheld


@pytest.mark.parametrize(
    ("catch", "text", "remark"),
    [
        (12_345.6, "no more than 12,346 t.", "approach, and is 12.3% below the last TAC. Why."),
        (0.0, "There should be zero catch in 1996.", "MSY approach. Why."),
    ],
)
def test_the_advice_has_icess_rounding(declared, catch, text, remark):
    advice = Advice(year=1996, catch=catch, basis="Why.", tac_change=-12.34)
    found = opening(declared.adding(advice=advice)).advice
    assert found.text.endswith(text)
    assert found.remark.endswith(remark)


def test_withheld_advice_and_serious_warnings_are_in_plain_words(declared):
    warnings = (
        Unsound("There is no M, so 0.2 is assumed.", "natural-mortality-guessed"),
        Serious("There are no forecasts.", "advice-withheld"),
        *(Serious(f"Fault {number}. Its remedy.", "other") for number in range(6)),
        Caution("This is slight.", "slight"),
    )
    status, advice, caution, is_withheld = opening(
        declared.adding(warnings=warnings, advice=Advice(withheld=warnings[1]))
    )
    assert is_withheld
    assert status.remark == "These estimates are in doubt."
    assert advice.points == ["Natural mortality was not given, and is only a guess."]
    assert caution.text.startswith("6 more warnings")
    assert caution.points == ["Fault 0.", "Fault 1.", "Fault 2.", "And 3 more."]


def test_the_standard_graphs_have_the_estimates_intervals_and_points(declared, blackfin_delta):
    catch, recruits, f, ssb = js.plots.standard_graphs(declared, Figure()).axes
    stock, state = declared.fit.data, declared.fit.state
    caught = (stock.catch.values * stock.biology("catch_weight")[:-1]).sum(axis=1)
    np.testing.assert_allclose([bar.get_height() for bar in catch.patches], caught)
    np.testing.assert_allclose([bar.get_height() for bar in recruits.patches], state.recruits)
    np.testing.assert_allclose(f.lines[0].get_ydata(), state.f)
    (band,) = ssb.collections[0].get_paths()
    last = band.vertices[band.vertices[:, 0] == 1995, 1]
    interval = blackfin_delta.summarize("ssb").loc[1995, ["lower", "upper"]]
    np.testing.assert_allclose([last.min(), last.max()], interval)
    assert (levels(f), levels(ssb)) == ([0.08, 0.4], [70_000, 110_000])
    assert [x.get_text() for x in ssb.texts] == ["Blim 70,000", "Bpa =\nMSY Btrigger\n110,000"]
    assert f.get_title("left") == "Fishing pressure: F at ages 4-6 (per year)"
    assert levels(js.plots.trend(Figure().subplots(), declared, "ssb")) == levels(ssb)
    with pytest.raises(js.InputError, match="Did you mean 'ssb'"):
        js.plots.standard_graph(ssb, declared, "sbb")


def test_a_model_without_ages_is_held_against_its_own_msy(grouper, grouper_fit):
    results = results_of(grouper, grouper_fit)
    figure = js.plots.standard_graphs(results, Figure())
    _, biomass, f, b = figure.axes
    assert levels(biomass) == pytest.approx([grouper_fit.estimates["bmsy"]], rel=5e-3)
    assert levels(f) == levels(b) == [1]
    assert figure.get_supxlabel() == "There are no intervals."
    ratio = float(re.search(r"B/Bmsy ([\d.]+)", opening(results).status.text)[1])
    assert ratio == pytest.approx(grouper_fit.estimates["b_over_bmsy"], abs=0.005)


@pytest.mark.parametrize("axis", ["x", "y"])
@pytest.mark.parametrize("values", [(0.01, 0.011, 0.012), (0.5, 0.51, 0.52), (0.99, 1.0, 900)])
def test_the_labels_of_close_points_do_not_overlap(values, axis):
    figure = Figure((4.4, 2.75), layout="constrained")
    ax = figure.subplots()
    js.plots.reference_lines(
        ax, dict(zip(("Blim", "Bpa", "MSY Btrigger"), values, strict=True)), axis
    )
    figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert ("off scale" in ax.texts[-1].get_text()) == (values[-1] == 900)


def test_landings_and_discards_are_weighed_apart():
    landed = pd.DataFrame({1: [10.0, 20, 30], 2: [5.0, 6, 7]}, [2000, 2001, 2002])
    discarded = pd.DataFrame({1: [8.0, 0, 4], 2: [1.0, 0, 2]}, landed.index)
    stock = js.Stock(
        landings_at_age=landed,
        discards_at_age=discarded,
        landings_weight=[1, 2],
        discards_weight=[0.5, 1.5],
        weight=[1, 2],
        natural_mortality=0.2,
    )
    table = landings_and_discards(stock)
    np.testing.assert_allclose(table["landings"], landed @ [1, 2])
    np.testing.assert_allclose(table["discards"], discarded @ [0.5, 1.5], atol=1e-12)


@pytest.mark.slow
def test_the_advice_is_the_same_figure_everywhere(tmp_path):
    settings = [f"reference_points.{name}={value}" for name, value in POINTS.items()]
    settings += ["risk=default", "advice_sheet.last_tac=20000"]
    flags = [word for setting in settings for word in ("--set", setting)]
    words = ["run", "blackfin", "--uncertainty", "none", "--out", str(tmp_path), *flags]
    ran = CliRunner().invoke(app, words)
    assert ran.exit_code == 0, (ran.output, ran.exception)
    catch = round(pd.read_csv(tmp_path / "ices_advice.csv")["advice"][0])
    sentence = f"Catches in 1996 should be no more than {catch:,} t."
    assert ran.stdout.split()[:2] == ["Blackfin", "Status:"]
    assert f"Advice: {sentence}" in ran.stdout
    assert re.search(rf"Advice: MSY approach +{catch:,} ", ran.stdout)
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    first_screen, _, rest = page.partition("<main>")
    assert sentence in first_screen
    assert first_screen.count("<img") == 4
    assert f'<tr class="stressed"><td>Advice: MSY approach</td><td>{catch:,}</td>' in rest
    assert "with declared points" in rest
    book = openpyxl.load_workbook(io.BytesIO(workbook_of(sheets.sheets(js.reopen(tmp_path)))))
    assert dict(x[:2] for x in book.worksheets[0].values)["Advice"].startswith(sentence)
    assert dict(x[:2] for x in book["Catch options"].values)["Advice: MSY approach"] == catch
