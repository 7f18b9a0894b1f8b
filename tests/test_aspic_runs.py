"""Other people's ASPIC runs, read in place."""

import json
import re

import numpy as np
import pytest

import jaxstock as js

DERIVED = "b0 b1 b2 cc-eft ce-eft ce-yld fox genfit gengrid i0 i2 penalty wtdsse zero-catch"
PUBLISHED = "albn-1950 albn-run1 albn-run2 albn-run3 bet-run3 bet-run5 bet-run6 bum-continuity"
RUNS = [*PUBLISHED.split(), "red-grouper-v549", "swo-north", "white-marlin"]
RUNS += [f"derived-{name}" for name in DERIVED.split()]


def fitted(folder):
    case = js.load(next(folder.glob("*.inp")))
    return js.fit(case.model, case.data)


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_aspics_answer_or_a_better_one(reference_data, name):
    fit = fitted(reference_data / "aspic" / name)
    theirs = json.loads((reference_data / "aspic" / name / "expected.json").read_text())
    assert fit.converged
    assert fit.objective <= theirs["objective"] + 0.001
    if fit.objective >= theirs["objective"] - 0.001:
        ours = [fit.estimates[key] for key in ("msy", "b_over_bmsy", "f_over_fmsy")]
        assert ours == pytest.approx([theirs[key] for key in ("MSY", "B_Bmsy", "F_Fmsy")], rel=0.02)


@pytest.mark.slow
def test_blue_marlin_projections(reference_data):
    folder = reference_data / "aspic/bum-continuity"
    fit = fitted(folder)
    for quota in (0, 2000, 4000, 6000):
        text = (folder / f"bumcont1bproj{quota}.prj").read_text()
        years = [{"quota": float(x)} for x in re.findall(r"^\d{4} +(\S+) +TAC", text, re.MULTILINE)]
        table = js.forecast(fit, js.Forecast(years=years, max_f=4)).table
        for block, column in zip(
            text.split("TRAJECTORY OF RELATIVE")[1:], ("b_over_bmsy", "f_over_fmsy"), strict=True
        ):
            rows = re.findall(
                r"^ *(20[12]\d) +(\S+E[-+]\d+)",
                re.split("TABLE OF|TRAJECTORY", block)[0],
                re.MULTILINE,
            )
            assert len(rows) >= 15
            ours = table.loc[[int(year) for year, _ in rows], column]
            np.testing.assert_allclose(ours, [float(x) for _, x in rows], rtol=0.01)
