"""Check the catch-at-age model on simulated data: ``python -m benchmarks.compositions [SETS]``.

For each distribution of the age compositions, NumPy simulates new histories of the example
``simulated-fleets``. Each is written to files, and fitted as a user would fit it.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import stats

import jaxstock as js
from benchmarks import two_fleets
from benchmarks.two_fleets import Simulated
from jaxstock.errors import quietly
from jaxstock.models.compositions import FittedComposition

DISTRIBUTIONS = "multinomial", "dirichlet-multinomial", "logistic-normal"
SOURCES = {
    "Trawl": "trawl",
    "Trawl discards": "trawl_discards",
    "Longline": "longline",
    "Spring survey": "spring",
    "Autumn survey": "autumn",
}


def fit_of(simulated: Simulated, distribution: str) -> js.Fit:
    with tempfile.TemporaryDirectory() as folder, quietly():
        two_fleets.write(simulated, Path(folder))
        path = shutil.copy(two_fleets.FOLDER / "assessment.toml", folder)
        case = js.load(path, {"model.composition": distribution})
        return js.fit(case.model, case.data)


def true_residuals(composition: FittedComposition, simulated: Simulated, rng: Generator) -> NDArray:
    """Return the one-step-ahead residuals about the true proportions and parameters."""
    name, seen = composition.name, composition.weight > 0
    true = simulated.proportions[SOURCES[name]][:, np.isin(two_fleets.AGES, composition.ages)]
    true = np.pad(true, ((0, 1), (0, 0))) * seen
    p = {"theta": two_fleets.THETA, "sigma": two_fleets.SIGMA, "rho": two_fleets.RHO}
    p = {f"{key}_{name}": value for key, value in p.items()}
    errors = composition.errors.replace(expected=np.maximum(true, 1e-15))
    given = composition.observed - true, composition.weight, p, rng.random(seen.shape)
    return errors.one_step_ahead(*given)


def described(grids: NDArray) -> dict[str, float]:
    """Summarise residuals by composition, year and age, which are NaN where there is none."""

    def correlation(first: NDArray, second: NDArray) -> float:
        return pd.Series(first.ravel()).corr(pd.Series(second.ravel()))

    values = grids[np.isfinite(grids)]
    return {
        "mean": values.mean(),
        "sd": values.std(),
        "skewness": stats.skew(values),
        "excess kurtosis": stats.kurtosis(values),
        "share beyond 1.96": np.mean(np.abs(values) > 1.96),
        "correlation, next age": correlation(grids[:, :, 1:], grids[:, :, :-1]),
        "correlation, next year": correlation(grids[:, 1:], grids[:, :-1]),
        "correlation, along a cohort": correlation(grids[:, 1:, 1:], grids[:, :-1, :-1]),
    }


def study(distribution: str, sets: int) -> pd.Series:
    """Return the figures of one distribution, from the sets whose fit converged."""
    rows, grids = [], {"fitted": [], "true": []}
    for seed in range(1, sets + 1):
        simulated = two_fleets.simulate(seed, distribution)
        if not (fit := fit_of(simulated, distribution)).converged:
            continue
        with quietly():
            ssb = js.delta(fit).summarize(level=0.9).loc[fit.headline[0]]
        true_ssb = simulated.ssb[int(fit.headline[0].removeprefix("ssb_"))]
        runs = js.runs_test(fit).dropna(subset="age")
        row = {
            "90% interval covers the last SSB": ssb["lower"] < true_ssb < ssb["upper"],
            "log error of the last SSB": np.log(ssb["estimate"] / true_ssb),
            "runs tests of ages flagged": runs["flagged"].mean(),
        }
        rng = np.random.default_rng([seed, 1])
        for one in fit.compositions:
            others = (0, 0), (0, len(two_fleets.AGES) - len(one.ages))  # discards are young
            fitted = one.one_step_ahead(seed)
            true = np.where(np.isnan(fitted), np.nan, true_residuals(one, simulated, rng))
            for kind, residuals in (("fitted", fitted), ("true", true)):
                grids[kind].append(np.pad(residuals, others, constant_values=np.nan))
        if distribution == "dirichlet-multinomial":
            for one in js.composition_summary(fit).itertuples():
                true = (1 + two_fleets.THETA * one.sample_size) / (1 + two_fleets.THETA)
                row[f"effective size over the true, {one.index}"] = one.effective_size / true
        rows.append(row)
    figures = {"sets that converged": len(rows), **pd.DataFrame(rows).mean()}
    for kind, found in grids.items():
        figures |= {f"{kind} residuals: {key}": x for key, x in described(np.array(found)).items()}
    return pd.Series(figures, name=distribution)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="?", type=int, default=200)
    parser.add_argument("--distribution", choices=DISTRIBUTIONS)
    arguments = parser.parse_args()
    for name in [arguments.distribution] if arguments.distribution else DISTRIBUTIONS:
        print(f"\n{name}\n{study(name, arguments.sets).round(3).to_string()}", flush=True)
