"""The plots of the data before a fit show the numbers that they are given."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxstock as js

VALUES = np.random.default_rng(1).lognormal([3, 2, 1, 0], 0.4, (8, 4))
TABLE = pd.DataFrame(VALUES, range(2000, 2008), [1, 2, 3, "4+"])
BY_AGE = ["age_bubbles", "age_anomalies", "cohort_tracking", "catch_curves", "catch_curve_z"]


def axes():
    return Figure().subplots()


def test_a_bubble_has_the_area_that_its_key_gives():
    ax = js.plots.age_bubbles(axes(), TABLE)
    for key in ax.lines:
        area = key.get_markersize() ** 2 / float(key.get_label())
        np.testing.assert_allclose(ax.collections[0].get_sizes(), area * VALUES.ravel())
    assert len(ax.lines) == 3


@pytest.mark.parametrize("proportions", [False, True])
def test_anomalies_are_standardized_within_each_age(proportions):
    x = VALUES / VALUES.sum(axis=1, keepdims=True) if proportions else np.log(VALUES)
    ax = js.plots.age_anomalies(axes(), TABLE, proportions=proportions)
    found = np.zeros(x.shape)
    for points, sign in zip(ax.collections, (1, -1), strict=True):
        years, ages = points.get_offsets().T.astype(int)
        found[years - 2000, ages - 1] = sign * points.get_sizes() / ax.lines[0].get_ms() ** 2
    np.testing.assert_allclose(found, (x - x.mean(axis=0)) / x.std(axis=0, ddof=1))


def test_each_pair_of_ages_states_its_correlation():
    r = [np.corrcoef(np.log([VALUES[:-1, i], VALUES[1:, i + 1]]))[0, 1] for i in (0, 1)]
    assert [x.get_text() for x in js.plots.cohort_tracking(axes(), TABLE).texts] == [
        f"Age 1 to 2\nr = {r[0]:.2f}, n = 7",
        f"Age 2 to 3\nr = {r[1]:.2f}, n = 7",
    ]


def test_z_is_plotted_by_year_class():
    line = js.plots.catch_curve_z(axes(), TABLE).lines[0]
    expected = [range(1999, 2005), np.log(VALUES[:-2, 0] / VALUES[2:, 2]) / 2]
    np.testing.assert_allclose(line.get_xydata().T, expected)
    assert line.get_label() == "ages 1-3"


def test_indices_are_scaled_over_the_years_that_they_share():
    indices = pd.DataFrame({"long": [64.0, 1, 2, 4], "short": [0, 10, 20, 40]}, range(2000, 2004))
    found = [line.get_ydata() for line in js.plots.index_trends(axes(), indices).lines]
    np.testing.assert_allclose(found, [[32, 0.5, 1, 2], [np.nan, 0.5, 1, 2]])


def test_the_matrix_has_each_pair_once():
    ax = js.plots.index_correlations(axes(), TABLE)
    r = np.corrcoef(np.log(VALUES.T))[np.tril_indices(4, -1)]
    assert [x.get_text() for x in ax.texts] == [f"{x:.2f}\n(8)" for x in r]
    assert [x.get_text().strip() for x in ax.get_yticklabels()] == ["2", "3", "4+"]


def test_the_smallest_of_many_fleets_are_joined():
    ax = js.plots.catch_by_fleet(axes(), pd.DataFrame([np.arange(10.0)], [2000]))
    assert [x.get_label().strip() for x in ax.patches] == [*"987654", "4 others"]
    assert ax.patches[-1].get_data().values == [45]


def test_biology_is_by_year_only_if_it_changes():
    lines = js.plots.biology(axes(), TABLE).lines
    np.testing.assert_array_equal([line.get_ydata() for line in lines], VALUES.T)
    (line,) = js.plots.biology(axes(), TABLE * 0 + [1, 2, 4, 8]).lines
    assert line.get_xydata().tolist() == [[1, 1], [2, 2], [3, 4], [4, 8]]


@pytest.mark.parametrize(
    "table",
    [TABLE * 0, TABLE * np.nan, TABLE * 0 + 1, TABLE[[1]], TABLE[["4+"]], TABLE[:1]],
    ids=["zeros", "blanks", "constant", "one age", "a plus group", "one year"],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_scant_data_leave_sound_pictures(table):
    names = [*BY_AGE, "biology", "index_trends", "index_correlations", "catch_by_fleet"]
    figure = Figure()
    for name, ax in zip(names, figure.subplots(3, 3).flat, strict=True):
        assert getattr(js.plots, name)(ax, table) is ax
        assert ax.has_data() or ax.texts
        assert not any("nan" in text.get_text() for text in ax.texts)
    figure.draw_without_rendering()
