"""The plots show the numbers that they are given, and any name as text."""

import base64
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import jaxstock as js
from jaxstock.plots.probabilities import risk_curves
from jaxstock.plots.style import log_numbers, plain_numbers
from jaxstock.report.canvas import drawing, encoded, grid

RISKS = {"method": "delta", "quantity": "ssb", "quota": [1.0, 2], "mc_error": 0.0, "note": ""}


@drawing()
def picture(plot, *given, **options):
    """Draw a plot as the report does."""
    figure, (ax,) = grid(1, 2, 3.0)
    plot(ax, *given, **options)
    return encoded(figure, "A plot", legend_of=ax).source


def words(source):
    svg = ElementTree.fromstring(base64.b64decode(source.partition(",")[2]))
    return [x.text.strip() for x in svg.iter("{http://www.w3.org/2000/svg}text")]


def in_view(axis):
    low, high = axis.get_view_interval()
    return [x for x in axis.get_majorticklocs() if low <= x <= high]


def test_a_fit_plots_its_trends_and_its_fit_to_each_index(blackfin_fit):
    figure = js.plots.summary(blackfin_fit, Figure())
    panels = {ax.get_title("left"): ax for ax in figure.axes}
    for title, name in {"SSB": "ssb", "Recruits": "recruits", "F": "f"}.items():
        expected = blackfin_fit.timeseries[name].to_pandas().dropna().reset_index()
        np.testing.assert_array_equal(panels[title].lines[0].get_xydata(), expected)
    for name, rows in blackfin_fit.residuals.groupby("index"):
        (ax,) = (ax for title, ax in panels.items() if title.startswith(name))
        drawn = np.concatenate([line.get_ydata() for line in ax.lines])
        expected = np.concatenate([rows["observed"], rows["predicted"]])
        np.testing.assert_array_equal(np.sort(drawn), np.sort(expected))


def test_a_fit_without_ages_plots_in_a_new_figure(grouper_fit):
    figure = js.plots.summary(grouper_fit)
    titles = [ax.get_title("left") for ax in figure.axes]
    plt.close(figure)
    assert titles[:2] == ["B/Bmsy", "F/Fmsy"]
    assert titles[-len(grouper_fit.index_names) :] == grouper_fit.index_names


def test_the_mean_age_of_a_composition_has_a_bar_of_two_standard_errors():
    rows = {"year": [2000], "observed": 1.5, "predicted": 2.0, "sd": 0.1}
    ax = js.plots.mean_age(Figure().subplots(), pd.DataFrame(rows))
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[2000, 2]], [[2000, 1.5]]]
    (bar,) = ax.collections[0].get_segments()
    np.testing.assert_allclose(bar[:, 1], [1.3, 1.7])


def test_proportions_are_pooled_by_sample_size():
    rows = {"age": [1, 2, 1, 2], "weight": [30, 30, 10, 10], "predicted": 0.5}
    rows["observed"] = [1, 0, 0.2, 0.8]
    ax = js.plots.proportions(Figure().subplots(), pd.DataFrame(rows))
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], [[0.5, 0.5], [0.8, 0.2]])


def test_a_bubble_is_as_large_as_its_key():
    rows = pd.DataFrame({"year": [2000, 2001], "age": 1, "standardized": [2.0, -4]})
    ax = js.plots.bubbles(Figure().subplots(), rows)
    key = {line.get_label(): line.get_markersize() ** 2 for line in ax.lines}
    drawn = [points.get_sizes().item() for points in ax.collections]
    assert drawn == pytest.approx([key["±2"], key["±4"]])


def test_vast_replicates_do_not_flatten_the_kobe_plot():
    track = pd.DataFrame({"b_over_bmsy": [1.5, 1, 0.8], "f_over_fmsy": [0.5, 2, np.nan]})
    cloud = pd.DataFrame({"b_over_bmsy": 0.5, "f_over_fmsy": [1.0, 2000]})
    assert js.plots.kobe(Figure().subplots(), track, cloud).get_ylim() == pytest.approx((0, 6.6))


def test_a_cell_has_the_colour_of_its_value():
    table = pd.DataFrame({1: [1.0, 10, 0], 2: [100, 1e4, np.nan]}, [2000, 2001, 2002])
    (image,) = js.plots.at_age(Figure().subplots(), table, log=True).images
    shades = image.norm(image.get_array()).filled(np.nan)
    np.testing.assert_allclose(shades, [[0, 0.25, np.nan], [0.5, 1, np.nan]])
    assert (image.origin, list(image.get_extent())) == ("lower", [1999.5, 2002.5, 0.5, 2.5])


@pytest.mark.parametrize(
    ("plot", "given", "expected"),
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
def test_a_plot_says_what_is_amiss(plot, given, expected):
    assert expected in words(picture(plot, *given))


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_table_with_no_positive_value_is_drawn(value):
    table = pd.DataFrame({1: value, 2: value}, [2000, 2001])
    assert {"2000", "2001", "Age"} <= set(words(picture(js.plots.at_age, table, log=True)))


@pytest.mark.parametrize("values", [[], [0], [5, 5], [np.nan], [np.inf, 1], [1e-300, 1e300], [-1]])
def test_odd_values_leave_a_sound_picture(values):
    found = words(picture(js.plots.overlay, {"run": pd.Series(values, dtype=float)}))
    assert "run" in found
    assert not {"nan", "inf"} & set(found)


def test_the_printed_result_does_not_wait_for_matplotlib():
    modules = "jaxstock.report.advice, jaxstock.report.captions, jaxstock.report.write"
    code = f"import sys, {modules}; print(*sys.modules)"
    assert "matplotlib" not in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.filterwarnings("error")
def test_any_name_is_shown_as_text():
    name = '_<b> & "$x^$" \x07ö 鱈'
    found = words(picture(js.plots.overlay, {name: pd.Series([1.0, 2])}))
    assert '_<b> & "$x^$"  ö 鱈' in found


def test_a_name_is_text_on_a_users_own_axes():
    name, figure = "US$ ^^ CA$", Figure()
    residuals = pd.DataFrame({"index": [name], "year": 2000, "standardized": 1.0})
    left, right = figure.subplots(1, 2)
    js.plots.bubbles(left, residuals, "index")
    risks = pd.DataFrame(RISKS | {"probability": 0.5, "capped": False})
    risk_curves(right, risks, {"ssb": name}, name)
    figure.draw_without_rendering()  # which fails if a name is taken for mathematics
    assert left.get_yticklabels()[0].get_text() == right.get_xlabel() == name


def test_the_reports_picture_is_the_same_whatever_the_users_settings():
    runs = {"run": pd.Series([1.0, 2])}
    expected = picture(js.plots.overlay, runs)
    with mpl.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        assert picture(js.plots.overlay, runs) == expected


@settings(max_examples=25)
@given(st.floats(-1e9, 1e9), st.floats(1e-3, 1e9))
def test_ticks_are_few_and_in_view(low, width):
    ax = Figure().subplots()
    ax.set(xlim=(low, low + width), yscale="log", ylim=(width, width * (2 + abs(low))))
    plain_numbers(ax.xaxis)
    log_numbers(ax.yaxis)
    assert 2 <= len(in_view(ax.xaxis)) <= 6
    assert 1 <= len(in_view(ax.yaxis)) <= 9
