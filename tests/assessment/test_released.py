"""Assessment files and saved fits of released versions still open, with the same figures.

JAXSTOCK_RELEASED names a folder with one for each release, and in that one for each example.
"""

import os
from pathlib import Path

import pandas as pd
import pytest

import jaxstock as js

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
# With a standard deviation at zero, one-sided differences left standard errors up to 7% too small.
AT_ZERO = {"39d869a/blackfin-state-space": "survival_sd"}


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
    if name := AT_ZERO.get(name_of(folder)):
        near = js.fit(results.fit.model.replace(fixed={name: 0.001}), results.fit.data)
        limit = js.delta(near).summarize()["se"].reindex(found.loc["delta"].index).dropna()
        assert len(limit) >= len(found) - 1
        pd.testing.assert_series_equal(found.loc["delta", "se"][limit.index], limit, rtol=1e-3)
        expected["se"] = found["se"]
    for cell in WITHHELD.get(name_of(folder), ()):
        expected.loc[cell] = float("nan")
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6, atol=1e-9)
