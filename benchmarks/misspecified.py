"""Do intervals cover the true SSB when the model is right, and when an assumption fails late on?

``python -m benchmarks.misspecified [CHANGE ...]`` simulates state-space stocks in NumPy.
"""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxstock as js
from jaxstock.errors import quietly
from jaxstock.inference.fitting import fit_quietly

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


def intervals(change: Change, sets: int) -> pd.DataFrame:
    """Fit the default state-space model to each set. Return each method's interval on the SSB of
    the last catch year, with the truth. A fit that fails is left out.
    """
    rows, first = [], None
    for seed in range(sets):
        stock, ssb = simulated(change, seed)
        fit = fit_quietly(js.StateSpace(), stock, like=first)
        first = first or fit
        for method in (js.delta(fit), js.robust(fit)) if fit.converged else ():
            stated = method.summarize("ssb").loc[YEARS[-1]]
            shows_bias = getattr(method, "shows_bias", False)
            rows.append((seed, method.name, *stated[["lower", "upper"]], ssb[-1], shows_bias))
    return pd.DataFrame(rows, columns=["set", "method", "lower", "upper", "truth", "shows_bias"])


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """By method: the sets, the coverage, the log width and interval score, and how often the
    interval lay below the truth and the record showed a bias.
    """
    lower, upper, truth = np.log(table[["lower", "upper", "truth"]].to_numpy(float).T)
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    figures = table[["method", "shows_bias"]].assign(
        coverage=miss == 0,
        too_low=truth > upper,
        width=upper - lower,
        score=upper - lower + 20 * miss,
    )
    by_method = figures.groupby("method")
    return by_method.mean().assign(sets=by_method.size())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("changes", nargs="*", metavar="CHANGE", help=f"Any of {list(CHANGES)}.")
    parser.add_argument("--sets", type=int, default=300)
    given = parser.parse_args()
    for name in given.changes or CHANGES:
        with quietly():
            found = summary(intervals(CHANGES[name], given.sets))
        print(f"{name}\n{found.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main()
