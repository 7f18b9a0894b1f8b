"""Other people's ASPIC runs, read in place."""

import json
import re
from dataclasses import replace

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
@pytest.mark.parametrize("quota", [0, 2000, 4000, 6000])
def test_blue_marlin_projections(reference_data, quota):
    folder = reference_data / "aspic/bum-continuity"
    fit, theirs = fitted(folder), json.loads((folder / "expected.json").read_text())
    text = (folder / f"bumcont1bproj{quota}.prj").read_text()
    years = [{"quota": float(x)} for x in re.findall(r"^\d{4} +(\S+) +TAC", text, re.MULTILINE)]
    b, f = (
        np.array(re.findall(r"^ *20[12]\d +(\S+E[-+]\d+)", block, re.MULTILINE), float)
        for block in text.split("TRAJECTORY OF")[1:3]
    )
    biomass = fit.state.biomass * theirs["B_Bmsy"] / fit.estimates["b_over_bmsy"]
    aspics = replace(fit, state=fit.state._replace(msy=theirs["MSY"], biomass=biomass))
    # ASPIC's fit is 0.04% from the optimum, which a collapse magnifies fiftyfold.
    for start, n_years in ((aspics, 15), (fit, np.sum(b[1:] > 0.05))):
        table = js.forecast(start, js.Forecast(years=years, max_f=4)).table
        np.testing.assert_allclose(table["b_over_bmsy"][: n_years + 1], b[: n_years + 1], rtol=0.01)
        np.testing.assert_allclose(table["f_over_fmsy"][:n_years], f[:n_years], rtol=0.01)
