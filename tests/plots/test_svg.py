"""The report's own drawing, against matplotlib's and against coordinates worked out here."""

import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import colormaps
from matplotlib.figure import Figure

import jaxstock as js
from jaxstock.plots.probabilities import risk_curves
from jaxstock.plots.svg.panel import Panel
from jaxstock.plots.svg.sheet import Sheet
from jaxstock.plots.ticks import log_places, round_places

SVG = "{http://www.w3.org/2000/svg}"


def drawn(panel):
    keys = panel.get_legend_handles_labels()[0]
    return ElementTree.fromstring(Sheet([panel], 1, 400, 300).svg(keys))


def paths(picture, **wanted):
    return [x for x in picture.iter(f"{SVG}path") if wanted.items() <= x.attrib.items()]


def numbers(path):
    return np.array(re.findall(r"-?[\d.]+", path.get("d")), float)


def shares(picture, path):
    """A path's points, as shares of its panel from the bottom left."""
    left, top, right, bottom, _ = numbers(picture.find(f"{SVG}clipPath")[0])
    return (numbers(path).reshape(-1, 2) - [left, bottom]) / [right - left, top - bottom]


PLOTS = {
    "catch": lambda ax, fit: js.plots.catch(ax, fit),
    "coverage": lambda ax, fit: js.plots.coverage(ax, fit),
    "at_age": lambda ax, fit: js.plots.at_age(ax, fit.numbers.to_pandas(), log=True),
    "bubbles": lambda ax, fit: js.plots.bubbles(ax, fit.residuals, "index"),
    "stock_recruit": lambda ax, fit: js.plots.stock_recruit(ax, fit),
    "index_fit": lambda ax, fit: js.plots.index_fit(ax, fit.residuals[:20]),
    "density": lambda ax, fit: js.plots.density(ax, fit.state.ssb, 1e5),
    "overlay": lambda ax, fit: js.plots.overlay(ax, {"a": fit.timeseries["f"].to_pandas()}),
}


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_has_the_axes_that_matplotlib_gives_it(blackfin_fit, name):
    ours, theirs = (PLOTS[name](ax, blackfin_fit) for ax in (Panel(), Figure().subplots()))
    for own, other in ((ours.xaxis, theirs.xaxis), (ours.yaxis, theirs.yaxis)):
        low, high = sorted(other.get_view_interval())
        np.testing.assert_allclose(own.ends(), [low, high], rtol=1e-9, atol=1e-9)
        assert (own.is_log, own.is_inverted) == (other.get_scale() == "log", other.get_inverted())
    words = {x.text for x in drawn(ours).iter(f"{SVG}text")}
    assert {x.get_text() for x in theirs.get_xticklabels()} <= words


def test_a_line_passes_through_its_points_and_breaks_where_it_has_none():
    panel = Panel()
    panel.plot([0, 1, 2, 3, 4, 5], [1, 10, np.nan, 0, 100, 1000], color="red")
    panel.set(yscale="log", xlim=(0, 5), ylim=(1000, 1))
    (line,) = paths(picture := drawn(panel), stroke="red")
    assert re.findall("[ML]", line.get("d")) == list("MLML")
    expected = [[0, 1], [0.2, 2 / 3], [0.8, 1 / 3], [1, 0]]
    np.testing.assert_allclose(shares(picture, line), expected, atol=1e-3)


def test_a_band_leaves_out_the_years_with_no_limit():
    panel = Panel()
    panel.fill_between(range(5), [0, 1, np.nan, 1, 2], [2, 3, 3, 4, 4], color="red")
    panel.set(xlim=(0, 4), ylim=(0, 4))
    (band,) = paths(picture := drawn(panel), fill="red")
    corners = [[0, 0], [1, 1], [1, 3], [0, 2], [3, 1], [4, 2], [4, 4], [3, 4]]
    assert band.get("d").count("Z") == 2
    np.testing.assert_allclose(4 * shares(picture, band), corners, atol=5e-3)


def test_a_cell_has_the_colour_of_its_value():
    table = pd.DataFrame({1: [1.0, 10, 0], 2: [100, 1e4, np.nan]}, [2000, 2001, 2002])
    picture = drawn(js.plots.at_age(Panel(), table, log=True))
    cells = picture.find(f"{SVG}g").find(f"{SVG}g")
    colours = [list(bytes.fromhex(cell.get("fill")[1:])) for cell in cells]
    expected = 255 * colormaps["cividis"]([0.0, 0.25, 0.5, 1.0])[:, :3]
    np.testing.assert_allclose(colours, expected, atol=3)
    lefts, bottoms = np.array([numbers(cell)[:2] for cell in cells]).T
    assert lefts[0] == lefts[2] < lefts[1] == lefts[3]
    assert bottoms[0] == bottoms[1] > bottoms[2] == bottoms[3]


RISKS = {"method": "delta", "quantity": "ssb", "quota": [1.0, 2], "mc_error": 0.0, "note": ""}


@pytest.mark.parametrize(
    ("plot", "given", "words"),
    [
        (js.plots.density, ([2.0] * 9, 2.0), "No spread"),
        (js.plots.profile, (pd.DataFrame({"objective": [np.nan]}),), "No fit converged"),
        (
            js.plots.jitter,
            (pd.DataFrame({"r": [1.0, 3], "converged": [True, False], "note": ["", "x"]}), "r"),
            "on a bound",
        ),
        (
            risk_curves,
            (pd.DataFrame(RISKS | {"probability": np.nan, "capped": True}), {"ssb": "Low"}, "t"),
            "No risk can be stated",
        ),
    ],
)
def test_a_plot_says_what_is_amiss(plot, given, words):
    assert words in [x.text for x in drawn(plot(Panel(), *given)).iter(f"{SVG}text")]


def test_a_table_with_no_positive_value_is_drawn():
    for value in (0.0, np.nan):
        table = pd.DataFrame({1: value, 2: value}, [2000, 2001])
        assert "nan" not in Sheet([js.plots.at_age(Panel(), table, log=True)], 1, 400, 300).svg()


def test_a_report_needs_no_matplotlib():
    code = "import sys, jaxstock.report.page, jaxstock.plots.probabilities; print(*sys.modules)"
    assert "matplotlib" not in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_any_name_is_shown_as_text():
    name = '<b> & "$x$" \x07ö'
    picture = drawn(js.plots.overlay(Panel(), {name: pd.Series([1.0, 2])}))
    assert '<b> & "$x$"  ö' in [x.text for x in picture.iter(f"{SVG}text")]


@pytest.mark.parametrize("values", [[], [0], [5, 5], [np.nan], [np.inf, 1], [1e-300, 1e300], [-1]])
@pytest.mark.parametrize("scale", ["linear", "log"])
def test_odd_values_leave_a_sound_picture(values, scale):
    panel = Panel()
    panel.plot(range(len(values)), values, ".-", label="line")
    panel.fill_between(range(len(values)), values)
    panel.set_yscale(scale)
    panel.legend()
    assert not re.search(r"nan|inf", ElementTree.tostring(drawn(panel), "unicode"))
    assert panel.yaxis.ticks()


@given(st.floats(-1e9, 1e9), st.floats(1e-3, 1e9))
def test_ticks_are_few_and_in_view(low, width):
    places = round_places(low, low + width)
    assert 2 <= len(places) <= 6
    assert low - 1e-3 * width <= places[0] < places[-1] <= low + 1.001 * width
    assert 1 <= len(log_places(width, width * (2 + abs(low)))) <= 9
