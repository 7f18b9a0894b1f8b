"""Simulate the data of the example ``simulated-bluefin``: ``python -m tests.bluefin``.

The stock is invented. Its biology and the form of its indices are those that Punt and Butterworth
(2003) give for West Atlantic bluefin tuna. None of jaxstock's dynamics is used.
"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parents[1] / "jaxstock/examples/simulated_bluefin"
YEARS, AGES, M = np.arange(1970, 2000), np.arange(1, 11), 0.14
ALPHA, BETA, RHO, SIGMA = 260_000, 22_000, 0.5, 0.35
SELECTIVITY = np.array([0.318, 1, 1, 0.6, 0.6, 0.7, 0.7, 1, 1])
# First year, ages, whether of biomass, and the fleet's share of the catch at those ages.
INDICES = {
    "larvae": (1977, (8, 10), True, None),
    "gulf_longline": (1974, (10, 10), False, None),
    "tagging": (1970, (1, 3), False, None),
    "small_rod_and_reel": (1980, (2, 3), False, [0.5, 0.3]),
    "medium_rod_and_reel": (1980, (4, 5), False, [0.4, 0.4]),
    "large_rod_and_reel": (1983, (6, 10), False, [0.3, 0.3, 0.2, 0.1, 0.05]),
    "atlantic_longline": (1976, (2, 9), False, [0.02, 0.05, 0.2, 0.4, 0.5, 0.5, 0.3, 0.2]),
}


def weight(age):
    """In tonnes."""
    return 1.52e-8 * (382 * (1 - np.exp(-0.079 * (age + 0.374)))) ** 3.05305


def truth(rng):
    """Numbers, F and mid-year weights by year and age."""
    full = np.interp(
        YEARS, [1970, 1974, 1981, 1983, 1991, 1999], [0.14, 0.19, 0.22, 0.15, 0.17, 0.12]
    )
    f = full[:, None] * SELECTIVITY * rng.lognormal(0, 0.15, (len(YEARS), 9))
    f[-1] = full[-1] * SELECTIVITY
    f = np.column_stack([f, f[:, -1] * np.select([YEARS < 1974, YEARS < 1982], [1, 1.3], 1.14)])
    numbers = [200_000 * np.exp(-0.21 * (AGES - 1))]
    numbers[0][-1] /= 1 - np.exp(-0.21)
    mean_age, deviation, weights = 14.3, 0.0, []
    for fishing in f:
        weights.append(weight(np.append(AGES[:-1], mean_age) + 0.5))
        ssb = (numbers[-1] * np.exp(-(fishing + M) / 2) * weights[-1])[AGES >= 8].sum()
        alive = numbers[-1] * np.exp(-fishing - M)
        mean_age = ((mean_age + 1) * alive[-1] + 10 * alive[-2]) / alive[-2:].sum()
        deviation = RHO * deviation + np.sqrt(1 - RHO**2) * SIGMA * rng.normal()
        recruits = ALPHA * ssb / (BETA + ssb) * np.exp(deviation)
        numbers.append(np.array([recruits, *alive[:-2], alive[-2:].sum()]))
    return np.array(numbers), f, np.array(weights)


def tables(noise=0.25):
    """The true numbers, and the example's tables by file name."""
    rng = np.random.default_rng(2000)
    numbers, f, weights = truth(rng)
    catch = numbers[:-1] * f / (f + M) * (1 - np.exp(-f - M))
    rows, headings = pd.Index(YEARS, name="year"), [*map(str, AGES[:-1]), "10+"]
    found = {
        "catch": pd.DataFrame(catch, rows, headings),
        "weight": pd.DataFrame(weights, rows, headings),
    }
    indices = found["indices"] = pd.DataFrame(index=rows)
    for name, (first, (young, old), biomass, shares) in INDICES.items():
        ages, seen = slice(young - 1, old), first <= YEARS
        alive = (numbers[:-1] * np.exp(-(f + M) / 2) * (weights if biomass else 1))[:, ages]
        if shares:
            alive = alive * (f[seen, ages] * shares).sum(axis=0)
            found[f"catch_{name}"] = pd.DataFrame(catch[:, ages] * shares, rows, headings[ages])[
                seen
            ]
        values = alive.sum(axis=1) * np.exp(noise * rng.normal(size=len(YEARS)))
        indices[name] = np.where(seen, values / values[seen].mean(), np.nan)
    return numbers, found


if __name__ == "__main__":
    for name, table in tables()[1].items():
        table.to_csv(FOLDER / f"{name}.csv", float_format="%.5g")
