"""Find the F and trigger that give the most catch at no more than a stated risk.

A coarse grid finds the region, and COBYQA (Ragonneau 2022) the best point, from quadratic models
of the catch and of the margin above the limit. That margin is a quantile of SSB, which unlike a
count of simulations changes smoothly with the rule.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from jaxstock.evaluation.loop import Path
from jaxstock.evaluation.options import Tuning

_GRID = (0.05, 0.2, 0.5), (0.0, 0.35, 0.7)  # shares of the ranges of F and of the trigger
_MAX_RUNS = 35
_PRECISION = 2e-3  # of a range
_MARGIN = 1e-3  # in log SSB: the search aims this far inside, so that its last points are safe


class Trial(NamedTuple):
    """One rule's simulations, by year."""

    f: float
    trigger: float
    catch: NDArray
    risk: NDArray
    margin: NDArray
    """The log of the SSB that just the allowed share of runs is below, over the limit."""


class Tuned(NamedTuple):
    best: Trial | None
    """None if no rule is safe enough."""
    fmsy: float
    f_at_risk: float
    """The highest F that is safe with no trigger; NaN if none is."""
    trials: pd.DataFrame
    """Every rule that was tried."""


def tune(run: Callable[[float, float], Path], settings: Tuning, limit: float, first: int) -> Tuned:
    """
    Args:
        run: Simulates an F and a trigger, with the same random numbers each time.
        first: The row of the first year that counts.
    """
    trials: list[Trial] = []
    ranges = np.array([settings.f, settings.trigger or (0.0, 4 * limit)])

    @cache
    def trial(f: float, trigger: float) -> Trial:
        path = run(f, trigger)
        allowed = int(settings.risk * len(path.ssb) + 1e-9)
        lowest_safe = np.partition(path.ssb, allowed, axis=0)[allowed]
        margin = np.log(np.maximum(lowest_safe / limit, 1e-3))
        trials.append(
            Trial(f, trigger, path.catch.mean(axis=0), (path.ssb < limit).mean(axis=0), margin)
        )
        return trials[-1]

    _search(trial, ranges, first)
    fmsy, f_at_risk = _reference_points(trial, ranges[0])
    allowed = [x for x in trials if ranges[1, 0] <= x.trigger <= ranges[1, 1]]
    safe = [x for x in allowed if x.margin[first:].min() >= 0]
    table = pd.DataFrame(
        [(x.f, x.trigger, x.catch[first:].mean(), x.risk[first:].max()) for x in trials],
        columns=["f", "trigger", "mean_catch", "risk"],
    )
    return Tuned(
        max(safe, key=lambda x: x.catch[first:].mean(), default=None), fmsy, f_at_risk, table
    )


def _search(trial: Callable[[float, float], Trial], ranges: NDArray, first: int) -> None:
    low, width = ranges[:, 0], np.diff(ranges)[:, 0]

    def at(shares: NDArray) -> tuple[float, float]:
        found = trial(*(low + width * np.clip(shares, 0, 1)).tolist())
        return found.catch[first:].mean(), found.margin[first:].min()

    def merit(shares: NDArray) -> tuple[float, float]:
        catch, margin = at(shares)
        return min(margin, 0), catch

    start = max((np.array([f, trigger]) for f in _GRID[0] for trigger in _GRID[1]), key=merit)
    scale = at(start)[0] or 1.0
    scipy.optimize.minimize(
        lambda x: -at(x)[0] / scale,
        start * (width > 0),
        method="COBYQA",
        bounds=[(0.0, 1.0 * (x > 0)) for x in width],
        constraints=scipy.optimize.NonlinearConstraint(lambda x: at(x)[1], _MARGIN, np.inf),
        options={"maxfev": _MAX_RUNS, "initial_tr_radius": 0.1, "final_tr_radius": _PRECISION},
    )


def _reference_points(trial: Callable[[float, float], Trial], ends: NDArray) -> tuple[float, float]:
    """With no trigger, and over the last half of the years, when the start matters least."""

    def late(values: NDArray) -> NDArray:
        return values[len(values) // 2 :]

    def catch(f: float) -> float:
        return late(trial(float(f), 0.0).catch).mean()

    def margin(f: float) -> float:
        return late(trial(float(f), 0.0).margin).min()

    grid, tolerance = (
        ends[0] + np.ptp(ends) * np.array([0, *_GRID[0], 1]),
        _PRECISION * np.ptp(ends),
    )
    top = int(np.argmax(list(map(catch, grid))))
    around = grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)]
    found = scipy.optimize.minimize_scalar(
        lambda f: -catch(f), bounds=around, options={"xatol": 3 * tolerance}
    )
    fmsy = float(max(found.x, grid[top], key=catch))
    unsafe = next((i for i, f in enumerate(grid) if margin(f) < 0), None)
    if not unsafe:
        return fmsy, float(grid[-1] if unsafe is None else np.nan)
    return fmsy, scipy.optimize.brentq(margin, *grid[unsafe - 1 : unsafe + 1], xtol=tolerance / 2)
