"""ASAP's reference points, from its own stored estimates."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.dynamics import StockRecruit
from jaxstock.models.solution import Solution

# Where a curve has no peak, ASAP gives the end of its search.
HAVE_NO_FMAX = ("north-sea-cod", "celtic-sea-herring")
OTHERS = ("simple", "georges-bank-haddock", "atlantic-herring", "pollock", "sne-yellowtail")
RATES = {"F01": "f0.1", "F30": "f30%", "F40": "f40%", "Fmax": "fmax"}
OF_MSY = {"MSY": "msy", "SSBmsy_report": "bmsy", "Fmsy_report": "mean_f_at_fmsy"}


def as_stored(case, folder, points):
    """Return the stock that has ASAP's numbers, selectivities, F and curve."""
    problem = case.model.bind(case.data)
    p = problem.values(problem.parameters.start)
    estimates = pd.read_csv(folder / "estimates.csv")

    def by_group(*names):
        rows = estimates[estimates["parameter"].isin(names)]
        return [values.to_numpy() for _, values in rows.groupby("group")["value"]]

    blocks = {f"selectivity {i}": x for i, x in enumerate(by_group("block_selectivity"))}
    full_f = np.exp(np.cumsum(by_group("log_f_first", "log_f_step"), axis=1)).T
    numbers = pd.read_csv(folder / "numbers.csv", index_col=0).to_numpy()

    @jax.jit
    def state_of(p):
        caught = full_f[:, :, None] * problem.selectivities(p)[problem.block[:-1]]
        partial_f = caught[:, :, None] * problem.fates
        padded = jax.numpy.vstack([numbers, numbers[-1]])
        return problem.state_of(p, padded, partial_f.sum(axis=(1, 2)))._replace(partial_f=partial_f)

    state = jax.device_get(state_of(p.replace(arrays=p.arrays | blocks)))
    stored_f = pd.read_csv(folder / "fishing_mortality.csv", index_col=0)
    np.testing.assert_allclose(state.fishing_mortality, stored_f, rtol=1e-4, atol=1e-8)
    if case.model.has_curve:
        state = state._replace(curve=StockRecruit(points["SR.alpha"], points["SR.beta"]))
    return Solution(case.model, case.data, problem, np.asarray(problem.joined(p)), state)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*HAVE_NO_FMAX, *OTHERS, "witch-flounder"])
def test_the_reference_points_are_asaps(reference_data, name):
    folder = reference_data / "asap" / name
    case = js.load(next(x for x in folder.iterdir() if x.suffix.lower() == ".dat"))
    stored = pd.read_csv(folder / "reference_points.csv", index_col="name")["value"]
    table = js.reference_points(
        as_stored(case, folder, stored), case.forecast, case.reference_points
    )
    found = table["estimate"]
    for key, rule in RATES.items():
        if rule == "fmax" and name in HAVE_NO_FMAX:
            assert np.isnan(found["mean_f_at_fmax"])
            assert any("has no peak" in text for text in table.attrs["warnings"])
        else:
            # ASAP's 20 bisections and its forward differences each leave about 1e-5.
            assert found[f"mean_f_at_{rule}"] == pytest.approx(stored[key], abs=2e-5, rel=2e-5)
    for key, row in OF_MSY.items():
        if not case.model.has_curve:
            assert np.isnan(found[row])
        elif key in stored:
            assert found[row] == pytest.approx(stored[key], rel=1e-4)
