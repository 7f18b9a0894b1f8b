"""Simulate a stock with two fleets, discards and two surveys, with none of jaxstock's equations.

``python -m benchmarks.two_fleets`` writes the data of the example ``simulated-fleets``.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

FOLDER = Path(__file__).parents[1] / "jaxstock/examples/simulated_fleets"
YEARS, AGES, M = pd.RangeIndex(2000, 2025, name="year"), np.arange(1, 7), 0.25
WEIGHT = np.array([0.2, 0.6, 1.2, 1.9, 2.6, 3.6])
MATURITY = np.array([0, 0.2, 0.7, 1, 1, 1])
RECRUITS, RECRUITMENT_CV = 20_000, 0.5
RELEASED, RELEASE_MORTALITY = np.array([0.9, 0.5, 0.1, 0, 0, 0]), 0.8
NEW_MESH = 2012
"""The year from which the trawl selects older fish."""
CV = {"trawl": 0.05, "trawl_discards": 0.2, "longline": 0.05, "spring": 0.2, "autumn": 0.25}
SAMPLE_SIZE = {"trawl": 150, "trawl_discards": 50, "longline": 100, "spring": 80, "autumn": 80}
THETA, SIGMA, RHO = 0.4, 2.5, 0.5
"""The parameters of the Dirichlet-multinomial, and of the logistic-normal."""


class Simulated(NamedTuple):
    """One set of data, and its truth."""

    tables: dict[str, pd.DataFrame]
    """The ``totals``, and the ages sampled from each source."""
    ssb: pd.Series
    proportions: dict[str, NDArray]
    """The true proportions at age of each source."""


def logistic(age_at_half: float, width: float) -> NDArray:
    curve = 1 / (1 + np.exp((age_at_half - AGES) / width))
    return curve / curve.max()


def lognormal(rng: Generator, cv: float, size: int) -> NDArray:
    return rng.lognormal(0, np.sqrt(np.log1p(cv**2)), size)


def sampled(rng: Generator, shares: NDArray, size: int, distribution: str) -> NDArray:
    """Return one year's sample: numbers of fish or, if logistic-normal, proportions."""
    found, caught = np.zeros(len(shares)), shares > 0
    shares, ages = shares[caught], AGES[caught]
    if distribution == "logistic-normal":
        covariance = SIGMA**2 / (1 - RHO**2) / size * RHO ** np.abs(ages[:, None] - ages)
        amounts = np.exp(rng.multivariate_normal(np.log(shares), covariance))
        found[caught] = amounts / amounts.sum()
        return found
    if distribution == "dirichlet-multinomial":
        shares = rng.dirichlet(THETA * size * shares)
    found[caught] = rng.multinomial(size, shares)
    return found


def simulate(seed: int, distribution: str = "multinomial") -> Simulated:
    """Return a new history of recruits and F, and observations of it."""
    rng, count = np.random.default_rng(seed), len(YEARS)
    trawl = np.interp(YEARS, [2000, 2010, 2018], [0.25, 0.6, 0.25]) * lognormal(rng, 0.1, count)
    longline = np.linspace(0.05, 0.15, count) * lognormal(rng, 0.1, count)
    mesh = np.where(np.c_[YEARS] < NEW_MESH, logistic(1.8, 0.4), logistic(2.5, 0.4))
    f = {
        "trawl": trawl[:, None] * mesh * (1 - RELEASED),
        "trawl_discards": trawl[:, None] * mesh * RELEASED * RELEASE_MORTALITY,
        "longline": longline[:, None] * logistic(3.5, 0.6),
    }
    z = M + sum(f.values())

    numbers = np.zeros((count + 1, len(AGES)))
    numbers[0] = RECRUITS * np.exp(-np.append(0, np.cumsum(z[0, :-1])))
    numbers[0, -1] /= 1 - np.exp(-z[0, -1])
    numbers[0] *= lognormal(rng, RECRUITMENT_CV, len(AGES))
    numbers[1:, 0] = RECRUITS * lognormal(rng, RECRUITMENT_CV, count)
    for year in range(count):
        alive = numbers[year] * np.exp(-z[year])
        numbers[year + 1, 1:] = *alive[:-2], alive[-2:].sum()

    seen = {name: numbers[:-1] * part / z * (1 - np.exp(-z)) for name, part in f.items()}
    totals = {name: caught @ WEIGHT for name, caught in seen.items()}
    seen["spring"] = 2e-3 * logistic(1.5, 0.5) * numbers[:-1] * np.exp(-0.25 * z)
    seen["autumn"] = 1e-3 * np.array([0.6, 1, 0.9, 0.7, 0.5, 0.4]) * numbers[:-1] * np.exp(-0.8 * z)
    totals |= {name: seen[name].sum(axis=1) for name in ("spring", "autumn")}

    observed = {name: total * lognormal(rng, CV[name], count) for name, total in totals.items()}
    tables = {"totals": pd.DataFrame(observed, YEARS)}
    proportions = {name: x / x.sum(axis=1, keepdims=True) for name, x in seen.items()}
    for name, shares in proportions.items():
        rows = [sampled(rng, row, SAMPLE_SIZE[name], distribution) for row in shares]
        tables[f"{name}_ages"] = pd.DataFrame(rows, YEARS, [*AGES[:-1], f"{AGES[-1]}+"])
    ssb = pd.Series(numbers @ (WEIGHT * MATURITY), range(YEARS.start, YEARS.stop + 1))
    return Simulated(tables, ssb, proportions)


def write(simulated: Simulated, folder: Path) -> None:
    for name, table in simulated.tables.items():
        table.to_csv(folder / f"{name}.csv", float_format="%.5g")


if __name__ == "__main__":
    write(simulate(seed=0), FOLDER)
