"""Simulate a cod-like stock that was overfished, with none of jaxstock's equations.

``python -m benchmarks.cod`` writes the data of the example ``simulated-cod``.
"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[1] / "jaxstock/examples/simulated_cod"
YEARS, AGES = pd.RangeIndex(1990, 2027, name="year"), np.arange(1, 8)
"""The last year has only the spring survey."""
M = np.array([0.5, 0.3, 0.2, 0.2, 0.2, 0.2, 0.2])
WEIGHT = np.array([0.25, 0.8, 1.8, 3.2, 4.8, 6.4, 8.5])
MATURITY = np.array([0, 0.1, 0.5, 0.9, 1, 1, 1])
SELECTIVITY = np.array([0.15, 0.6, 1, 1, 1, 1, 1])
DISCARDED = np.array([0.8, 0.35, 0.05, 0, 0, 0, 0])
RECRUITS, BREAKPOINT, RECRUITMENT_SD = 70_000, 60_000, 0.35
SURVEYS = {
    "spring_survey": (1995, 0.15, np.array([2, 5, 7, 8, 8, 8]) / 1000),
    "autumn_survey": (2000, 0.75, np.array([4, 5, 5, 4, 4]) / 1000),
}
"""The first year of each, its time of year, and its catchability at age."""


def simulate(seed: int) -> tuple[dict[str, pd.DataFrame], pd.Series]:
    """Return the tables of data by name, and the true SSB."""
    rng, shape = np.random.default_rng(seed), (len(YEARS), len(AGES))
    level = np.interp(YEARS, [1990, 2000, 2012, 2019, 2026], [0.35, 0.85, 0.85, 0.45, 0.45])
    drift = np.cumsum(rng.normal(0, 0.03, shape), axis=0)[:, np.minimum(AGES, 6) - 1]
    f = level[:, None] * SELECTIVITY * np.exp(drift - drift.mean(axis=1, keepdims=True))
    weight = (WEIGHT * rng.lognormal(0, 0.04, shape)).round(3)
    z, numbers = f + M, np.zeros(shape)
    numbers[0] = RECRUITS * np.exp(-np.append(0, np.cumsum(z[0, :-1])))
    numbers[0, -1] /= 1 - np.exp(-z[0, -1])
    for year in range(1, len(YEARS)):
        ssb = numbers[year - 1] @ (weight[year - 1] * MATURITY)
        alive = numbers[year - 1] * np.exp(-z[year - 1])
        expected = [RECRUITS * min(ssb / BREAKPOINT, 1), *alive[:-2], alive[-2:].sum()]
        numbers[year] = expected * rng.lognormal(0, np.where(AGES == 1, RECRUITMENT_SD, 0.1))

    def by_age(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, YEARS, [*AGES[:-1], f"{AGES[-1]}+"])

    catch = by_age(numbers * f / z * (1 - np.exp(-z)) * rng.lognormal(0, 0.15, shape))[:-1]
    tables = {"landings": catch * (1 - DISCARDED), "discards": catch * DISCARDED}
    tables["weights"] = by_age(weight)
    for name, (first, timing, q) in SURVEYS.items():
        seen = by_age(numbers * np.exp(-timing * z) * rng.lognormal(0, 0.25, shape))
        tables[name] = q * seen.iloc[:, : len(q)].loc[first : YEARS[-1] - (timing > 0.5)]
    return tables, pd.Series((numbers * weight) @ MATURITY, YEARS)


def write(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", float_format="%.5g")


if __name__ == "__main__":
    write(simulate(seed=0)[0], FOLDER)
