"""The plots and tables that check a fit's errors, against plain calculations."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxstock as js


def test_the_band_of_a_qq_plot_holds_normal_numbers_as_often_as_it_says():
    ordered = np.sort(np.random.default_rng(1).normal(size=(4000, 25)))
    ax = js.plots.qq(Figure().subplots(), [*ordered[0, ::-1], np.nan])
    points, outline = ax.lines[-1], ax.collections[0].get_paths()[0].vertices
    np.testing.assert_array_equal(points.get_ydata(), ordered[0])
    np.testing.assert_allclose(points.get_xdata(), np.median(ordered, axis=0), atol=0.04)
    band = np.array([outline[outline[:, 0] == x, 1] for x in points.get_xdata()[1:-1]])
    is_inside = (ordered[:, 1:-1] > band.min(axis=1)) & (ordered[:, 1:-1] < band.max(axis=1))
    assert is_inside.mean() == pytest.approx(0.95, abs=0.01)


def test_a_vpa_has_catchabilities_by_age_with_the_delta_methods_errors(
    blackfin_fit, blackfin_delta
):
    table = js.parameters_by_age(blackfin_fit, 0.95).set_index(["quantity", "name", "age"])
    row = table.loc["catchability", "Seine", 3]
    wanted = blackfin_delta.summarize("q_Seine_age_3").iloc[0]
    assert row["estimate"] == pytest.approx(wanted["estimate"])
    log_se = np.log(row["upper"] / row["lower"]) / (2 * 1.959964)
    assert log_se == pytest.approx(wanted["se"] / wanted["estimate"], rel=1e-5)
    with pytest.raises(js.InputError, match="state-space"):
        js.process_residuals(blackfin_fit)


def test_a_vpas_selectivity_is_its_mean_f_at_age_by_period(blackfin_fit):
    table = blackfin_fit.model.selectivities(blackfin_fit)
    f = blackfin_fit.fishing_mortality.to_numpy()[-7:].mean(axis=0)
    np.testing.assert_allclose(table.query("years == '1988-1994'")["selectivity"], f / f.max())
    assert table["years"].nunique() == 5
