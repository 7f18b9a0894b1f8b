"""A simulated stock with two fleets, discards and two surveys, made with plain NumPy."""

from functools import cache
from types import SimpleNamespace

import numpy as np

import jaxstock as js

AGES = np.arange(1, 7)
M = 0.25
WEIGHT = 3 * (1 - np.exp(-0.35 * AGES)) ** 3
MATURITY = np.array([0, 0.3, 0.8, 1, 1, 1])
RELEASED = np.array([0.7, 0.3, 0.1, 0.05, 0.05, 0.05])
RELEASE_MORTALITY = 0.8
SELECTIVITY = {
    "trawl": np.array([0.15, 0.55, 1, 0.9, 0.8, 0.8]),
    "line": np.array([0.02, 0.1, 0.4, 0.8, 1, 1]),
    "spring": np.array([0.6, 1, 1, 0.9, 0.8, 0.8]),
    "autumn": np.array([0.2, 0.6, 1, 1, 1, 1]),
}


def simulated(seed=1, n_years=20, sample_size=100, catch_cv=0.05, index_cv=0.2):
    """Return the data as ``stock``, with the true ``numbers``, ``f`` and ``ssb``."""
    rng, years = np.random.default_rng(seed), range(2025 - n_years, 2025)
    level = 0.3 + 0.2 * np.sin(np.linspace(0, 4, n_years))
    trawl = np.outer(level * rng.lognormal(0, 0.1, n_years), SELECTIVITY["trawl"])
    line = np.outer(0.15 * rng.lognormal(0, 0.2, n_years), SELECTIVITY["line"])
    landed, discarded = trawl * (1 - RELEASED), trawl * RELEASED * RELEASE_MORTALITY
    z = M + landed + discarded + line
    numbers = np.zeros((n_years, len(AGES)))
    numbers[:, 0] = rng.lognormal(9, 0.5, n_years)
    numbers[0, 1:] = rng.lognormal(9, 0.3, 5) * np.exp(-np.cumsum(z[0, :-1]))
    for year in range(1, n_years):
        alive = numbers[year - 1] * np.exp(-z[year - 1])
        numbers[year, 1:] = [*alive[:-2], alive[-2:].sum()]

    def observed(at_age, weight, cv):
        total = np.sum(at_age * weight, axis=1) * rng.lognormal(0, np.log1p(cv**2) ** 0.5, n_years)
        counts = [rng.multinomial(sample_size, row / row.sum()) for row in at_age]
        return dict(zip(years, total, strict=True)), js.Table(counts, years=years, ages=AGES)

    def removals(part, f):
        total, table = observed(f / z * numbers * -np.expm1(-z), WEIGHT, catch_cv)
        settings = {"": total, "_at_age": table, "_cv": catch_cv, "_sample_size": sample_size}
        return {part + key: value for key, value in settings.items()}

    def survey(name, timing):
        total, table = observed(numbers * np.exp(-timing * z) * SELECTIVITY[name], 1e-3, index_cv)
        return js.PooledIndex(
            name=name,
            values=total,
            ages=(1, 6),
            timing=timing,
            cv=index_cv,
            composition=table,
            sample_size=sample_size,
        )

    fleets = [
        js.FleetCatch(
            name="trawl",
            released=RELEASED,
            release_mortality=RELEASE_MORTALITY,
            **removals("landings", landed),
            **removals("discards", discarded),
        ),
        js.FleetCatch(name="line", **removals("landings", line)),
    ]
    stock = js.Stock(
        catch=js.Table((z - M) / z * numbers * -np.expm1(-z), years=years, ages=AGES),
        fleets=fleets,
        indices=[survey("spring", 0.25), survey("autumn", 0.75)],
        natural_mortality=M,
        weight=WEIGHT,
        maturity=MATURITY,
        plus_group=True,
    )
    return SimpleNamespace(stock=stock, numbers=numbers, f=z - M, ssb=numbers @ (WEIGHT * MATURITY))


@cache
def fitted():
    """Return the default model's fit to the first simulated stock."""
    return js.fit(js.CatchAtAge(), simulated().stock)
