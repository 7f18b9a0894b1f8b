"""Statistics of a rule's simulations, each with its Monte Carlo standard error."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxstock.errors import Message, Note, Serious
from jaxstock.evaluation.loop import Path

QUANTITIES = ("catch", "ssb", "f")
OFTEN = 0.02
"""The share of years above which a fault in the simulations could change the advice."""
_SHARE_IN_BAND = 0.9


class Figure(NamedTuple):
    value: float
    mc_error: float


def sound(path: Path) -> Path:
    """Leave out the simulations in which the true stock is not a number."""
    kept = np.isfinite(path.catch + path.ssb).all(axis=1)
    return jax.tree.map(lambda values: values[kept], path)


def faults_in(path: Path) -> Iterator[Message]:
    """Count the simulations that were lost, and the assessments that failed or ended on a bound."""
    if lost := len(path.catch) - len(sound(path).catch):
        yield Serious(
            f"in {lost:,} of {len(path.catch):,} simulations the true stock or its catch is not a "
            "number. They are left out, so the risk may be understated.",
            "lost-simulations",
        )
    count = _assessed(path).sum()
    events = {
        "failed-refits": (path.failed.sum(), "failed, and the quota stood until the next"),
        "refits-on-bounds": (path.on_bound.sum(), "ended on a parameter's bound, and were used"),
    }
    for code, (found, words) in events.items():
        if found:
            text = f"{found:,} of {count:,} assessments ({found / count:.2%}) {words}."
            yield (Serious if found > OFTEN * count else Note)(text, code)


def _assessed(path: Path) -> NDArray:
    return path.failed | ~np.isnan(path.assessment_error)


def mean_of(by_simulation: NDArray) -> Figure:
    """Futures are independent, and their years are not."""
    return Figure(by_simulation.mean(), by_simulation.std(ddof=1) / np.sqrt(len(by_simulation)))


def highest_risk(ssb: NDArray, limit: float) -> Figure:
    below = ssb < limit
    return mean_of(1.0 * below[:, below.mean(axis=0).argmax()])


def statistics(path: Path, limit: float, first: int) -> Iterator[tuple[str, Figure]]:
    """Over the years from row ``first``; but failures are counted in all."""
    counted = jax.tree.map(lambda values: values[:, first:], path)
    catch = counted.catch.mean(axis=1)
    change = np.abs(np.diff(counted.catch)).mean(axis=1)
    yield "mean_catch", mean_of(catch)
    yield "catch_variation", mean_of(change / np.where(catch > 0, catch, 1.0))
    yield "risk", highest_risk(counted.ssb, limit)
    yield "mean_ssb", mean_of(counted.ssb.mean(axis=1))
    yield "mean_f", mean_of(counted.f.mean(axis=1))
    yield "capped", mean_of(counted.capped.mean(axis=1))
    worked = ~counted.failed & np.isfinite(counted.assessment_error)
    errors = np.where(worked, counted.assessment_error, 0.0)
    bias = _ratio(errors.sum(axis=1), worked.sum(axis=1))
    yield "assessment_bias", Figure(np.expm1(bias.value), np.exp(bias.value) * bias.mc_error)
    variance = _ratio(np.sum(worked * (errors - bias.value) ** 2, axis=1), worked.sum(axis=1))
    sd = np.sqrt(variance.value)
    yield "assessment_sd", Figure(sd, variance.mc_error / (2 * sd or 1.0))
    yield "failed_assessments", _ratio(path.failed.sum(axis=1), _assessed(path).sum(axis=1))


def trajectories(path: Path, years: range) -> pd.DataFrame:
    tail, tables = (1 - _SHARE_IN_BAND) / 2, []
    for name in QUANTITIES:
        median, lower, upper = np.quantile(getattr(path, name), [0.5, tail, 1 - tail], axis=0)
        columns = {
            "year": years,
            "quantity": name,
            "median": median,
            "lower": lower,
            "upper": upper,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables)


def _ratio(totals: NDArray, counts: NDArray) -> Figure:
    """Return the mean over all cells, from each simulation's total and count."""
    if not counts.any():
        return Figure(np.nan, np.nan)
    mean = totals.sum() / counts.sum()
    return Figure(mean, mean_of(totals - mean * counts).mc_error / counts.mean())
