"""Seven runs of spict, from default starting values."""

import json
from functools import cache

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxstock as js
from jaxstock.models.state_space_production.problem import on_grid

pytestmark = pytest.mark.slow

RUNS = (
    *("albacore", "hake", "lobster", "north-swordfish", "red-grouper", "shortfin-mako"),
    "white-marlin",
)
NAMES = {
    "logn": "shape",
    "logalpha": "alpha",
    "logbeta": "beta",
    "logbkfrac": "b1_over_k",
    "logr": "r",
}


def translated(folder):
    settings = json.loads((folder / "settings.json").read_text())
    data = pd.read_csv(folder / "data.csv")
    series = dict(
        list(data.assign(year=data["time"].astype(int)).set_index("year").groupby("series"))
    )
    model = js.StateSpaceProduction(
        priors={
            NAMES[name]: {"median": np.exp(x["mean"]), "sd": x["sd"]}
            for name, x in settings["normal_priors"].items()
        },
        fixed={NAMES[f"log{name}"]: value for name, value in settings["fixed"].items()},
        sd_factors={name: rows["sd_factor"].to_dict() for name, rows in series.items()},
        reference_points="stochastic",
    )
    catch = series.pop("catch")["value"].to_dict()
    indices = [
        js.BiomassIndex(name=name, values=x["value"].to_dict(), timing=float(x["time"].iloc[0] % 1))
        for name, x in series.items()
    ]
    return model, js.BiomassStock(catch=catch, indices=indices)


@cache
def fitted(folder):
    return js.fit(*translated(folder))


def log_status(state):
    """At each quarter, as spict's tables have them."""
    log_b, log_f = (x.ravel()[::4] for x in on_grid(state.p.latent))
    return jnp.concatenate([log_b - jnp.log(state.bmsy), log_f - jnp.log(state.fmsy)])


@pytest.mark.parametrize("name", RUNS)
def test_the_objective_status_and_advice(reference_data, name):
    folder = reference_data / "spict" / name
    fit, summary = fitted(folder), json.loads((folder / "summary.json").read_text())
    assert fit.converged
    assert fit.objective == pytest.approx(summary["objective"], abs=1e-3)
    method = js.delta(fit)
    logs = np.exp(
        method.summarize(log_status, level=0.95)[["estimate", "lower", "upper"]].to_numpy()
    )
    for found, column in zip(np.split(logs, 2), ("b_bmsy", "f_fmsy"), strict=True):
        wanted = pd.read_csv(folder / "timeseries.csv").filter(like=column)[: len(found)]
        np.testing.assert_allclose(found[:, 0], wanted[column], rtol=0.005)
        np.testing.assert_allclose(found, wanted, rtol=0.02)
    table, now = method.summarize(level=0.95), summary["at_management_start"]
    figures = {"b_over_bmsy": now["B_Bmsy"], "f_now_over_fmsy": now["F_Fmsy"]}
    for kind, prefix in {"stochastic": "", "deterministic": "deterministic_"}.items():
        figures |= {prefix + key.lower(): x for key, x in summary[kind].items()}
    for ours, theirs in figures.items():
        found = table.loc[ours, ["estimate", "lower", "upper"]].astype(float)
        assert found["estimate"] == pytest.approx(theirs["estimate"], rel=0.005)
        np.testing.assert_allclose(found, [*theirs.values()], rtol=0.02)
    advice = summary["advice"]
    assert js.ices_advice(fit)["advice"] == pytest.approx(advice["ices_rule"]["advice"], rel=0.005)
    cautious = js.ices_advice(fit, biomass_fractile=0.35, f_fractile=0.35, limit=0)["advice"]
    assert cautious == pytest.approx(advice["all_three_fractiles"]["advice"], rel=0.005)


@pytest.mark.parametrize("name", ["hake", "white-marlin"])
def test_an_assessment_file_gives_the_same_fit(reference_data, name):
    case = js.load(reference_data / "spict" / name / "assessment.toml")
    wanted = fitted(reference_data / "spict" / name)
    assert js.fit(case.model, case.data).objective == pytest.approx(wanted.objective, abs=1e-6)
