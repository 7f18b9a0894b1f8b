"""Assessment files and saved fits of released versions still open, with the same figures.

JAXSTOCK_RELEASED names a folder with one for each release, and in that one for each example.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.inference.laplace.examination import at

FOLDER = os.environ.get("JAXSTOCK_RELEASED")
CASES = sorted(path.parent for path in Path(FOLDER).glob("*/*/fit.nc")) if FOLDER else []
# The spread of future recruits was once counted as bias.
CORRECTED = {
    "e0ebec2/southern-blue-whiting": (
        r"(biomass|recruits)_1994|survivors_age_2|catch_199[45]_.*",
        ["bias", "adjusted"],
    )
}
# A bias-adjusted F of -0.18 is impossible.
WITHHELD = {"e0ebec2/southern-blue-whiting": [(("bootstrap", "terminal_f_age_10"), "adjusted")]}
# One-sided differences left a state-space model's standard errors too small, by up to this share.
TOO_SMALL = {"39d869a/blackfin-state-space": 0.08, "39d869a/red-grouper-state-space": 0.004}


def curvature_along_its_axes(fit, step=0.02):
    """Second differences of the objective alone, with none of the fit's gradients."""

    def bend(move):
        ends = (at(fit.problem, fit.searched + x, fit.p.latent) for x in (move, -move))
        return sum(end.at.mode.objective - fit.objective for end in ends)

    axes = fit.curvature.parameter_root[:, fit.curvature.parameter_root.any(axis=0)]
    return np.array([bend(step * axis) for axis in axes.T]) / step**2


def name_of(folder):
    return f"{folder.parent.name}/{folder.name}"


pytestmark = pytest.mark.skipif(not FOLDER, reason="needs released files: set JAXSTOCK_RELEASED")
each_case = pytest.mark.parametrize("folder", CASES, ids=name_of)


def test_the_folder_holds_released_files():
    assert CASES


@each_case
def test_a_released_assessment_file_loads(folder):
    case = js.load(folder / "assessment.toml")
    case.check()
    assert case.data.indices


@pytest.mark.slow
@each_case
def test_a_released_fit_reopens_with_the_same_figures(folder):
    keys = ["method", "quantity"]
    expected = pd.read_csv(folder / "expected_quantities.txt", index_col=keys)
    results = js.reopen(folder / "fit.nc")
    found = results.quantities.set_index(keys)
    found = found.loc[expected.index, expected.columns].astype(float)
    if correction := CORRECTED.get(name_of(folder)):
        rows = expected.index.get_level_values("quantity").str.fullmatch(correction[0])
        assert found.loc[rows, correction[1]].notna().all(axis=None)
        expected.loc[rows, correction[1]] = found.loc[rows, correction[1]]
    if share := TOO_SMALL.get(name_of(folder)):
        np.testing.assert_allclose(curvature_along_its_axes(results.fit), 1, rtol=2e-3)
        np.testing.assert_allclose(found["se"], expected["se"], rtol=share, atol=1e-9)
        expected["se"] = found["se"]
    for cell in WITHHELD.get(name_of(folder), ()):
        expected.loc[cell] = float("nan")
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6, atol=1e-9)
