"""Stocks simulated in NumPy from the state-space model, with an assumption that fails late on."""

from typing import NamedTuple

import numpy as np

import jaxstock as js

YEARS, AGES, ASSUMED_M = range(1990, 2020), range(1, 7), 0.2
SELECTIVITY = np.array([0.2, 0.6, 1, 1, 1, 1])
WEIGHT, MATURITY = np.array([0.3, 0.8, 1.6, 2.6, 3.6, 5]), np.array([0, 0.3, 0.8, 1, 1, 1])


class Change(NamedTuple):
    """The factors that the last year has reached, in equal steps over the last ``years``."""

    natural_mortality: float = 1.0
    true_over_reported_catch: float = 1.0
    catchability: float = 1.0
    years: int = 10


CHANGES = {
    "none": Change(),
    "M doubles": Change(natural_mortality=2),
    "M triples": Change(natural_mortality=3),
    "half of the catch unreported": Change(true_over_reported_catch=2),
    "two thirds of the catch unreported": Change(true_over_reported_catch=3),
    "catchability doubles": Change(catchability=2),
}


def simulated(change: Change, seed: int) -> tuple[js.Stock, np.ndarray]:
    """Return data with two surveys, which state an M of 0.2, and the true SSB of each year."""
    rng, (n_years, n_ages) = np.random.default_rng(seed), (len(YEARS), len(AGES))
    share = np.clip((np.arange(n_years) - n_years + 1) / change.years + 1, 0, 1)[:, None]
    m_factor, hidden, q_factor = (1 + share * (last - 1) for last in change[:3])

    steps = 0.07 * (rng.normal(size=(n_years, 1)) + rng.normal(size=(n_years, n_ages - 1)))
    walks = steps.cumsum(axis=0)[:, [*range(n_ages - 1), -1]]
    f, m = 0.5 * SELECTIVITY * np.exp(walks - walks.mean(axis=0)), ASSUMED_M * m_factor
    numbers = np.tile(1e4 * np.exp(-0.55 * np.arange(n_ages)), (n_years, 1))
    for year in range(1, n_years):
        alive = numbers[year - 1] * np.exp(-f[year - 1] - m[year - 1])
        expected = [numbers[year - 1, 0], *alive[:-2], alive[-2:].sum()]
        numbers[year] = expected * rng.lognormal(0, [0.3, *[0.1] * (n_ages - 1)])

    def observed(values: np.ndarray, sd: float) -> js.Table:
        return js.Table(values * rng.lognormal(0, sd, values.shape), years=YEARS, ages=AGES)

    catch = numbers * f / (f + m) * -np.expm1(-f - m)
    surveys = [
        js.Index(
            name=name,
            values=observed(q_factor * numbers * np.exp(-timing * (f + m)) / 100, sd),
            timing=timing,
        )
        for name, timing, sd in (("Spring", 0.2, 0.3), ("Autumn", 0.8, 0.4))
    ]
    stock = js.Stock(
        catch=observed(catch / hidden, 0.15),
        indices=surveys,
        plus_group=True,
        natural_mortality=ASSUMED_M,
        weight=WEIGHT,
        maturity=MATURITY,
    )
    return stock, numbers @ (WEIGHT * MATURITY)
